"""Whole paths of a chain, kept to be looked at."""

from typing import Any

import numpy as np

from rarecast_spec import limits
from rarecast_workers.numerics.compiled import Floats, Ints
from rarecast_workers.processes.capabilities.markov import COUNT, STOPPED, MarkovStepper
from rarecast_workers.processes.markov.tallies import PathLayout

START = "start"
"""What a path's first point has in place of a move."""

# A path ends here, since a plot can show no more.
_STEPS_SHOWN = 10_000


class History:
    """Steps some new paths as far as can be shown, and keeps each move with its time and state."""

    def __init__(self, layout: PathLayout, stepper: MarkovStepper, paths: Floats) -> None:
        self._dynamics = layout.dynamics
        state = layout.step.state_rows
        rows = [layout.clock_row, *range(state.start, state.stop)]
        points, moves = [paths[rows]], [np.full(paths.shape[1], -1)]
        most = min(limits.SAMPLED_VALUES // points[0].size, _STEPS_SHOWN)

        def note(running: Floats, weights: Floats, chosen: Ints) -> Ints:
            moves[-1][lanes] = chosen
            return chosen

        while (lanes := np.flatnonzero(paths[STOPPED] == 0)).size and len(points) <= most:
            running = np.take(paths, lanes, axis=1)
            moves.append(np.empty_like(moves[0]))
            stepper.step(running, note)
            paths[:, lanes] = running
            points.append(paths[rows])
        self._points, self._moves = np.array(points), np.array(moves)
        self._counts = np.nan_to_num(paths[COUNT]).astype(int)

    def path(self, lane: int) -> dict[str, Any]:
        """As plain data. In continuous time it has its start, and the `duration` that it spans."""
        dynamics = self._dynamics
        shown = slice(0 if dynamics.is_timed else 1, self._counts[lane] + 1)
        times, *states = self._points[shown, :, lane].T.tolist()
        moves = self._moves[shown, lane]
        path = {
            "times": times if dynamics.is_timed else list(map(int, times)),
            "moves": [dynamics.moves[move].name if move >= 0 else START for move in moves],
            "states": {each.name: row for each, row in zip(dynamics.state, states, strict=True)},
        }
        return path | ({"duration": float(self._points[-1, 0, lane])} if dynamics.is_timed else {})
