"""A job's model, compiled into programs that evaluate it a block at a time."""

from rarecast_workers.formulas import Functions
from rarecast_workers.model.evaluator import Evaluator
from rarecast_workers.model.given_normals import on_given_normals
from rarecast_workers.model.problem import Problem
from rarecast_workers.model.program import Capable, Program
from rarecast_workers.model.variant import Variant

__all__ = ["Capable", "Evaluator", "Functions", "Problem", "Program", "Variant", "on_given_normals"]
