"""The part of a `MarkovStepper` that is the same for every process: the choice among moves."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from rarecast_spec.errors import JobFailed
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Floats, Ints, kernel
from rarecast_workers.processes.capabilities.markov import STOPPED, Pick
from rarecast_workers.processes.stepping import run_paths
from rarecast_workers.streams import Stream

# Enough to find the bad one in most chains, and few enough for a one-line message.
_WEIGHTS_SHOWN = 8

STEPPING = cancellation.Activity("stepping the long paths of a chain", "markov_chain")


class Stepper(ABC):
    """A `MarkovStepper`, given a process's `options`, `move`, `ahead` and `describe`."""

    def __init__(self, stream: Stream, most_steps: int) -> None:
        self._stream = stream
        self._most_steps = most_steps

    @abstractmethod
    def options(self, paths: Floats) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def move(self, paths: Floats, targets: Floats, chosen: Ints) -> None: ...

    @abstractmethod
    def ahead(self, paths: Floats, targets: Floats, moves: int) -> Floats: ...

    @abstractmethod
    def describe(self, paths: Floats, lane: int) -> str: ...

    def choose(self, paths: Floats, weights: Floats, field: str = "moves") -> Ints:
        chosen = np.empty(paths.shape[1], dtype=np.int64)
        uniforms = self._stream.uniform(np.empty(chosen.size))
        bad_lane = _choose(weights, uniforms, chosen)
        if bad_lane < 0:
            return chosen
        if field == "moves":
            raise self._fault(paths, bad_lane, weights[:, bad_lane])
        raise _bad_weights(field, weights[:, bad_lane], self.describe(paths, bad_lane))

    def _fault(self, paths: Floats, lane: int, weights: Floats) -> JobFailed:
        """The error for a path whose own weights are not valid."""
        return _bad_weights("moves", weights, self.describe(paths, lane))

    def step(self, paths: Floats, pick: Pick | None = None) -> None:
        weights, targets = self.options(paths)
        chosen = self.choose(paths, weights)
        self.move(paths, targets, pick(paths, weights, chosen) if pick else chosen)

    def _watch(self, lanes: int) -> Callable[[Floats, Ints], None] | None:
        """What looks at the running paths of one run, and their lanes, before each step."""
        return None

    @STEPPING
    def run(
        self,
        paths: Floats,
        step: Callable[[Floats], Floats | None] | None = None,
        most_steps: int | None = None,
    ) -> int:
        take_step, watch = step or self.step, self._watch(paths.shape[1])

        def turn(running: Floats, lanes: Ints) -> Floats | None:
            if watch:
                watch(running, lanes)
            paused = take_step(running)
            leaving = running[STOPPED] if paused is None else running[STOPPED] + paused
            total = np.add.reduce(leaving)
            if np.isnan(total):
                raise until_fault(self.describe(running, int(np.argmax(np.isnan(leaving)))))
            return leaving if total else None

        cut_short = run_paths(paths, turn, most_steps or self._most_steps)
        paths[STOPPED, cut_short] = 1
        return cut_short.size


def until_fault(state: str) -> JobFailed:
    return JobFailed(f"`until` is NaN at {state}; guard it with where(condition, a, b)")


def _bad_weights(field: str, weights: Floats, state: str) -> JobFailed:
    return JobFailed(
        f"the weights of `{field}` are {weights[:_WEIGHTS_SHOWN].tolist()} at {state}; make them 0 "
        "or more and not all 0, or let `until` stop the chain there"
    )


@kernel
def _choose(weights: Floats, uniforms: Floats, chosen: Ints) -> int:
    """Inverts each lane's cumulative weights. Returns a lane whose weights are not valid, or -1."""
    totals, lowest = np.zeros(chosen.size), np.zeros(chosen.size)
    for move in range(weights.shape[0]):
        for lane in range(chosen.size):
            totals[lane] += weights[move, lane]
            lowest[lane] = min(lowest[lane], weights[move, lane])
    for lane in range(chosen.size):
        if not (0 < totals[lane] < np.inf and lowest[lane] >= 0):
            return lane
    sums = np.zeros(chosen.size)
    for move in range(weights.shape[0]):
        for lane in range(chosen.size):
            takes = (sums[lane] <= uniforms[lane] * totals[lane]) & (weights[move, lane] > 0)
            chosen[lane] = move if takes else chosen[lane]
            sums[lane] += weights[move, lane]
    return -1
