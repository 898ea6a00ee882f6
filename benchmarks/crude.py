"""Crude sampling through `rarecast.estimate`, beside vectorised NumPy, on one core."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import rarecast
from benchmarks.timing import on_one_core, timed

ROUNDS = 5
NUMPY_BLOCKS = (2**10, 2**12, 2**14, 2**16)

# From the reliability problem repository of TNO, as problem 8.
RP8_LAWS = [(120, 12)] * 4 + [(50, 10), (40, 8)]
RP8_WEIGHTS = np.array([1, 2, 2, 1, -5, -5.0])
RP8_LOG_SD = np.sqrt([math.log1p((sd / mean) ** 2) for mean, sd in RP8_LAWS])[:, None]
RP8_LOG_MEAN = np.log([mean for mean, _ in RP8_LAWS])[:, None] - RP8_LOG_SD**2 / 2

CAPITAL, PREMIUM_RATE, CLAIMS_A_YEAR = 10, 24, 20
FIXINGS, RATE, VOLATILITY = 12, 0.05, 0.2


def rp8_in_plain_numpy(rng: np.random.Generator, n: int) -> float:
    x = rng.lognormal(RP8_LOG_MEAN[:, 0], RP8_LOG_SD[:, 0], (n, 6))
    return np.count_nonzero(x @ RP8_WEIGHTS < 0)


def rp8_in_numpy(rng: np.random.Generator, n: int) -> float:
    x = rng.standard_normal((6, n))
    x *= RP8_LOG_SD
    x += RP8_LOG_MEAN
    return np.count_nonzero(RP8_WEIGHTS @ np.exp(x, out=x) < 0)


def ruin_in_numpy(rng: np.random.Generator, n: int) -> float:
    """Claim by claim over the paths still running: faster than padding every path to one length."""
    clock, paid, ruined = np.zeros(n), np.zeros(n), 0
    while clock.size:
        clock += rng.standard_exponential(clock.size) / CLAIMS_A_YEAR
        paid += rng.standard_exponential(clock.size)
        running = clock <= 1
        fatal = running & (paid > CAPITAL + PREMIUM_RATE * clock)
        ruined += np.count_nonzero(fatal)
        running ^= fatal
        if not running.all():
            clock, paid = clock[running], paid[running]
    return ruined


def ruin_in_padded_numpy(rng: np.random.Generator, n: int) -> float:
    """Every path padded to the most claims in the block."""
    counts = rng.poisson(CLAIMS_A_YEAR, n)
    dates = rng.standard_exponential((n, counts.max() + 1)).cumsum(axis=1)
    dates /= dates[np.arange(n), counts][:, None]
    paid = rng.standard_exponential(dates.shape).cumsum(axis=1)
    return np.count_nonzero(((paid > CAPITAL + PREMIUM_RATE * dates) & (dates < 1)).any(axis=1))


def asian_in_plain_numpy(rng: np.random.Generator, n: int) -> float:
    drift, sd = (RATE - VOLATILITY**2 / 2) / FIXINGS, VOLATILITY / math.sqrt(FIXINGS)
    prices = 100 * np.exp(rng.normal(drift, sd, (n, FIXINGS)).cumsum(axis=1))
    return math.exp(-RATE) * np.maximum(prices.mean(axis=1) - 100, 0).sum()


def asian_in_numpy(rng: np.random.Generator, n: int) -> float:
    logs = rng.standard_normal((FIXINGS, n))
    logs *= VOLATILITY / math.sqrt(FIXINGS)
    logs += (RATE - VOLATILITY**2 / 2) / FIXINGS
    for row in range(1, FIXINGS):
        logs[row] += logs[row - 1]
    means = np.exp(logs, out=logs).mean(axis=0)
    return 100 * math.exp(-RATE) * np.maximum(means - 1, 0).sum()


Peer = Callable[[np.random.Generator, int], float]


@dataclass
class Work:
    name: str
    model: dict[str, Any]
    estimate: dict[str, str]
    samples: int
    peers: dict[str, Peer]


WORK = [
    Work(
        "RP8",
        {
            f"x{i}": {"type": "lognormal", "mean": m, "sd": s}
            for i, (m, s) in enumerate(RP8_LAWS, 1)
        },
        {"probability": "x1 + 2*x2 + 2*x3 + x4 - 5*x5 - 5*x6 < 0"},
        2**24,
        {"plain": rp8_in_plain_numpy, "tuned": rp8_in_numpy},
    ),
    Work(
        "Asian option, 12 fixings",
        {
            "S": {
                "type": "geometric_brownian",
                "start": 100,
                "drift": RATE,
                "volatility": VOLATILITY,
                "horizon": 1,
                "steps": FIXINGS,
            }
        },
        {"mean": f"exp(-{RATE}) * max(mean(S) - 100, 0)"},
        2**23,
        {"plain": asian_in_plain_numpy, "tuned": asian_in_numpy},
    ),
    Work(
        "One-year ruin, 20 claims expected",
        {
            "R": {
                "type": "surplus",
                "capital": CAPITAL,
                "premium_rate": PREMIUM_RATE,
                "rate": CLAIMS_A_YEAR,
                "claims": {"type": "exponential", "rate": 1},
                "horizon": 1,
            }
        },
        {"probability": "min(R) < 0"},
        2**22,
        {"plain": ruin_in_padded_numpy, "tuned": ruin_in_numpy},
    ),
]


def peer_mean(peer: Peer, block: int, samples: int) -> float:
    rng = np.random.Generator(np.random.SFC64(1))
    return sum(peer(rng, block) for _ in range(samples // block)) / samples


def compare(work: Work) -> None:
    job = {"model": work.model, "estimate": work.estimate, "method": "crude", "seed": 1}
    job["stop"] = {"samples": work.samples}
    peer_samples = work.samples // 8
    ours, theirs = math.inf, dict.fromkeys(work.peers, math.inf)
    for _ in range(ROUNDS):
        seconds, result = timed(rarecast.estimate, job)
        ours = min(ours, seconds / work.samples)
        for name, peer in work.peers.items():
            for block in NUMPY_BLOCKS:
                seconds, mean = timed(peer_mean, peer, block, peer_samples)
                theirs[name] = min(theirs[name], seconds / peer_samples)
                if abs(mean - result.estimate) > 5 * 3 * result.std_error:
                    raise SystemExit(f"{work.name}: NumPy gives {mean}, not {result.estimate}")
    for name, peer_time in theirs.items():
        times = f"{ours * 1e9:.1f} | {peer_time * 1e9:.0f} ({name}) | {peer_time / ours:.1f}"
        print(f"| {work.name} | {times} |", flush=True)


if __name__ == "__main__":
    on_one_core()
    print("| job | Rarecast, ns a sample | NumPy, ns a sample | ratio |\n| --- | --- | --- | --- |")
    for each in WORK:
        compare(each)
