"""Fits the distributions of the job format to data, ranks them, and tests them."""

from rarecast_workers.fitting.bootstrap import Mapper, on_cluster
from rarecast_workers.fitting.ranking import fit

__all__ = ["Mapper", "fit", "on_cluster"]
