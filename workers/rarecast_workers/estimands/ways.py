"""Scenarios of a system that moves from state to state: whole paths, and the likeliest way.

Paths into a rare event differ mostly in their detours, such as a failure that was repaired. So each
has its loops erased (Lawler 1980), and the likeliest way is the list of moves that is left most
often. Where paths are so varied that no two agree, it is the shortest, and its share says so.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarecast_spec.results.result import TimedMove, Way
from rarecast_workers.estimands.scenarios import DRAWS, MOST_NUMBERS, ScenarioKey, ScenarioSample
from rarecast_workers.numerics.compiled import Floats

START = "start"
"""What a path's first point has in place of a move."""

# Part of a draw is left for whatever else it shows.
_MOST_NUMBERS_A_PATH = MOST_NUMBERS * 9 // 10


@dataclass(frozen=True)
class Trace:
    """One path: its start, and then each move with its time and the state that it led to."""

    components: Sequence[str]
    times: Floats
    moves: Sequence[str]
    states: Floats
    """A row a point and a column a component."""

    @property
    def _most_points(self) -> int:
        return _MOST_NUMBERS_A_PATH // (len(self.components) + 2)

    def as_data(self) -> dict[str, Any]:
        """In the form that results and plots show. Of a long path, its end."""
        last = slice(-self._most_points, None)
        return {
            "times": self.times[last].tolist(),
            "moves": list(self.moves[last]),
            "states": dict(zip(self.components, self.states[last].T.tolist(), strict=True)),
        }

    def without_loops(self) -> list[int]:
        """The points of the moves that leave each state on the way for the last time."""
        # Adding 0 makes -0.0 the same key as 0.0.
        keys = [row.tobytes() for row in self.states + 0.0]
        last_visit = {key: point for point, key in enumerate(keys)}
        kept, point = [], last_visit[keys[0]] + 1
        while point < len(keys):
            kept.append(point)
            point = last_visit[keys[point]] + 1
        return kept

    def as_way(self, entry: str, share: float) -> Way:
        """Of a long way, its end."""
        points = self.without_loops()[-self._most_points :]
        moves = [
            TimedMove(time=self.times[point], move=self.moves[point], state=self._state(point))
            for point in points
        ]
        start = self._state(points[0] - 1 if points else 0)
        return Way(entry=entry, share=share, start=start, moves=moves)

    def _state(self, point: int) -> dict[str, float]:
        return dict(zip(self.components, self.states[point].tolist(), strict=True))


def scenarios_of(
    entry: str, traces: Sequence[Trace], means: Mapping[ScenarioKey, float]
) -> ScenarioSample:
    """The scenarios from equally likely paths of one entry into the event, in random order."""
    if not traces:
        return ScenarioSample()
    alike = defaultdict(list)
    for trace in traces:
        points = trace.without_loops()
        moves = tuple(trace.moves[point] for point in points)
        alike[moves, trace.states[points].tobytes()].append(trace)
    way = max(alike, key=lambda way: (len(alike[way]), -len(way[0])))
    likeliest = alike[way][0].as_way(entry, len(alike[way]) / len(traces))
    draws = [(0.0, {entry: trace.as_data()}) for trace in traces[:DRAWS]]
    return ScenarioSample(draws, {key: np.float64(means[key]) for key in means}, 1.0, likeliest)
