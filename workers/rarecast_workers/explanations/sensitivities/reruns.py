"""Whole runs of a question at another value of one parameter, each with a pilot of its own."""

import math
from dataclasses import replace

from rarecast_spec.job.stop import DEFAULT_STOP, Stop
from rarecast_spec.parsing.base import Spec
from rarecast_workers.explanations.explained import Explained
from rarecast_workers.explanations.sensitivities.parameters import Change
from rarecast_workers.model import Problem
from rarecast_workers.sampling.agenda import Outcome, Request, Role
from rarecast_workers.statistics.intervals import IntervalEstimate

OUT_OF_TIME = "had no time left"

# A run may be made tighter than the job asks until it takes about this long.
_NANOSECONDS_OF_A_QUICK_RUN = 1e8
# A value at which the event cannot happen must not take the time of all the other runs. The floor
# leaves any pilot room.
_MOST_OVER_EXPECTED = 20
_FEWEST_SAMPLES_ALLOWED = 2**22


def rerun(explained: Explained, change: Change, stop: Stop, method: Spec | None = None) -> Request:
    variant = replace(
        explained.answered.variant,
        quantities=tuple(explained.quantities),
        stop=stop,
        method=method,
        changes=(change,),
        needs_whole_samples=False,
    )
    return Request(Role.EXPLAINS, variant)


def stop_of_reruns(explained: Explained, problem: Problem, error: float = math.inf) -> Stop:
    """The run's own, tightened toward that relative error as far as the run was quick."""
    answered = explained.answered
    own = problem.varied(answered.variant)
    stop, work = own.job.stop or DEFAULT_STOP, 1.0
    cost = getattr(getattr(answered.estimator, "schedule", None), "cost", 0)
    if stop.relative_error and cost and not own.main.calls_user_function:
        room = _NANOSECONDS_OF_A_QUICK_RUN / (answered.samples * cost)
        work = max(min(room, (stop.relative_error / error) ** 2), 1.0)
        stop = stop.model_copy(update={"relative_error": stop.relative_error / math.sqrt(work)})
    most = max(int(_MOST_OVER_EXPECTED * work * answered.samples), _FEWEST_SAMPLES_ALLOWED)
    return stop.model_copy(update={"samples": min(stop.samples or most, most)})


def why_it_failed(outcome: Outcome) -> str:
    """The rest of a sentence that begins with the parameter's name."""
    if not outcome.failure:
        return OUT_OF_TIME
    finding = outcome.failure.splitlines()[0].partition(";")[0]
    return f"makes the model fail a little way off ({finding})"


def numbers_of(outcome: Outcome) -> list[IntervalEstimate] | str:
    """A rerun's numbers, or else why it has none."""
    if outcome.failure or not (outcome.answer and outcome.estimator):
        return why_it_failed(outcome)
    numbers = outcome.answer.numbers
    if not all(each.known and "no_hits" not in each.faults for each in numbers):
        return "moves the answer to where no sample goes"
    return numbers


def doubts_of(outcome: Outcome) -> set[str]:
    """The codes of its warnings."""
    of_the_pilot = outcome.estimator.warnings if outcome.estimator else ()
    return {each.code for each in of_the_pilot} | (
        outcome.answer.faults if outcome.answer else set()
    )
