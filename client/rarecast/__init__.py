"""Rarecast: Monte Carlo for rare events, with error bars that hold."""

from importlib import import_module
from typing import TYPE_CHECKING

from rarecast_spec.errors import InvalidJob, JobFailed, RarecastError
from rarecast_spec.version import __version__

if TYPE_CHECKING:
    from rarecast._compare import compare
    from rarecast._files import load_job
    from rarecast._fit import fit
    from rarecast._local import estimate, sample
    from rarecast._remote import AsyncClient, AsyncJobHandle, Client, JobHandle, ServiceError
    from rarecast._simulators import Simulator
    from rarecast_spec.job import Job
    from rarecast_spec.results.fits import Fits
    from rarecast_spec.results.records import JobRecord
    from rarecast_spec.results.result import Result
else:
    # Each loads on first use, so that `rarecast --help` waits for neither NumPy nor pydantic.
    _NAMES_BY_MODULE = {
        "rarecast._compare": ["compare"],
        "rarecast._files": ["load_job"],
        "rarecast._fit": ["fit"],
        "rarecast._local": ["estimate", "sample"],
        "rarecast._remote": [
            "AsyncClient",
            "AsyncJobHandle",
            "Client",
            "JobHandle",
            "ServiceError",
        ],
        "rarecast._simulators": ["Simulator"],
        "rarecast_spec.job": ["Job"],
        "rarecast_spec.results.fits": ["Fits"],
        "rarecast_spec.results.records": ["JobRecord"],
        "rarecast_spec.results.result": ["Result"],
    }

    def __getattr__(name: str) -> object:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                return globals().setdefault(name, getattr(import_module(module), name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__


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
    "Simulator",
    "__version__",
    "compare",
    "estimate",
    "fit",
    "load_job",
    "sample",
]
