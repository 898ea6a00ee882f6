"""Which of a job's numbers share a run.

A proposal serves only what it was made and checked for. So numbers share one only if it can be
made for them all: the levels of one tail, the points of one curve, or the means given one event.
Apart from those, what is not rare shares plain samples, as far as that is the cheaper way.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from rarecast_spec.job import methods
from rarecast_workers.estimands import Quantity
from rarecast_workers.estimands.kinds import read_together
from rarecast_workers.estimands.quantities import level_of, quantities_of
from rarecast_workers.formulas.analysis.support import support_of
from rarecast_workers.model import Problem
from rarecast_workers.processes import Randomness
from rarecast_workers.sampling.stopping import StopRule
from rarecast_workers.statistics.intervals import IntervalEstimate

Group = tuple[Quantity, ...]

LIKELY_TAIL = 0.004
"""A trial of some thousands of plain samples sees this one well enough to judge it."""

# About what the pilots of a run of its own take, with its samples.
_SAMPLES_OF_A_RUN = 50_000
# Numbers are held to this error where the job asks for none.
_USUAL_STOP = StopRule(0.01, 0.0, math.inf, math.inf)


def groups_of(problem: Problem) -> list[Group]:
    """All the job's numbers, by the proposal that they can share."""
    by_proposal: dict[object, list[Quantity]] = {}
    for question in range(len(problem.questions)):
        for quantity in quantities_of(problem.questions, question):
            by_proposal.setdefault(_proposal_of(quantity, problem), []).append(quantity)
    return [_rarest_first(group, problem) for group in by_proposal.values()]


def _proposal_of(quantity: Quantity, problem: Problem) -> object:
    question = problem.questions[quantity.question]
    if question.condition and not _has_long_runs(quantity, problem):
        if question.spec.kind == "mean":
            return question.condition
        if question.spec.at:
            return quantity.question
    key = read_together(problem.questions, quantity)
    return (key, "likely") if _is_a_likely_level(quantity, problem) else key


def _is_a_likely_level(quantity: Quantity, problem: Problem) -> bool:
    """Such a level takes the most samples, and plain ones cost the least. So it goes apart."""
    question = problem.questions[quantity.question]
    level = level_of(question.spec, quantity.point)
    if not (level and level.tail >= LIKELY_TAIL) or question.condition:
        return False
    is_endless = _has_long_runs(quantity, problem, Randomness.STOPPING_TIME)
    return isinstance(problem.job.method, methods.Auto) and not is_endless


def _rarest_first(group: list[Quantity], problem: Problem) -> Group:
    """The first point of a curve with a condition leads the way for the others."""
    question = problem.questions[group[0].question]
    if not (question.spec.at and question.condition):
        return tuple(group)
    at, is_upper = question.spec.at, question.spec.kind == "survival"
    return tuple(sorted(group, key=lambda quantity: at[quantity.point or 0], reverse=is_upper))


def _has_long_runs(
    quantity: Quantity, problem: Problem, most: Randomness = Randomness.VARIABLE_DIMENSION
) -> bool:
    """Whether it reads a chain, a queue or a run without end. Their methods take one question."""
    return bool(problem.program(*problem.questions[quantity.question].formulas).beyond(most))


def is_a_tail_given(group: Group, problem: Problem) -> bool:
    question = problem.questions[group[0].question]
    return bool(question.condition and level_of(question.spec, group[0].point))


def may_share_plain_samples(group: Group, problem: Problem) -> bool:
    method = problem.job.method
    if is_a_tail_given(group, problem) or not isinstance(
        method, (methods.Auto, *methods.PLAIN_METHODS)
    ):
        return False
    if not _has_long_runs(group[0], problem):
        return True
    # A mean of a chain is checked for rare moves, which is done for one formula at a time.
    kinds = {problem.questions[quantity.question].spec.kind for quantity in group}
    return isinstance(method, methods.Crude) and not kinds & {"mean", "expected_shortfall"}


def rarest_tail(group: Group, problem: Problem) -> float:
    """Of its levels, or 1 if it has none."""
    levels = (level_of(problem.questions[each.question].spec, each.point) for each in group)
    return min((level.tail for level in levels if level), default=1.0)


class Trial(NamedTuple):
    """What a short crude run showed of a group's numbers."""

    group: Group
    numbers: Sequence[IntervalEstimate]
    samples: int

    def samples_needed(self, stop: StopRule) -> float:
        if any(number.faults or not (number.known and number.std_error) for number in self.numbers):
            return math.inf
        stop = stop if stop.asks_for_precision else _USUAL_STOP
        factors = (stop.work_factor(each.estimate, each.std_error) for each in self.numbers)
        return self.samples * max(factors)


def cheapest_to_share(trials: Sequence[Trial], problem: Problem) -> list[Group]:
    """The groups that take the least work if they share plain samples, and the others do not.

    Those take as many samples as the hardest needs. A plain mean has no better way to go.
    """
    stop = StopRule.of(problem.job)
    needs = {trial.group: trial.samples_needed(stop) for trial in trials}
    seen = sorted((group for group in needs if needs[group] < math.inf), key=needs.__getitem__)
    least = max(
        (n for n, group in enumerate(seen, 1) if is_a_plain_mean(group, problem)), default=0
    )

    def work(count: int) -> float:
        shared = needs[seen[count - 1]] if count else 0
        return shared + (len(seen) - count) * _SAMPLES_OF_A_RUN

    sharing = set(seen[: min(range(least, len(seen) + 1), key=work)])
    return [trial.group for trial in trials if trial.group in sharing]


def is_a_plain_mean(group: Group, problem: Problem) -> bool:
    _, spec, subject, condition, _ = problem.questions[group[0].question]
    is_a_mean = spec.kind == "mean" and not condition and not subject.is_event
    return is_a_mean and (group[0].point is not None or not support_of(problem.graph, subject))
