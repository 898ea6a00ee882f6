"""What a job asks of a queue, and so how far its paths must go."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from rarecast_spec.formula.graph import Node
from rarecast_workers.algorithms.first_passage.regenerative import rescaling_of
from rarecast_workers.algorithms.first_passage.running_maximum import RunningMaximumQuery
from rarecast_workers.formulas.analysis.affine import Affine
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes import Randomness
from rarecast_workers.processes.capabilities import Course, HasExcursions, MarkovProcess, Reading
from rarecast_workers.processes.entry import MOST_CUSTOMERS
from rarecast_workers.sampling.partial_evaluator import PartialEvaluator
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.streams import Stream

# Every run goes all the way to a horizon. This many customers take a second or two.
_MOST_CUSTOMERS_TO_A_HORIZON = 2**24


@dataclass(frozen=True)
class QueueQuestion:
    """An estimand that reads one queue, in one way. Any other entries are drawn plainly."""

    name: str
    process: HasExcursions
    reader: Node
    course: Course
    """What ends a run. A pilot adds how many there are, and any warm-up."""

    @property
    def asks_for_a_mean_time(self) -> bool:
        return self.course.reading is Reading.TIME and self.course.horizon == math.inf

    def evaluate(self, node: Node, values: Floats, problem: Problem, stream: Stream) -> Floats:
        """A formula at these values of the reading."""
        evaluator = PartialEvaluator(problem, stream, [self.reader], [node])
        with np.errstate(all="ignore"):
            blocks = evaluator.blocks(values[None], values)
            return np.concatenate([np.empty(0), *(block.outputs[0].copy() for block in blocks)])


def reads_a_queue(problem: Problem) -> bool:
    """Whether it has a queue to split. Beside a chain, a queue is drawn plainly."""
    return bool(problem.main.having(HasExcursions)) and not problem.main.having(MarkovProcess)


def question_of(problem: Problem) -> QueueQuestion:
    """The question of a problem that `reads_a_queue`. Raises `Unsuited` if it cannot be split."""
    return problem.once(question_of, lambda: _question_of(problem))


def _question_of(problem: Problem) -> QueueQuestion:
    process, node, (reader,) = problem.main.having(HasExcursions)[0]
    others = problem.program(*problem.outputs, supplied=[reader])
    if other := others.beyond(Randomness.VARIABLE_DIMENSION):
        raise Unsuited(f"it splits the paths of {node.label} alone, and {other} has no fixed end")
    if problem.main.calls_user_function:
        raise Unsuited("it would call the formula's function for each of millions of customers")
    estimand = problem.estimand
    reading, top = process.reading_of(reader)
    query = RunningMaximumQuery(estimand, reader, start=0.0, sign=1.0)
    if reading.is_steady:
        alone = Affine.of((1, estimand.output)).alone
        is_its_mean = estimand.traits.averages_output and alone and alone[0] is reader
        if is_its_mean and not process.has_steady_mean():
            raise Unsuited("the service's tail is so heavy that the mean is infinite")
        course = Course(reading, top=top if reading is Reading.COUNT else math.inf)
    elif reading is Reading.PEAK:
        top = min(top, _highest_peak_that_matters(query))
        course = Course(reading, customers=MOST_CUSTOMERS, top=top, ends_when_empty=True)
    elif estimand.traits.is_probability:
        course = Course(reading, top=top, horizon=query.last_turn())
        if (customers := course.horizon / process.mean_gap) > _MOST_CUSTOMERS_TO_A_HORIZON:
            raise Unsuited(f"each run would take about {customers:.2g} customers")
    else:
        rescaling_of(estimand)
        if top == 1 or process.mean_gap == math.inf:
            raise Unsuited("the mean time is plainly 0, or infinite")
        course = Course(reading, top=top, ends_when_empty=True)
    return QueueQuestion(node.label, process, reader, course)


def _highest_peak_that_matters(query: RunningMaximumQuery) -> float:
    if query.estimand.traits.is_probability:
        with suppress(Unsuited):
            height = query.last_turn() if query.threshold is None else query.threshold
            return max(math.floor(height) + 1, 1)
    return math.inf
