"""Whole runs of a question at another value of one parameter, each with a pilot of its own."""

from dataclasses import replace

from rarecast_spec.job.stop import Stop
from rarecast_workers.explanations.explained import Explained
from rarecast_workers.explanations.sensitivities.parameters import Change
from rarecast_workers.sampling.agenda import Outcome, Request, Role
from rarecast_workers.statistics.intervals import IntervalEstimate

OUT_OF_TIME = "had no time left"


def rerun(explained: Explained, change: Change, stop: Stop | None = None) -> Request:
    variant = replace(
        explained.answered.variant,
        quantities=tuple(explained.quantities),
        stop=stop or explained.answered.variant.stop,
        changes=(change,),
        needs_whole_samples=False,
    )
    return Request(Role.EXPLAINS, variant)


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
