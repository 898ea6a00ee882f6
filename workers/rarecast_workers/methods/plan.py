"""The shape that every method takes: pilot, freeze, repeat.

A method's `plan` is a generator. It yields the stages of its pilot, each a list of chunks that
may run side by side, and is sent their results. Then it returns an `Estimator`, in which nothing
adapts any more, and whose chunks are repeated on fresh streams until the job's `stop`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from rarecast_spec.base import Spec
from rarecast_spec.result import Doubt
from rarecast_workers.model import Problem
from rarecast_workers.streams import Stream
from rarecast_workers.summaries.reading import Reading, Summary

S = TypeVar("S", bound=Summary)
Outcome = TypeVar("Outcome")

Chunk = Callable[[Problem, Stream], Any]
"""A pure, picklable piece of work. What it returns counts its evaluations in `samples`."""

Pilot = Generator[Sequence[Chunk], list[Any], Outcome]


@dataclass
class Allowance:
    """What is left of a job's `stop`. The driver keeps it up to date while a pilot runs."""

    samples: float = math.inf
    out_of_time: bool = False


@dataclass(frozen=True, kw_only=True)
class Estimator(ABC, Generic[S]):
    """Frozen settings. A round is one chunk for each part; each part's summaries merge apart."""

    method: Spec
    """The settings, as a job would give them."""
    reason: str | None = None
    doubts: tuple[Doubt, ...] = ()
    rounds: int | None = None
    """The most rounds that it runs, if there is a limit."""
    spends_budget: bool = False
    """Whether that limit comes from `stop.samples`."""

    @property
    def parts(self) -> int:
        return 1

    @abstractmethod
    def run(self, problem: Problem, stream: Stream, part: int, round: int) -> S: ...

    @abstractmethod
    def read(self, summaries: Sequence[S], confidence: float) -> Reading | None:
        """None while there is too little for an error bar."""


Plan = Pilot[Estimator[Any]]


@dataclass(frozen=True)
class Method:
    plan: Callable[[Any, Problem, Allowance], Plan]
    obstacle: Callable[[Any, Problem], str | None] = lambda spec, problem: None
    """Why the method cannot serve a problem. It raises `InvalidJob` for a bad setting."""


def without_pilot(estimator: Estimator[Any]) -> Plan:
    yield from ()
    return estimator
