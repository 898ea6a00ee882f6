"""Rarecast: Monte Carlo for rare events, with error bars that hold."""

from rarecast._compare import compare
from rarecast._files import load_job
from rarecast._fit import fit
from rarecast._local import estimate, sample
from rarecast._remote import AsyncClient, AsyncJobHandle, Client, JobHandle, ServiceError
from rarecast_spec.errors import InvalidJob, JobFailed, RarecastError
from rarecast_spec.fits import Fits
from rarecast_spec.job import Job
from rarecast_spec.records import JobRecord
from rarecast_spec.result import Result
from rarecast_spec.version import __version__

__all__ = [
    "AsyncClient",
    "AsyncJobHandle",
    "Client",
    "Fits",
    "InvalidJob",
    "Job",
    "JobFailed",
    "JobHandle",
    "JobRecord",
    "RarecastError",
    "Result",
    "ServiceError",
    "__version__",
    "compare",
    "estimate",
    "fit",
    "load_job",
    "sample",
]
