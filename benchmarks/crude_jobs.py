"""Five jobs for crude sampling, each also as NumPy code: as usually written, and tuned."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

# From the reliability problem repository of TNO, as problem 8.
RP8_LAWS = [(120, 12)] * 4 + [(50, 10), (40, 8)]
RP8_WEIGHTS = np.array([1, 2, 2, 1, -5, -5.0])
RP8_LOG_SD = np.sqrt([math.log1p((sd / mean) ** 2) for mean, sd in RP8_LAWS])[:, None]
RP8_LOG_MEAN = np.log([mean for mean, _ in RP8_LAWS])[:, None] - RP8_LOG_SD**2 / 2

CAPITAL, PREMIUM_RATE, CLAIMS_A_YEAR = 10, 24, 20
FIXINGS, RATE, VOLATILITY = 12, 0.05, 0.2
STEPS, CLAIMS_IN_TOTAL = 50, 30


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


def wells_in_plain_numpy(rng: np.random.Generator, n: int) -> float:
    x = np.full(n, -1.0)
    for _ in range(STEPS):
        x += (x - x * x * x) / STEPS + 0.5 * rng.normal(0, STEPS**-0.5, n)
    return np.count_nonzero(x > 0)


def wells_in_numpy(rng: np.random.Generator, n: int) -> float:
    x, spare = np.full(n, -1.0), np.empty(n)
    for _ in range(STEPS):
        np.multiply(x, x, out=spare)
        spare *= -1 / STEPS
        spare += 1 + 1 / STEPS
        x *= spare
        rng.standard_normal(out=spare)
        spare *= 0.5 * STEPS**-0.5
        x += spare
    return np.count_nonzero(x > 0)


def total_in_plain_numpy(rng: np.random.Generator, n: int) -> float:
    owners = np.repeat(np.arange(n), rng.poisson(CLAIMS_IN_TOTAL, n))
    return np.count_nonzero(np.bincount(owners, rng.lognormal(0, 1, owners.size), n) > 100)


def total_in_numpy(rng: np.random.Generator, n: int) -> float:
    """`reduceat` would misread a year with no claim, which has a chance of 1e-13."""
    counts = rng.poisson(CLAIMS_IN_TOTAL, n)
    ends = counts.cumsum()
    claims = rng.standard_normal(ends[-1])
    return np.count_nonzero(np.add.reduceat(np.exp(claims, out=claims), ends - counts) > 100)


Peer = Callable[[np.random.Generator, int], float]


@dataclass
class Work:
    name: str
    model: dict[str, Any]
    estimate: dict[str, str]
    samples: int
    plain: Peer
    tuned: Peer
    draws: dict[str, int]
    """The random numbers that a sample cannot do without."""

    @property
    def job(self) -> dict[str, Any]:
        job = {"model": self.model, "estimate": self.estimate, "method": "crude", "seed": 1}
        return job | {"stop": {"samples": self.samples}}


WORK = [
    Work(
        "RP8, six lognormals",
        {
            f"x{i}": {"type": "lognormal", "mean": m, "sd": s}
            for i, (m, s) in enumerate(RP8_LAWS, 1)
        },
        {"probability": "x1 + 2*x2 + 2*x3 + x4 - 5*x5 - 5*x6 < 0"},
        2**24,
        rp8_in_plain_numpy,
        rp8_in_numpy,
        {"normal": 6},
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
        asian_in_plain_numpy,
        asian_in_numpy,
        {"normal": FIXINGS},
    ),
    Work(
        "one-year ruin, 20 claims expected",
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
        ruin_in_padded_numpy,
        ruin_in_numpy,
        {"exponential": 2 * CLAIMS_A_YEAR},
    ),
    Work(
        "SDE, 50 Euler steps",
        {
            "X": {
                "type": "sde",
                "start": -1,
                "drift": "x - x^3",
                "diffusion": 0.5,
                "horizon": 1,
                "steps": STEPS,
            }
        },
        {"probability": "final(X) > 0"},
        2**22,
        wells_in_plain_numpy,
        wells_in_numpy,
        {"normal": STEPS},
    ),
    Work(
        "total of 30 expected lognormal claims",
        {
            "L": {
                "type": "compound_poisson",
                "rate": CLAIMS_IN_TOTAL,
                "jumps": {"type": "lognormal", "log_mean": 0, "log_sd": 1},
                "horizon": 1,
            }
        },
        {"probability": "final(L) > 100"},
        2**22,
        total_in_plain_numpy,
        total_in_numpy,
        {"normal": CLAIMS_IN_TOTAL + 1},
    ),
]
