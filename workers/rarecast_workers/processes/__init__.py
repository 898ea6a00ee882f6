"""A model's random entries, variables and processes alike, as functions of noise.

`entry` has what every entry offers, and `capabilities` what some offer besides. Each module that is
imported below registers its entries with `entry_for`.
"""

from rarecast_workers.processes import recurrence  # noqa: F401
from rarecast_workers.processes.entry import (
    Binding,
    RandomEntry,
    Randomness,
    Readers,
    entry_for,
)
from rarecast_workers.processes.jumps import jump_process, point_sets  # noqa: F401
from rarecast_workers.processes.markov import chain, walk  # noqa: F401
from rarecast_workers.processes.paths import (  # noqa: F401
    autoregressions,
    brownian,
    cir,
    gaussian,
    levy,
    sde,
    uniform_chains,
)
from rarecast_workers.processes.queues import queue  # noqa: F401
from rarecast_workers.processes.variables import density, variable  # noqa: F401

__all__ = ["Binding", "RandomEntry", "Randomness", "Readers", "entry_for"]
