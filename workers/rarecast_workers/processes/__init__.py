"""A model's random entries, variables and processes alike, as functions of noise."""

from rarecast_workers.processes import (  # noqa: F401 (they register)
    chain,
    density,
    diffusions,
    gaussian,
    jump_process,
    levy,
    point_sets,
    queue,
    sequences,
    variable,
    walk,
)
from rarecast_workers.processes.entry import (
    Binding,
    Ingredient,
    RandomEntry,
    Randomness,
    Readers,
    entry_for,
)

__all__ = ["Binding", "Ingredient", "RandomEntry", "Randomness", "Readers", "entry_for"]
