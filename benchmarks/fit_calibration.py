"""How often a fit's intervals hold, its checks doubt the truth, and its rare levels are passed."""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import rarecast
from benchmarks.timing import heading, row

Draw = Callable[[Any, np.random.Generator], tuple[np.ndarray, dict[str, Any]]]
"""From a true law to some values, and the settings that describe them."""


def complete(size, truth, random):
    return truth.rvs(size, random_state=random), {}


def peaks(truth, random):
    return truth.rvs(100, random_state=random), {"deductible": 0}


def lives(truth, random):
    """Units that entered service at even times, of which about 4 in 5 still work."""
    life, age = truth.rvs(100, random_state=random), random.uniform(0, truth.ppf(0.45), 100)
    return np.minimum(life, age), {"observed": life <= age}


def inspections(truth, random):
    gap = truth.median() / 3
    passed = np.minimum(truth.rvs(200, random_state=random) // gap, 5)
    return passed * gap, {"upper": np.where(passed < 5, (passed + 1) * gap, np.inf)}


def policies(truth, random):
    """Limits differ by policy, and a tenth of the losses are below their policy's deductible."""
    losses = truth.rvs(500, random_state=random)
    deductibles = random.choice(truth.ppf([0.02, 0.08, 0.2]), 500)
    limits = random.choice([*truth.ppf([0.9, 0.97]), np.inf], 500)
    kept = losses >= deductibles
    cuts = {"deductible": deductibles[kept], "limit": limits[kept]}
    return np.minimum(losses, limits)[kept], cuts


class Case(NamedTuple):
    name: str
    family: str | None
    """None fits every family, and takes the one that is recommended."""
    truth: Any
    draw: Draw


def maxima(size: int, shape: float, family: str | None = "gev") -> Case:
    name = f"{size} GEV values, shape {shape}"
    return Case(name, family, stats.genextreme(-shape), partial(complete, size))


CASES = [
    *(maxima(65, shape) for shape in (-0.2, -0.05, 0.1, 0.3)),
    *(maxima(65, shape, family=None) for shape in (-0.2, 0.1)),
    maxima(30, 0.1),
    Case("100 peaks, shape 0.2", "generalized_pareto", stats.genpareto(0.2), peaks),
    Case("20 lognormal values", "lognormal", stats.lognorm(1), partial(complete, 20)),
    Case("100 lives, 80% censored", "weibull", stats.weibull_min(1.5), lives),
    Case("200 lives, 5 inspections", "weibull", stats.weibull_min(1.5), inspections),
    Case("500 losses, cut by policy", "lognormal", stats.lognorm(1.2), policies),
]
PERIODS = (10, 100, 1000)
# A level of 1 in 1,000 then has a chance within about 30% of that, which averages out.
DRAWS = 10_000
DOUBTS = {"tail_too_light", "tail_too_heavy", "negative_values", "poor_fit"}


def trial(number: int, seed: int) -> list[float] | None:
    """Whether each interval holds, whether a check fails, and two levels' true chances."""
    _, family, truth, draw = CASES[number]
    values, cuts = draw(truth, np.random.default_rng([number, seed]))
    asked = {"families": family, "return_periods": PERIODS, "bootstrap": 0, "seed": seed}
    fit = rarecast.fit(values, **asked, **cuts).recommended
    if not fit:
        return None
    # A return level is among the recorded values.
    recorded = np.mean(1 / truth.sf(cuts.get("deductible", -np.inf)))
    holds = [
        level.interval[0] <= truth.isf(1 / (level.at * recorded)) <= level.interval[1]
        for level in fit.return_levels
    ]
    fails_a_check = any(warning.code in DOUBTS for warning in fit.warnings)
    chances = [
        truth.sf(np.quantile(draws(model, seed), 0.999, method="weibull"))
        for model in ({"X": fit.distribution}, fit.uncertain)
    ]
    return [*holds, fails_a_check, *chances]


def draws(model: dict[str, Any], seed: int) -> np.ndarray:
    return np.nan_to_num(rarecast.sample({"model": model, "seed": seed}, DRAWS)["X"], nan=np.inf)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    seeds = range(parser.parse_args().samples)
    intervals = (f"{period:,}-year level" for period in PERIODS)
    heading(
        "data", "family", "fitted", *intervals, "fails a check", "`distribution`", "`uncertain`"
    )
    with ProcessPoolExecutor() as pool:
        for number, case in enumerate(CASES):
            trials = list(filter(None, pool.map(partial(trial, number), seeds, chunksize=10)))
            *shares, plain, uncertain = np.mean(trials, axis=0)
            row(
                case.name,
                f"`{case.family}`" if case.family else "as recommended",
                f"{len(trials):,}",
                *(f"{share:.1%}" for share in shares),
                *(f"1 in {1 / chance:,.0f}" for chance in (plain, uncertain)),
            )
