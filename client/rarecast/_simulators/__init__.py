"""Costly models of one point: a Python function, a program or a UM-Bridge server."""

from rarecast._simulators.simulator import Simulator

__all__ = ["Simulator"]
