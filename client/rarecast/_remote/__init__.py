"""Clients of a Rarecast service. They share one protocol, and differ only in how they wait."""

from rarecast._remote.asynchronous import AsyncClient, AsyncJobHandle
from rarecast._remote.protocol import ServiceError
from rarecast._remote.synchronous import Client, JobHandle

__all__ = ["AsyncClient", "AsyncJobHandle", "Client", "JobHandle", "ServiceError"]
