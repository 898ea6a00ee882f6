"""Splitting: P(event) as the product of the probabilities of nested levels, each given the last.

It works on any model, since it only shakes the noise. It fails when the score is flat on the way
to the event, and can be misled by a score that leads away from where the event is likeliest.
"""

from itertools import pairwise

from rarecast_spec import methods
from rarecast_spec.errors import InvalidJob
from rarecast_workers.methods.plan import Allowance, Method, Plan
from rarecast_workers.methods.splitting.pilot import climb
from rarecast_workers.methods.splitting.sizing import freeze
from rarecast_workers.model import Problem, Score

__all__ = ["METHOD", "climb", "freeze"]


def _obstacle(spec: methods.Splitting, problem: Problem) -> str | None:
    if problem.job.estimate.kind != "probability":
        return "splitting needs an event to climb toward, and a mean has none"
    if spec.levels:
        _check_levels(spec.levels, problem.score)
    return None


def _check_levels(levels: list[float], score: Score) -> None:
    scores = [score.sign * level for level in levels]
    if scores[-1] > score.target or any(a >= b for a, b in pairwise(scores)):
        way = "rise" if score.sign > 0 else "fall"
        raise InvalidJob.at(
            "method.levels",
            f"must {way} strictly toward {score.sign * score.target:g}, where the event begins, "
            "and not pass it",
        )


def _plan(spec: methods.Splitting, problem: Problem, allowance: Allowance) -> Plan:
    ladder = yield from climb(spec, problem, allowance)
    return freeze(spec, ladder, problem, allowance)


METHOD = Method(_plan, _obstacle)
