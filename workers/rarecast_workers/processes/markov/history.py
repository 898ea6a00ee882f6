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
        everyone = np.arange(paths.shape[1])
        # Only the paths that still run are noted, since a few may run far longer than the rest.
        owners, points, moves = [everyone], [paths[rows]], [np.full(everyone.size, -1)]
        most = min(limits.SAMPLED_VALUES // points[0].size, _STEPS_SHOWN)

        def note(running: Floats, weights: Floats, chosen: Ints) -> Ints:
            moves[-1][:] = chosen
            return chosen

        while (lanes := np.flatnonzero(paths[STOPPED] == 0)).size and len(points) <= most:
            running = np.take(paths, lanes, axis=1)
            moves.append(np.empty_like(lanes))
            stepper.step(running, note)
            paths[:, lanes] = running
            owners.append(lanes)
            points.append(running[rows])
        owner = np.concatenate(owners)
        by_path = np.argsort(owner, kind="stable")
        self._points = np.concatenate(points, axis=1)[:, by_path]
        self._moves = np.concatenate(moves)[by_path]
        self._offsets = np.append(0, np.cumsum(np.bincount(owner)))
        self._counts = np.nan_to_num(paths[COUNT]).astype(int)

    def path(self, lane: int) -> dict[str, Any]:
        """As plain data. In continuous time it has its start, and the `duration` that it spans."""
        dynamics = self._dynamics
        start, end = self._offsets[lane : lane + 2].tolist()
        shown = slice(start + (not dynamics.is_timed), min(start + self._counts[lane] + 1, end))
        times, *states = self._points[:, shown].tolist()
        moves = self._moves[shown].tolist()
        path = {
            "times": times if dynamics.is_timed else list(map(int, times)),
            "moves": [dynamics.moves[move].name if move >= 0 else START for move in moves],
            "states": {each.name: row for each, row in zip(dynamics.state, states, strict=True)},
        }
        return path | ({"duration": float(self._points[0, end - 1])} if dynamics.is_timed else {})
