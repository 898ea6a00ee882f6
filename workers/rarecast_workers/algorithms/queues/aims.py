"""Which of a queue's readings the answer depends on, so that splitting knows where to stop."""

from dataclasses import dataclass

import numpy as np

from rarecast_spec.formula.graph import Node
from rarecast_workers.algorithms.queues.question import question_of
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.capabilities import Reading
from rarecast_workers.sampling.plan import PilotResult
from rarecast_workers.streams import Stream

# Of a curve, its two ends. The points between are then served too.
_MOST_EVENTS = 2
# A formula is probed with this many draws of any other entries, and this far above the median.
_PROBES = 64
_FAR_ABOVE = 1e6


@dataclass(frozen=True)
class Aims:
    """Where the answer lies, seen from the usual readings."""

    below: bool = False
    above: bool = True
    usually_hold: tuple[bool, ...] = ()
    """For each event, whether it is its opposite that is rare, and so is sought."""

    def worths(self, values: Floats, problem: Problem, stream: Stream) -> Floats:
        """How much each reading adds to each part of the answer, a row a part."""
        question, estimand = question_of(problem), problem.estimand
        rows = [
            (question.evaluate(event, values, problem, stream) != 0) != usually_holds
            for event, usually_holds in zip(_events_of(problem), self.usually_hold, strict=True)
        ]
        worths = np.array(rows or [np.ones(values.size)], float)
        if estimand.traits.averages_output and not question.asks_for_a_mean_time:
            worths *= np.abs(question.evaluate(estimand.outputs[0], values, problem, stream))
        return np.nan_to_num(worths, posinf=0)


def _events_of(problem: Problem) -> list[Node]:
    """Those that matter. An overflow is sought whenever it comes, and a quantile by its tail."""
    estimand = problem.estimand
    if question_of(problem).course.reading is Reading.TIME:
        return []
    target = estimand.target_event
    return estimand.events_sought(_MOST_EVENTS) or ([target] if target else [])


def aims_of(median: float, problem: Problem, stream: Stream) -> PilotResult[Aims]:
    """Finds whether each event's score rises from the median reading toward 0, or away from it."""
    question, estimand, events = question_of(problem), problem.estimand, _events_of(problem)
    if not question.course.reading.is_steady:
        return PilotResult(Aims(usually_hold=(False,) * len(events)), 0)

    def probed(node: Node) -> Floats:
        readings = np.repeat([0.0, median, _FAR_ABOVE * (median + 1)], _PROBES)
        values = question.evaluate(node, readings, problem, stream)
        return np.median(values.reshape(3, _PROBES), axis=1)

    has_opposites = estimand.traits.is_probability and not estimand.condition
    usually_hold = tuple(bool(has_opposites and probed(event)[1]) for event in events)
    scores = [
        probed(estimand.score_of(event).node) * (-1 if holds else 1)
        for event, holds in zip(events, usually_hold, strict=True)
    ]
    if estimand.tail_probability:
        scores.append(estimand.sign * probed(estimand.output))
    below = any(low > usual for low, usual, _ in scores)
    is_only_below = bool(scores) and all(low > usual >= high for low, usual, high in scores)
    return PilotResult(Aims(below, not is_only_below, usually_hold), 0)
