"""A model's random entries, variables and processes alike, as functions of noise."""

from rarecast_workers.processes import jump_process, variable  # noqa: F401 (they register)
from rarecast_workers.processes.entry import Binding, RandomEntry, entry_for

__all__ = ["Binding", "RandomEntry", "entry_for"]
