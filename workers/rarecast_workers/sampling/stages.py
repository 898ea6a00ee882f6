"""The kinds of stage that pilots share: chunks that may fail, and arithmetic on a worker."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from rarecast_spec.errors import JobFailed
from rarecast_workers.model import Problem
from rarecast_workers.model.failures import FailedFarOut
from rarecast_workers.sampling.plan import Chunk, Pilot, PilotResult
from rarecast_workers.streams import Stream

Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class FailureTolerantChunk:
    """A chunk that goes where the model hardly ever does, so that its failure is not the job's."""

    chunk: Chunk
    samples: int
    """What it is charged if it fails."""

    def __call__(self, problem: Problem, stream: Stream) -> PilotResult[Any]:
        try:
            result = self.chunk(problem, stream)
        except JobFailed as failure:
            # Passing over it would lose a good method, for a failure that a bound may show is idle.
            if isinstance(failure, FailedFarOut) and not problem.left_without_a_bound():
                raise
            return PilotResult(None, self.samples)
        return PilotResult(result, result.samples)


@dataclass(frozen=True)
class Computation:
    """A chunk of pure arithmetic. It draws nothing, so its stage uses up no streams."""

    compute: Callable[[Problem], Any]

    def __call__(self, problem: Problem, stream: Stream) -> PilotResult[Any]:
        return PilotResult(self.compute(problem), 0)


def values_of(chunks: Sequence[Chunk]) -> Pilot[list[Any]]:
    """Runs chunks that give a `PilotResult`, if there are any. Those that failed are left out."""
    if not chunks:
        return []
    results = yield chunks
    return _values(results)


def tentatively(chunks: Sequence[Chunk], samples: int) -> Pilot[list[Any]]:
    """Runs chunks that may fail, and gives the results of those that did not."""
    return values_of([FailureTolerantChunk(chunk, samples) for chunk in chunks])


def computed(function: Callable[[Problem], Outcome]) -> Pilot[Outcome]:
    """Calls a pure function on a worker, with that worker's copy of the problem."""
    (result,) = yield [Computation(function)]
    return result.value


def sample_then(
    chunks: Sequence[Chunk], function: Callable[[list[Any], Problem], Outcome]
) -> Pilot[Outcome]:
    """Runs the chunks, and then a pure function of their values on a worker.

    A single chunk calls the function itself, which saves a stage. The digits are the same.
    """
    if len(chunks) == 1:
        (result,) = yield [partial(_sample_and_compute, chunks[0], function)]
        return result.value
    values = yield from values_of(chunks)
    return (yield from computed(partial(function, values)))


def _sample_and_compute(
    chunk: Chunk,
    function: Callable[[list[Any], Problem], Outcome],
    problem: Problem,
    stream: Stream,
) -> PilotResult[Outcome]:
    result = chunk(problem, stream)
    return PilotResult(function(_values([result]), problem), result.samples)


def _values(results: Sequence[PilotResult[Any]]) -> list[Any]:
    return [result.value for result in results if result.value is not None]
