"""Turns a formula's graph into steps that evaluate it a block at a time."""

from rarecast_workers.formulas.routine import Routine, lay_out
from rarecast_workers.formulas.workspace import Functions, Workspace

__all__ = ["Functions", "Routine", "Workspace", "lay_out"]
