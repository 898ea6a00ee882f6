"""The runs that answer a job, as a generator of waves.

Most jobs take one run. One with several questions takes one for each group that can share samples,
and what it asks about an answer takes further runs once that answer is known. An agenda yields the
runs that may go side by side, and is sent how they ended. Like a plan, it must follow from the job
and from what it is sent, since a job that resumes replays it.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple, TypeVar

from rarecast_workers.model import Problem, Variant
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.plan import Budget, Estimator, Pilot, Plan
from rarecast_workers.sampling.watching import FailuresFound
from rarecast_workers.statistics.intervals import IntervalEstimate
from rarecast_workers.streams import Stream

Value = TypeVar("Value")


class Role(Enum):
    """What a run is for."""

    PREPARES = auto()
    """It steers the runs that answer, and shares `stop.seconds` with them."""
    ANSWERS = auto()
    """Its numbers are the result's, unless a later run answers them again."""
    EXPLAINS = auto()
    """It follows the answers. All such share another `stop.seconds`, and may fail alone."""


@dataclass(frozen=True)
class Request:
    """One run that an agenda asks for."""

    role: Role
    variant: Variant
    plan: Callable[[Problem, Budget], Plan] | None = None
    """By default, that of the variant's method."""
    review: Callable[[IntervalEstimate, int], IntervalEstimate] | None = None
    """What is made of the answer after so many rounds, before the stop rule sees it."""


class Outcome(NamedTuple):
    """How a run ended."""

    variant: Variant
    estimator: Estimator[Any] | None
    answer: IntervalEstimate | None
    samples: int
    pilot_samples: int
    rounds: int
    ridden: dict[int, Floats]
    is_out_of_time: bool
    failure: str | None = None
    failed_samples: FailuresFound | None = None
    """Under `on_nan: bound`."""
    sequel: Callable[[Problem, Budget], Plan] | None = None
    """See `Estimator.sequel`."""

    @property
    def value(self) -> Any:
        """What a run that is `worked_out` came to, or None if it did not end."""
        return self.estimator.value if isinstance(self.estimator, Settled) else None


Agenda = Generator[Sequence[Request], list[Outcome], Value]
"""Waves of runs that end in a value. One agenda runs another with `yield from`."""


@dataclass(frozen=True, kw_only=True)
class Settled(Estimator[Any]):
    """The end of a plan that is all pilot: a value, and nothing to repeat."""

    value: Any

    def run(self, problem: Problem, stream: Stream, part: int, round: int) -> Any:
        raise TypeError("it has no main stage")

    def estimate(self, summaries: Sequence[Any], confidence: float) -> None:
        return None


def worked_out(variant: Variant, pilot: Callable[[Problem], Pilot[Any]]) -> Request:
    """The run of a pilot that explains an answer. Its value must be one that can be stored."""
    return Request(Role.EXPLAINS, variant, partial(_settled, pilot))


def _settled(pilot: Callable[[Problem], Pilot[Any]], problem: Problem, budget: Budget) -> Plan:
    return Settled(method=problem.job.method, value=(yield from pilot(problem)))
