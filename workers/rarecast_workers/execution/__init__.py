"""One driver runs a job's plan, in this process or on a dask cluster, to the same digits."""

from rarecast_workers.execution.backends.executor import Executor, InProcess
from rarecast_workers.execution.calls import Call, Journal
from rarecast_workers.execution.checkpoints import Checkpoints
from rarecast_workers.execution.driver import run
from rarecast_workers.execution.preparation import prepare, validate
from rarecast_workers.execution.stages import Progress, reporting_compilation

__all__ = [
    "Call",
    "Checkpoints",
    "Executor",
    "InProcess",
    "Journal",
    "Progress",
    "prepare",
    "reporting_compilation",
    "run",
    "validate",
]
