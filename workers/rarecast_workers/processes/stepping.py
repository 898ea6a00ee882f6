"""Where the paths of a process with a state begin, and the one loop that they step in.

Each turn moves all the running paths at once, by a `Transition`. Those that leave are taken out,
so that the cost follows the mean length of a path and not the longest.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from rarecast_spec.parsing.varying import Varying
from rarecast_workers.formulas.transition import STOPPED, Step
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Floats, Ints, kernel

Turn = Callable[[Floats, Ints], Floats | None]
"""Moves the running paths, which have these lanes among all, and says which leave, if any do."""


class Start(NamedTuple):
    """The first state. An entry's inputs are its drawn components, and then the step's givens."""

    constants: Floats
    drawn_rows: list[int]
    """The component that each of those first inputs gives."""

    @classmethod
    def of(cls, by_field: Mapping[str, Any], input_names: list[str]) -> "Start":
        fields = list(by_field)
        constants = [np.nan if isinstance(each, Varying) else each for each in by_field.values()]
        drawn_rows = [fields.index(name) for name in input_names if name in by_field]
        return cls(np.array(constants, dtype=float), drawn_rows)

    def paths(self, step: Step, inputs: Floats) -> Floats:
        """A path whose tallies are 0 for each column of the entry's inputs."""
        drawn = len(self.drawn_rows)
        paths = np.zeros((step.rows, inputs.shape[1]))
        state = paths[step.state_rows]
        state[:] = self.constants[:, None]
        if len(inputs):
            state[self.drawn_rows] = inputs[:drawn]
            paths[step.given_rows] = inputs[drawn:]
        return paths


def stacked(rows: list[Floats], lanes: int) -> Floats:
    """A bound entry's inputs as one array, which has no rows if there are none."""
    return np.vstack(rows) if rows else np.empty((0, lanes))


def run_paths(paths: Floats, turn: Turn, most_turns: int) -> Ints:
    """Moves the paths that have not stopped until each has left, and returns those that did not."""
    lanes = np.flatnonzero(paths[STOPPED] == 0)
    running = np.take(paths, lanes, axis=1)
    # The running paths are packed from one buffer into the other, so no turn allocates one.
    spare = np.empty(running.size)
    for _ in range(most_turns):
        if not lanes.size:
            break
        cancellation.check()
        leaving = turn(running, lanes)
        if leaving is None:
            continue
        stays = lanes.size - np.count_nonzero(leaving)
        staying = spare[: len(paths) * stays].reshape(len(paths), stays)
        _retire(running, leaving, lanes, paths, staying)
        running, spare = staying, running.reshape(-1)
        lanes = lanes[:stays]
    paths[:, lanes] = running
    return lanes


@kernel
def _retire(running: Floats, leaving: Floats, lanes: Ints, paths: Floats, staying: Floats) -> None:
    """Puts the paths that leave back in their `lanes` of `paths`, and packs the others."""
    stay, go = np.empty((2, leaving.size + 1), dtype=np.int64)
    stays = goes = 0
    # Each column is written to both lists and counted in one, which needs no branch.
    for column in range(leaving.size):
        stay[stays] = go[goes] = column
        stays += leaving[column] == 0
        goes += leaving[column] != 0
    for row in range(running.shape[0]):
        for i in range(goes):
            paths[row, np.uint64(lanes[np.uint64(go[i])])] = running[row, np.uint64(go[i])]
        for i in range(stays):
            staying[row, i] = running[row, np.uint64(stay[i])]
    for i in range(stays):
        lanes[i] = lanes[stay[i]]
