"""The point nearest to the origin at which some margins are 0 or more: a design point."""

from rarecast_workers.algorithms.nearest_point.projection import Planes, step_beyond
from rarecast_workers.algorithms.nearest_point.sqp import length, nearest_point

__all__ = ["Planes", "length", "nearest_point", "step_beyond"]
