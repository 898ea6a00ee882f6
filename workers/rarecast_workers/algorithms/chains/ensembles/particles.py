"""What a weighted ensemble's particles do in one round: earn, and then move."""

from typing import NamedTuple

import numpy as np

from rarecast_workers.numerics.compiled import Floats, Ints, borrowing_kernel, kernel

STOPS, PAYOFF, PAYOFF_AT_HORIZON, REWARD_RATE, PAUSE, FIRST_RATE = range(6)
"""The rows of what is evaluated of a state. Each move's rate follows."""

WEIGHT, TIME, TICKS, IS_HOME = range(4)
"""The rows of what a particle is besides its state."""

SPENT, ENDING, EARNED, MOVING, WAITING, TOTAL_RATE, LIMIT = range(7)
"""The rows of a round's outcome.

They are a particle's weight times the mean time that it stays, the part of its weight that stops,
and what it earns; the weight of a move of rate 1, and that of no move; and the longest that it may
wait.
"""


class Timing(NamedTuple):
    clocks: Floats
    """The last is the horizon."""
    is_timed: bool
    drifts: bool


@kernel
def settle(values: Floats, moves: int, marks: Floats, timing: Timing, outcome: Floats) -> int:
    """Fills in the outcome. Returns a lane at which some formula is not valid, or -1."""
    clocks, is_timed, drifts = timing
    totals, lowest = outcome[TOTAL_RATE], np.zeros(marks.shape[1])
    for move in range(moves):
        for lane in range(totals.size):
            totals[lane] += values[FIRST_RATE + move, lane]
            lowest[lane] = min(lowest[lane], values[FIRST_RATE + move, lane])
    for lane in range(totals.size):
        weight, total, ticks = marks[WEIGHT, lane], totals[lane], int(marks[TICKS, lane])
        if values[STOPS, lane] == 1:
            outcome[ENDING, lane], outcome[EARNED, lane] = weight, weight * values[PAYOFF, lane]
        elif values[STOPS, lane] != 0:
            return lane
        elif not marks[IS_HOME, lane]:
            to_the_clock = clocks[ticks] - marks[TIME, lane]
            limit = values[PAUSE, lane] if values[PAUSE, lane] < to_the_clock else to_the_clock
            can_go_on = total > 0 or (is_timed and limit < np.inf)
            if limit and not (lowest[lane] == 0 and total < np.inf and can_go_on):
                return lane
            stay, unmoved = (1.0, 0.0) if limit else (0.0, 1.0)
            if limit and is_timed:
                exponent = -total * limit
                stay = (
                    (-np.expm1(exponent) / total if total else limit)
                    if exponent > -40
                    else 1 / total
                )
                unmoved = np.exp(exponent) if exponent > -700 else 0.0
            spent, waiting = weight * stay, weight * unmoved
            earned = spent * values[REWARD_RATE, lane] if spent else 0.0
            # Unless something drifts, the wait for the horizon needs no round of its own.
            if waiting and ticks == clocks.size - 1 and to_the_clock == (0 if drifts else limit):
                earned += waiting * values[PAYOFF_AT_HORIZON, lane]
                outcome[ENDING, lane], waiting = waiting, 0.0
            outcome[SPENT, lane], outcome[EARNED, lane] = spent, earned
            outcome[MOVING, lane] = spent if is_timed or not spent else spent / total
            outcome[WAITING, lane], outcome[LIMIT, lane] = waiting, limit
        if not np.isfinite(outcome[EARNED, lane]):
            return lane
    return -1


@borrowing_kernel
def descend(
    parents: tuple[Floats, Floats, Floats, Floats],
    changes: tuple[Ints, Ints, Ints],
    drifting: tuple[Ints, Floats],
    timing: Timing,
    chosen: tuple[Ints, Ints, Floats],
    children: tuple[Floats, Floats],
) -> int:
    """Moves each child, which is a copy of its parent. Returns a parent that leads to NaN, or -1.

    A move's time is drawn given that it comes within its parent's limit.
    """
    old_marks, outcome, new_values, home = parents
    firsts, rows, sources = changes
    drifting_rows, drift_rates = drifting
    lanes, moves, uniforms = chosen
    states, marks = children
    clocks, wait = timing.clocks, firsts.size - 3
    for child in range(lanes.size):
        lane, move = lanes[child], moves[child]
        time, ticks = old_marks[TIME, lane], int(old_marks[TICKS, lane])
        hold, total = outcome[LIMIT, lane], outcome[TOTAL_RATE, lane]
        reaches_the_clock = move == wait and hold == clocks[ticks] - time
        is_tick = reaches_the_clock and ticks < clocks.size - 1
        if move < wait and timing.is_timed:
            chance = outcome[SPENT, lane] / old_marks[WEIGHT, lane] * total
            hold = -np.log1p(-min(chance, 1.0) * uniforms[child]) / total
        elif move < wait:
            hold = 1.0
        if move < wait or is_tick:
            for which in (wait + 1, wait + 1) if is_tick else (wait, move):
                for item in range(firsts[which], firsts[which + 1]):
                    states[rows[item], child] = new_values[sources[item], lane]
                    if np.isnan(states[rows[item], child]):
                        return int(lane)
        for item in range(drifting_rows.size):
            states[drifting_rows[item], child] += hold * drift_rates[item, lane]
        marks[TIME, child] = clocks[ticks] if reaches_the_clock else min(time + hold, clocks[ticks])
        marks[TICKS, child] = ticks + is_tick
        is_home = home.size > 0
        for row in range(home.size):
            is_home &= states[row, child] == home[row, 0]
        marks[IS_HOME, child] = is_home
    return -1
