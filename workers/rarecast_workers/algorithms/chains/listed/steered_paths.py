"""Paths over listed states, steered by a value function v.

In state x, with reward rate r(x) and rates q(x, y), a path either takes the reward and ends, or
moves. It does so in proportion to |r(x)| and to q(x, y) v(y), and its weight is the likelihood
ratio (von Neumann and Ulam's absorption estimator; L'Ecuyer and Tuffin 2008). With a horizon, v is
constant within each cell of a grid of times. In continuous time those options then come at their
own sizes over v(x) as rates, and the ratio takes in the holding times.

It is unbiased for any v that is 0 only where nothing can be earned. The exact v leaves no variance.
"""

import math
from typing import NamedTuple

import numpy as np

from rarecast_workers.algorithms.chains.listed.network import Network
from rarecast_workers.numerics.compiled import (
    Flags,
    Floats,
    Ints,
    borrowing_kernel,
    inlined,
)
from rarecast_workers.streams import Stream

PAID = -1
"""The row of a path that has taken a reward, or that has none left to take."""
MOST_MOVES = 10_000_000
"""A path takes about a tenth of a second to make so many, and is then given up."""

# Variates drawn at once: enough to hide the calls from Python, and few enough to stay in cache.
_BATCH = 4096
# The items of what the kernel keeps from one batch of variates to the next.
_PATH, _USED, _MOVES, _ALL_MOVES, _CUT_SHORT, _TIME, _LOG_RATIO = range(7)


class Guide(NamedTuple):
    """What paths earn and are steered by. Each array has an item a state."""

    reward_rates: Floats
    is_end: Flags
    """Whether a path that arrives there goes no further."""
    values: Floats
    """It has a row for each table that a path may be given, or for each cell of time."""
    cell_ends: Floats = np.empty(0)
    cell_ticks: Flags = np.empty(0, dtype=bool)
    """Whether the clock ticks at the end of each cell."""
    is_timed: bool = False
    """Whether holding times are drawn."""


class Walker:
    """Steers paths through one network. It holds buffers, so it belongs to one thread."""

    def __init__(self, network: Network, stream: Stream) -> None:
        self._links = network.firsts, network.targets, network.rates, network.ticks
        self._stream = stream
        self._variates = np.empty((2, _BATCH))
        # For each pair of variates, the edge that they chose or -1, and the time.
        self._log = np.empty((2, _BATCH))
        self._state = np.zeros(_LOG_RATIO + 1)
        self._state[_USED] = _BATCH
        self.logs: list[Floats] | None = None
        """If it is set, it gains the edges that are taken and their times, in two rows."""

    @property
    def moves(self) -> float:
        """How many all its paths have made."""
        return float(self._state[_ALL_MOVES])

    @property
    def cut_short(self) -> int:
        return int(self._state[_CUT_SHORT])

    def give_up(self, paths: int) -> None:
        """Counts that many more as cut short."""
        self._state[_CUT_SHORT] += paths

    def walk(self, guide: Guide, rows: Ints, tables: Ints) -> tuple[Ints, Floats]:
        """Where paths from those rows end, and their weights. One that is `PAID` has its reward."""
        paths = rows.copy(), tables.copy(), np.ones(rows.size)
        state = self._state
        state[_PATH] = 0
        while state[_PATH] < rows.size:
            if state[_USED] == _BATCH:
                self._stream.uniform(self._variates[0])
                self._stream.exponential(self._variates[1])
                state[_USED] = 0
            first = int(state[_USED])
            _advance(self._links, guide, paths, self._variates, state, self._log)
            if self.logs is not None:
                log = self._log[:, first : int(state[_USED])]
                self.logs.append(log[:, log[0] >= 0])
        return paths[0], paths[2]


@inlined
def _sums(
    firsts: Ints, targets: Ints, rates: Floats, row: int, values: Floats
) -> tuple[float, float]:
    """The total of a state's rates, and of each times its target's value."""
    outflow = worth = 0.0
    for edge in range(np.uint64(firsts[row]), np.uint64(firsts[row + 1])):
        outflow += rates[edge]
        worth += rates[edge] * values[np.uint64(targets[edge])]
    return outflow, worth


@inlined
def _edge_at(
    firsts: Ints, targets: Ints, rates: Floats, row: int, values: Floats, place: float
) -> int:
    """The edge whose part of that worth holds `place`, or -1 for a place below 0."""
    chosen = -1
    for edge in range(firsts[row], firsts[row + 1]):
        part = rates[np.uint64(edge)] * values[np.uint64(targets[np.uint64(edge)])]
        chosen = edge if (place >= 0) & (part > 0) else chosen
        place -= part
    return chosen


@borrowing_kernel
def _advance(
    links: tuple[Ints, Ints, Floats, Ints],
    guide: Guide,
    paths: tuple[Ints, Ints, Floats],
    variates: Floats,
    state: Floats,
    log: Floats,
) -> None:
    """Moves one path after another, until all have ended or the variates are used up."""
    firsts, targets, rates, ticks = links
    rows, tables, weights = paths
    reward_rates, is_end, values, cell_ends, cell_ticks, is_timed = guide
    path, used = int(state[_PATH]), int(state[_USED])
    moves, time, log_ratio = state[_MOVES], state[_TIME], state[_LOG_RATIO]
    while path < rows.size and used < _BATCH:
        row, table, weight = rows[path], tables[path], weights[path]
        hazard, has_ended = variates[1, used], False
        log[0, used] = -1
        while True:
            if cell_ends.size and time >= cell_ends[table]:
                row = ticks[row] if cell_ticks[table] else row
                table += 1
                has_ended = table == cell_ends.size or is_end[row]
                if has_ended:
                    break
                continue
            reward = reward_rates[row]
            outflow, worth = _sums(firsts, targets, rates, row, values[table])
            total, scale = abs(reward) + worth, values[table, row]
            if not (scale if is_timed else total):
                row, weight, has_ended = PAID, 0.0, True
                break
            if is_timed:
                pace, left = total / scale, cell_ends[table] - time
                waits = hazard >= pace * left
                hold = left if waits else hazard / pace
                log_ratio += (pace - outflow) * hold
                if waits:
                    hazard, time = hazard - pace * left, cell_ends[table]
                    continue
                time += hold
            else:
                scale, time = total / outflow, time + 1
            place = variates[0, used] * total - abs(reward)
            edge = _edge_at(firsts, targets, rates, row, values[table], place)
            if edge < 0:
                row, weight, has_ended = PAID, weight * math.copysign(scale, reward), True
                break
            row, moves = targets[edge], moves + 1
            weight *= scale / values[table, row]
            has_ended = is_end[row]
            log[0, used], log[1, used] = edge, time
            break
        used += 1
        if moves >= MOST_MOVES and not has_ended:
            row, weight, has_ended = PAID, 0.0, True
            state[_CUT_SHORT] += 1
        rows[path], tables[path], weights[path] = row, table, weight
        if has_ended:
            weights[path] *= math.exp(log_ratio) if weight else 0.0
            state[_ALL_MOVES] += moves
            path, moves, time, log_ratio = path + 1, 0.0, 0.0, 0.0
    state[_PATH], state[_USED] = path, used
    state[_MOVES], state[_TIME], state[_LOG_RATIO] = moves, time, log_ratio
