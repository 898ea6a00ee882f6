"""One step of a splitting chain on the rare ruin job, beside a loop written for that one model."""

import math
from functools import partial

import numba
import numpy as np

import rarecast
from benchmarks.timing import best_of, heading, on_one_core, row
from rarecast_workers.noise.poisson import date_step
from tests.exact import RARE_RUIN, job

STEPS = 50_000_000
CAPITAL, PREMIUM_RATE, RATE, CLAIM = (
    RARE_RUIN["R"][key] for key in ("capital", "premium_rate", "rate", "claims")
)


@numba.njit
def uniform(state: np.ndarray) -> float:
    """By SFC64."""
    a, b, c = state[0], state[1], state[2]
    bits = a + b + state[3]
    state[0], state[1] = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
    state[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
    state[3] += np.uint64(1)
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


@numba.njit
def insert(dates: np.ndarray, count: int, date: float) -> None:
    while count and dates[count - 1] > date:
        dates[count] = dates[count - 1]
        count -= 1
    dates[count] = date


@numba.njit(fastmath=True)
def chain(
    state: np.ndarray, level: float, onward: float, keep: float, step: float, steps: int
) -> float:
    """Rarecast's own move, for one chain that stays below `level`: its share below `onward`."""
    dates, moved = np.zeros(64), np.zeros(64)
    count = math.ceil((CAPITAL - min(level, CAPITAL)) / CLAIM)
    lowest, hits, none = CAPITAL - CLAIM * count + 0.0, 0, math.exp(-(1 - keep) * RATE)
    for _ in range(steps):
        kept = 0
        for old in range(count):
            luck = uniform(state)
            if luck < keep:
                date = abs(dates[old] + luck / keep * 2 * step - step)
                insert(moved, kept, min(date, 2 - date))
                kept += 1
        product = uniform(state)
        while product > none:
            insert(moved, kept, uniform(state))
            kept += 1
            product *= uniform(state)
        proposed = CAPITAL + 0.0
        for n in range(kept):
            proposed = min(proposed, CAPITAL + PREMIUM_RATE * moved[n] - CLAIM * (n + 1))
        if proposed <= level:
            count, lowest = kept, proposed
            for n in range(kept):
                dates[n] = moved[n]
        hits += lowest <= onward
    return hits / steps


def by_hand(levels: list[float], keeps: list[float]) -> float:
    """It keeps no survivors and makes no error bar, as Rarecast must."""
    state = np.random.SeedSequence(1).generate_state(4, np.uint64)
    return math.prod(
        chain(state, level, onward, keep, date_step(keep, RATE, 1), STEPS // len(levels))
        for level, onward, keep in zip([math.inf, *levels], levels, keeps, strict=False)
    )


if __name__ == "__main__":
    on_one_core()
    data = job(RARE_RUIN, {"probability": "min(R) <= 0"}, "splitting", samples=STEPS)
    result = rarecast.estimate(data)
    loop = partial(by_hand, result.method.levels, result.method.keep)
    if abs(loop() / result.estimate - 1) > 10 * result.relative_error:
        raise SystemExit(f"the loop gives {loop()}, not {result.estimate}")
    ours, theirs = best_of(partial(rarecast.estimate, data), loop)
    ours, theirs = 1e9 * ours / result.samples, 1e9 * theirs / STEPS
    heading("ns a step", "Rarecast", "numba loop", "times as long")
    row("rare ruin, by particles", f"{ours:.0f}", f"{theirs:.0f}", f"{ours / theirs:.1f}")
