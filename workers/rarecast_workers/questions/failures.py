"""What `on_nan: bound` adds to an agenda: the runs that measure how often samples fail."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from rarecast_spec.errors import InvalidJob
from rarecast_spec.job import methods
from rarecast_spec.job.stop import DEFAULT_STOP, Stop
from rarecast_workers.algorithms import failure_chance
from rarecast_workers.estimands import Quantity
from rarecast_workers.estimands.quantities import level_of
from rarecast_workers.model import Problem, Variant
from rarecast_workers.model.failures import WHY_UNBOUNDED
from rarecast_workers.model.sightings import Sightings
from rarecast_workers.sampling.agenda import Agenda, Outcome, Request, Role
from rarecast_workers.sampling.cost import has_costly_calls
from rarecast_workers.sampling.stopping import StopRule

# The answers leave this much of `stop.samples` and `stop.seconds`, in case something fails.
_SHARE_KEPT_BACK = 1 / 8
# Where nothing has failed, a search adds this share to the work, within these limits. The fewest
# meet a half-space as likely as the event 9 times in 10.
_SHARE_OF_A_SEARCH = 1 / 32
_FEWEST_WIDE_DRAWS, _MOST_WIDE_DRAWS = 32, 2048
# A measurement may take this share of the answers' samples, and at least those of a frugal fit.
_SHARE_OF_A_MEASUREMENT = 1 / 2
_LEAST_ALLOWED = 3000
# Costly calls get only what places a failing region roughly: this many for each variable, and two.
_COSTLY_CALLS_A_DIMENSION = 100
# A formula's samples are cheap, and this many take some milliseconds.
_LEAST_ALLOWED_OF_A_FORMULA = 2**17
# The error to which failures are measured, if the job asks for none.
_USUAL_ERROR = 0.02


def check(problem: Problem) -> None:
    """Raises `InvalidJob` for a question that failed samples leave without a bound."""
    if problem.bounds_failures and (unbounded := problem.left_without_a_bound()):
        question, key = unbounded
        other = "ask for a `probability` or a `quantile`"
        other = other if key == question.spec.kind else f"take out `{key}`"
        raise InvalidJob.at(
            "on_nan",
            f"`bound` cannot serve `{question.field}.{key}`, as {WHY_UNBOUNDED[key]}; {other}, or "
            "take out `on_nan` and give the failed samples a value, with "
            "where(condition, a, b) or in the function itself",
        )


def leaving_room(variants: list[Variant], problem: Problem) -> list[Variant]:
    """The variants, whose stops leave some samples and some time for `measured`."""
    measures_its_own = isinstance(problem.job.method, methods.Crude)
    if not problem.bounds_failures or measures_its_own or StopRule.of(problem.job).is_one_pass:
        return variants
    return [
        replace(each, stop=_shortened(each.stop or problem.job.stop or DEFAULT_STOP))
        for each in variants
    ]


def _shortened(stop: Stop) -> Stop:
    stop, share = stop.bounded(), 1 - _SHARE_KEPT_BACK
    samples = stop.samples and math.ceil(share * stop.samples)
    return stop.model_copy(
        update={"samples": samples, "seconds": stop.seconds and share * stop.seconds}
    )


def measured(answered: Sequence[Outcome], problem: Problem, spent: list[Outcome]) -> Agenda[None]:
    """A run for each formula that has failed, unless its answers' own samples measured that."""
    if not problem.bounds_failures:
        return
    rarest = _rarest_unmeasured(answered, problem)
    work = sum(outcome.samples for outcome in answered) / max(len(rarest), 1)
    for place, (question, probability) in enumerate(rarest.items()):
        variant = Variant((Quantity(question, is_failure=True),), method=methods.Auto())
        own, spread = problem.varied(variant), failure_chance.spread_for(probability)
        if question not in _seen_in(spent).points and failure_chance.can_search(own):
            draws = min(max(_SHARE_OF_A_SEARCH * work, _FEWEST_WIDE_DRAWS), _MOST_WIDE_DRAWS)
            if stop := _stop_within(draws, len(rarest) - place, problem, spent):
                plan = partial(failure_chance.search_plan, spread)
                spent += yield [Request(Role.PREPARES, replace(variant, stop=stop), plan)]
        seen = _seen_in(spent)
        allowed = max(_SHARE_OF_A_MEASUREMENT * work, _least_allowed(own))
        stop = _stop_within(allowed, len(rarest) - place, problem, spent)
        if stop and question in seen.points:
            # A chance that is far below the answer's own error need not be known any better.
            error = StopRule.of(problem.job).relative_error or _USUAL_ERROR
            errors = {"relative_error": error, "absolute_error": error * probability / 4 or None}
            variant = replace(variant, stop=stop.model_copy(update=errors))
            measure = partial(failure_chance.measuring_plan, seen.points_of(question), spread)
            spent += yield [Request(Role.PREPARES, variant, measure)]


def _least_allowed(problem: Problem) -> int:
    if has_costly_calls(problem):
        return min(_COSTLY_CALLS_A_DIMENSION * (problem.main.layout.normals + 2), _LEAST_ALLOWED)
    return _LEAST_ALLOWED if problem.main.calls_user_function else _LEAST_ALLOWED_OF_A_FORMULA


def _rarest_unmeasured(answered: Sequence[Outcome], problem: Problem) -> dict[int, float]:
    """For each formula whose failures are not measured, the least probability in its answers."""
    rarest: dict[int, float] = {}
    for outcome in answered:
        if not (outcome.answer and outcome.failed_samples):
            continue
        for quantity, number in zip(
            outcome.variant.quantities, outcome.answer.numbers, strict=True
        ):
            question = problem.first_failing_alike(quantity.question)
            if question not in outcome.failed_samples.chances:
                level = level_of(problem.questions[quantity.question].spec, quantity.point)
                probability = level.tail if level else number.estimate or 1.0
                rarest[question] = min(rarest.get(question, 1.0), probability)
    return rarest


def _seen_in(spent: Sequence[Outcome]) -> Sightings:
    return sum((each.failed_samples.seen for each in spent if each.failed_samples), Sightings())


def _stop_within(
    samples: float, formulas_left: int, problem: Problem, spent: Sequence[Outcome]
) -> Stop | None:
    """A stop at that many samples, or at a fair share of those left; None if none is."""
    rule = StopRule.of(problem.job)
    samples = min(samples, (rule.samples - sum(each.samples for each in spent)) / formulas_left)
    if samples < 1:
        return None
    seconds = rule.seconds if rule.seconds < math.inf else None
    return Stop.model_construct(samples=int(samples), seconds=seconds)
