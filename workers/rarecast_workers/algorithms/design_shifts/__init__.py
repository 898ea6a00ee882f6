"""A proposal that shifts the normals to the design point of each way to an event."""

from rarecast_workers.algorithms.design_shifts.search import require_gradients, search

__all__ = ["require_gradients", "search"]
