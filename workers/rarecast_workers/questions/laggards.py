"""The numbers that shared samples do not serve, which get runs of their own."""

from dataclasses import replace

from rarecast_spec.job import methods
from rarecast_workers.model import Problem, Variant
from rarecast_workers.sampling.stopping import StopRule
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.intervals import IntervalEstimate, joined

# By then a run has had its chance: enough replicates for an error bar, or millions of samples.
_ROUNDS_TO_WAIT = 32
# A number that is still this rough would take a hundred times as long to reach the usual 1%.
_ROUGH = 0.1
# These are about the model or the stop, so a run of its own would give them again.
_NOT_FROM_SHARING = {"heavy_tail", "runs_cut_short", "chains_disagree", "not_checked"}


def may_have_laggards(variant: Variant, problem: Problem) -> bool:
    """Only `auto` may find a better way for one. A plain curve is always read from one run."""
    first, *others = variant.quantities
    is_one_question = all(each.question == first.question for each in others)
    is_a_plain_curve = is_one_question and problem.questions[first.question].is_a_plain_curve
    return isinstance(problem.job.method, methods.Auto) and bool(others) and not is_a_plain_curve


def is_ill_served(number: IntervalEstimate) -> bool:
    return bool(number.faults - _NOT_FROM_SHARING)


def not_waiting_for_laggards(
    stop: StopRule, answer: IntervalEstimate, rounds: int
) -> IntervalEstimate:
    """The answer, in which a number that has got nowhere is futile, and so holds up no stop."""
    if rounds < _ROUNDS_TO_WAIT or not stop.asks_for_precision:
        return answer

    def judged(number: IntervalEstimate) -> IntervalEstimate:
        is_rough = not stop.absolute_error and number.std_error > _ROUGH * abs(number.estimate)
        if not (is_rough or is_ill_served(number)):
            return number
        raised = [*number.warnings, warnings.precision_not_reached(None)]
        return replace(number, warnings=raised, futile=True)

    numbers = list(map(judged, answer.numbers))
    if not any(number.futile for number in numbers):
        return answer
    return replace(joined(numbers), levels=answer.levels)
