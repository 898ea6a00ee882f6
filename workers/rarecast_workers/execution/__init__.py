"""One driver runs a job's plan, in this process or on a dask cluster, to the same digits."""

from rarecast_workers.execution.checkpoints import Checkpoints
from rarecast_workers.execution.driver import Progress, run, validate
from rarecast_workers.execution.executor import Executor, InProcess

__all__ = ["Checkpoints", "Executor", "InProcess", "Progress", "run", "validate"]
