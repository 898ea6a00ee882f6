"""A job's model, compiled into programs that evaluate it a block at a time."""

from rarecast_workers.formulas import Functions
from rarecast_workers.model.problem import Problem
from rarecast_workers.model.program import Evaluator, Program
from rarecast_workers.model.question import Question
from rarecast_workers.model.score import Score

__all__ = ["Evaluator", "Functions", "Problem", "Program", "Question", "Score"]
