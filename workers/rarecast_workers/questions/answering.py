"""The agenda of a job: share what can be shared, answer, and then explain."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

from rarecast_spec.job import methods
from rarecast_spec.job.estimates import Estimate
from rarecast_spec.job.stop import DEFAULT_STOP, Stop
from rarecast_spec.results.result import ResultWarning
from rarecast_workers.algorithms.nominal import crude_estimator
from rarecast_workers.estimands import Quantity
from rarecast_workers.explanations import Explained, Explanations, explain
from rarecast_workers.explanations.sensitivities import plan_with_scores
from rarecast_workers.model import Problem, Variant
from rarecast_workers.questions import failures, groups, laggards
from rarecast_workers.questions.groups import Group, Trial
from rarecast_workers.questions.variants import variant_of
from rarecast_workers.sampling.agenda import Agenda, Outcome, Request, Role
from rarecast_workers.sampling.cost import has_costly_calls
from rarecast_workers.sampling.pilot_runs import PILOT_RUN_SAMPLES
from rarecast_workers.sampling.plan import Budget, Plan
from rarecast_workers.sampling.stopping import StopRule
from rarecast_workers.statistics.diagnostics import warnings

# A trial that expects fewer hits in a known tail could only say that it is rare.
_FEWEST_HITS_EXPECTED = 16
# A user's function may be slow, so its trial is this many times shorter.
_SHORTER_WITH_A_USER_FUNCTION = 4
# The samples of a trial, and of the runs for conditions, are thrown away.
_BUDGET_OVER_TRIAL = 16
_BUDGET_OVER_CONDITIONS = 4
# A condition's probability only places a grid and aims a proposal.
_ERROR_OF_A_CONDITION = 0.1


def asks_why(problem: Problem) -> bool:
    """Whether any of its questions asks about its answer."""
    specs = (question.spec for question in problem.questions)
    return any(each.contributions or each.sensitivities or each.design_points for each in specs)


def agenda(problem: Problem, into: Explanations) -> Agenda[None]:
    """The runs of one replication. Those that answer share `stop.samples` evenly."""
    for number, question in enumerate(problem.questions):
        if warning := _doubt_about_the_side(question.spec):
            into.note(number, warning)
    spent: list[Outcome] = []
    shared = yield from _with_plain_samples_shared(groups.groups_of(problem), problem, spent)
    variants = [variant_of(group, problem) for group in shared]
    variants = yield from _with_conditions_known(variants, problem, spent)
    answered = yield from _answered(variants, problem, spent)
    answered += yield from _answered(_ill_served(answered, problem, spent), problem, spent)
    yield from failures.measured(answered, problem, spent)
    if asks_why(problem):
        for explained in _by_question(answered):
            yield from explain(explained, problem, into)


def _doubt_about_the_side(spec: Estimate) -> ResultWarning | None:
    if spec.kind != "expected_shortfall" or spec.side or spec.level is None:
        return None
    least = min(spec.level) if isinstance(spec.level, list) else spec.level
    return warnings.side_not_given(least) if least < 0.5 else None


def _samples_left(problem: Problem, spent: Sequence[Outcome]) -> float:
    return StopRule.of(problem.job).samples - sum(outcome.samples for outcome in spent)


def _with_plain_samples_shared(
    all_groups: list[Group], problem: Problem, spent: list[Outcome]
) -> Agenda[list[Group]]:
    """The groups, with those joined that plain samples serve. Under `auto`, a trial tells which."""
    sharing = [group for group in all_groups if groups.may_share_plain_samples(group, problem)]
    if isinstance(problem.job.method, methods.Auto) and _is_costly(sharing, problem):
        # A trial would take more calls than a surrogate for each of the others.
        sharing = [group for group in sharing if groups.is_a_plain_mean(group, problem)]
    elif isinstance(problem.job.method, methods.Auto) and len(sharing) > 1:
        sharing = groups.cheapest_to_share((yield from _tried(sharing, problem, spent)), problem)
    if len(sharing) < 2:
        return all_groups
    is_shared = set(sharing).__contains__
    return [tuple(chain(*sharing)), *(group for group in all_groups if not is_shared(group))]


def _is_costly(some_groups: list[Group], problem: Problem) -> bool:
    if not problem.simulators:
        return False
    return any(has_costly_calls(problem.varied(Variant(group))) for group in some_groups)


def _tried(candidates: list[Group], problem: Problem, spent: list[Outcome]) -> Agenda[list[Trial]]:
    """A short crude run of those groups that it could see."""
    is_slow = any(problem.program(each.subject).calls_user_function for each in problem.questions)
    samples = PILOT_RUN_SAMPLES // (_SHORTER_WITH_A_USER_FUNCTION if is_slow else 1)
    samples = int(min(samples, _samples_left(problem, spent) / _BUDGET_OVER_TRIAL))
    least_tail = _FEWEST_HITS_EXPECTED / max(samples, 1)
    candidates = [each for each in candidates if groups.rarest_tail(each, problem) >= least_tail]
    if len(candidates) < 2:
        return []
    stop = _stop_like(problem, relative_error=None, absolute_error=None, samples=samples)
    variant = Variant(tuple(chain(*candidates)), stop, methods.Crude())
    (outcome,) = yield [Request(Role.PREPARES, variant, crude_estimator)]
    spent.append(outcome)
    if not outcome.answer:
        return []
    numbers = iter(outcome.answer.numbers)
    samples = outcome.samples - outcome.pilot_samples
    return [Trial(group, [next(numbers) for _ in group], samples) for group in candidates]


def _stop_like(problem: Problem, **changes: float | None) -> Stop:
    """The job's stop with some keys changed. An endless number of samples is no limit."""
    finite = {key: None if value == math.inf else value for key, value in changes.items()}
    return (problem.job.stop or DEFAULT_STOP).model_copy(update=finite)


def _with_conditions_known(
    variants: list[Variant], problem: Problem, spent: list[Outcome]
) -> Agenda[list[Variant]]:
    """How rare a tail within a condition is depends on how rare that condition is."""
    given = [each for each in variants if groups.is_a_tail_given(each.quantities, problem)]
    if not given:
        return variants
    samples = _samples_left(problem, spent) / (_BUDGET_OVER_CONDITIONS * len(variants))
    stop = _stop_like(
        problem,
        relative_error=_ERROR_OF_A_CONDITION,
        absolute_error=None,
        samples=max(samples // 1, 1) if samples < math.inf else samples,
        # One that cannot happen would else take all the time.
        seconds=StopRule.of(problem.job).seconds / 2,
    )
    conditions = [Quantity(each.quantities[0].question, is_condition=True) for each in given]
    outcomes = yield [
        Request(Role.PREPARES, Variant((each,), stop, methods.Auto())) for each in conditions
    ]
    spent += outcomes
    known = {
        variant: replace(variant, condition_probability=min(outcome.answer.estimate, 1.0))
        for variant, outcome in zip(given, outcomes, strict=True)
        if outcome.answer and outcome.answer.estimate > 0
    }
    return [known.get(variant, variant) for variant in variants]


def _answered(
    variants: list[Variant],
    problem: Problem,
    spent: list[Outcome],
    sequel: Callable[[Problem, Budget], Plan] | None = None,
) -> Agenda[list[Outcome]]:
    """How the run of each ended or, if that had a sequel, how the last of those did."""
    if not variants:
        return []
    samples = _samples_left(problem, spent)
    if samples < math.inf and (spent or len(variants) > 1):
        stop = _stop_like(problem, samples=max(int(samples) // len(variants), 1))
        variants = [replace(variant, stop=stop) for variant in variants]
    variants = failures.leaving_room(variants, problem)
    review = partial(laggards.not_waiting_for_laggards, StopRule.of(problem.job))
    outcomes = yield [
        Request(
            Role.ANSWERS,
            each,
            partial(plan_with_scores, sequel=sequel),
            review if laggards.may_have_laggards(each, problem) else None,
        )
        for each in variants
    ]
    spent += outcomes
    latest = []
    for outcome in outcomes:
        goes_on = outcome.sequel and not outcome.is_out_of_time
        again = [outcome.variant] if goes_on else []
        latest += (yield from _answered(again, problem, spent, outcome.sequel)) or [outcome]
    return latest


def _ill_served(answered: list[Outcome], problem: Problem, spent: list[Outcome]) -> list[Variant]:
    """A variant for each number that shared samples gave a warning, if there is room to go on."""
    has_room = _samples_left(problem, spent) >= sum(outcome.samples for outcome in spent)
    if not has_room or any(outcome.is_out_of_time for outcome in answered):
        return []
    return [
        replace(
            variant_of((quantity,), problem), condition_probability=variant.condition_probability
        )
        for variant, _, answer, *_ in answered
        if answer and laggards.may_have_laggards(variant, problem)
        for quantity, number in zip(variant.quantities, answer.numbers, strict=True)
        if laggards.is_ill_served(number)
    ]


def _by_question(answered: list[Outcome]) -> list[Explained]:
    """The numbers that have an estimate, each from the latest run to give it one."""
    latest = {
        quantity: (run, place, number)
        for run, outcome in enumerate(answered)
        if outcome.answer
        for place, (quantity, number) in enumerate(
            zip(outcome.variant.quantities, outcome.answer.numbers, strict=True)
        )
    }
    explained: dict[tuple[int, int], Explained] = {}
    for quantity, (run, place, number) in latest.items():
        if number.known:
            empty = Explained(quantity.question, answered[run], [], [])
            own = explained.setdefault((quantity.question, run), empty)
            own.places.append(place)
            own.numbers.append(number)
    return list(explained.values())
