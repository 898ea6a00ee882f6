"""The variant of a job that answers one group of its numbers."""

from dataclasses import replace

from rarecast_workers import methods
from rarecast_workers.explanations import sensitivities
from rarecast_workers.model import Problem, Variant
from rarecast_workers.processes import Randomness
from rarecast_workers.questions.groups import Group


def variant_of(group: Group, problem: Problem) -> Variant:
    """It asks for whole samples if contributions need them, or if scores could use them."""
    plain = Variant(group)
    whole = replace(plain, needs_whole_samples=True)
    questions = dict.fromkeys(quantity.question for quantity in group)
    if any(problem.questions[question].parts for question in questions):
        return whole
    if not any(sensitivities.has_scores(problem, question) for question in questions):
        return plain
    # A chain's or a queue's own method gains far more than scores would.
    if problem.varied(whole).main.beyond(Randomness.VARIABLE_DIMENSION):
        return plain
    return whole if problem.job.method.type in methods.GIVING_WHOLE_SAMPLES else plain
