"""The value of each listed state at each time before a horizon, and the paths that it steers.

Time is cut into cells, which shrink toward the horizon and toward each clock, where values change
fastest. A cell's values are those of a chain whose cell ends at random, after that long on average.
That is Euler's implicit step, so it holds for rates of any sizes, and needs no subtraction. A cell
of one step in discrete time is exact. The cells' error adds variance, and no bias.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rarecast_workers.algorithms.chains.listed.effort import Meter, TooCostly
from rarecast_workers.algorithms.chains.listed.equations import Equations
from rarecast_workers.algorithms.chains.listed.network import Network
from rarecast_workers.algorithms.chains.listed.steered_paths import PAID, Guide, Walker
from rarecast_workers.algorithms.chains.listed.steering import Steering
from rarecast_workers.algorithms.chains.question import SMALLEST, Question
from rarecast_workers.numerics.compiled import Flags, Floats, Ints

# A grid of `fineness` n has n cells of each width, and its widest are 1 / (8 n) of the time.
_WIDEST_OVER_FINENESS = 8
_LEAST_FINENESS = 4
# The narrowest cell is short beside the fastest move, and has been halved at least this often.
_LEAST_HALVINGS, _MOST_HALVINGS = 3, 40
# Sweeps that pass for converged at this would need more loops in a cell than a path may take.
_TOLERANCE = 1e-7
# The cost model's prices of a step with no equations, and of a cell with them.
_NANOSECONDS_A_STEP = 1e4
_SWEEPS_A_CELL = 150
_NANOSECONDS_A_TERM = 3


class _Cells(NamedTuple):
    """Some cells in a row, of one width."""

    width: float
    number: int


@dataclass(frozen=True, kw_only=True)
class HorizonSteering(Steering):
    guide: Guide
    payoffs: Floats

    @property
    def cells(self) -> int:
        return self.guide.cell_ends.size

    def _walked(self, walker: Walker, starts: Ints) -> Floats:
        ends, weights = walker.walk(self.guide, starts, np.zeros_like(starts))
        return weights * np.where(ends == PAID, 1.0, self.payoffs[ends])


def up_to_the_horizon(
    question: Question, network: Network, is_lost: Flags, fineness: int, meter: Meter
) -> HorizonSteering:
    """Its grid is as near that `fineness` as fits."""
    times = [0.0, *question.clocks, question.horizon]
    segments = _grid(question, network, times, fineness, meter)
    is_known = np.isfinite(network.payoffs_at_horizon)
    payoffs = np.where(is_known, network.payoffs_at_horizon, 0.0)
    # A column for what a path earns, and one for whether it leaves the list.
    values = np.column_stack([np.abs(payoffs), is_lost | ~is_known])
    rewards = np.column_stack([np.abs(network.reward_rates), np.zeros(network.size)])

    count = sum(cells.number for segment in segments for cells in segment)
    table, ends, ticks = np.empty((count, network.size)), np.empty(count), np.zeros(count, bool)
    step = _in_continuous_time if question.is_timed else _in_discrete_time
    for segment, time in zip(segments[::-1], times[:0:-1], strict=True):
        if time < question.horizon:
            values, ticks[count - 1] = values[network.ticks], True
        for cells in segment:
            for steering, earlier in step(network, rewards, values, cells, meter):
                count -= 1
                table[count], ends[count] = steering[:, 0], time
                values, time = earlier, time - cells.width
    is_exact = not question.is_timed and all(
        cells.width == 1 for each in segments for cells in each
    )
    return HorizonSteering(
        network=network,
        values=values[network.starts, 0],
        escapes=values[network.starts, 1],
        largest_value=float(table.max()),
        residual=0.0 if is_exact else math.inf,
        guide=Guide(network.reward_rates, network.is_end, table, ends, ticks, question.is_timed),
        payoffs=payoffs,
    )


def _grid(
    question: Question, network: Network, times: list[float], fineness: int, meter: Meter
) -> list[list[_Cells]]:
    """For each stretch between clocks, its cells from its end back."""
    lengths = [end - start for start, end in pairwise(times)]
    most_cells = meter.effort.numbers // network.size
    if not question.is_timed:
        cost = question.horizon * _cost_of_a_step(network)
        if question.horizon <= most_cells and cost < meter.left / 2:
            return [[_Cells(1.0, int(length))] for length in lengths]
    # Each cell's equations take some sweeps, and those must leave room for a longer list.
    affordable = meter.left / (_SWEEPS_A_CELL * _NANOSECONDS_A_TERM * (network.rates.size + 1))
    while fineness >= _LEAST_FINENESS:
        if question.is_timed:
            shortest = 1 / (fineness * max(network.outflows.max(), 1 / question.horizon))
            grid = [_cells_of_time(length, shortest, fineness) for length in lengths]
        else:
            grid = [_cells_of_steps(int(length), fineness) for length in lengths]
        count = sum(cells.number for segment in grid for cells in segment)
        if count <= most_cells and (count <= affordable or fineness == _LEAST_FINENESS):
            return grid
        fineness //= 2
    raise TooCostly


def _cells_of_time(length: float, shortest: float, fineness: int) -> list[_Cells]:
    if not length:
        return [_Cells(shortest / 2**_MOST_HALVINGS, 1)]
    widest = length / (_WIDEST_OVER_FINENESS * fineness)
    halvings = min(max(math.ceil(math.log2(widest / shortest)), _LEAST_HALVINGS), _MOST_HALVINGS)
    narrow = [_Cells(widest / 2**times, fineness) for times in range(halvings, 0, -1)]
    # With the narrowest taken twice over, those add up to `fineness` of the widest.
    narrow[0] = narrow[0]._replace(number=2 * fineness)
    return [*narrow, _Cells(widest, (_WIDEST_OVER_FINENESS - 1) * fineness)]


def _cells_of_steps(steps: int, fineness: int) -> list[_Cells]:
    widest = max(steps // (_WIDEST_OVER_FINENESS * fineness), 1)
    grid, width = [], 1
    while width < widest:
        grid.append(_Cells(width, fineness))
        steps, width = steps - width * fineness, 2 * width
    number, rest = divmod(steps, widest)
    return [*grid, _Cells(widest, number), *([_Cells(rest, 1)] if rest else [])]


def _in_continuous_time(
    network: Network, rewards: Floats, values: Floats, cells: _Cells, meter: Meter
) -> Iterator[tuple[Floats, Floats]]:
    """For each cell back in time, the values to steer by and those at its start."""
    equations = Equations(network, network.is_end, 1 / cells.width, meter)
    factors = np.where(network.is_end, 1.0, 1 / cells.width)[:, None]
    for _ in range(cells.number):
        values = equations.solve(rewards + factors * values, values, _TOLERANCE)
        yield values, values


def _in_discrete_time(
    network: Network, rewards: Floats, values: Floats, cells: _Cells, meter: Meter
) -> Iterator[tuple[Floats, Floats]]:
    """The same. After each step, a cell of w steps ends with probability 1 / w."""
    width, is_end = cells.width, network.is_end[:, None]
    equations = Equations(network, network.is_end, 1 / (width - 1), meter) if width > 1 else None
    for _ in range(cells.number):
        meter.spend(_cost_of_a_step(network))
        later, ahead = values, network.matrix @ values
        if equations:
            right = np.where(is_end, later, (width * rewards + ahead) / (width - 1))
            values = equations.solve(right, later, _TOLERANCE)
            yield values * (1 - 1 / width) + later / width, values
        else:
            values = np.where(is_end, later, rewards + ahead)
            values[values < SMALLEST] = 0
            yield later, values


def _cost_of_a_step(network: Network) -> float:
    return _NANOSECONDS_A_STEP + _NANOSECONDS_A_TERM * (network.rates.size + 4 * network.size)
