"""How often each method's 95% interval holds the exact answer, over many seeds."""

import argparse
import math
import statistics
from typing import Any, NamedTuple

from scipy import stats

import rarecast
from benchmarks.timing import heading, row
from tests.exact import (
    MM1,
    NORMAL,
    RARE_RUIN,
    compound,
    compound_exponential_tail,
    exponential,
    gamblers_ruin,
    job,
    law,
    queue,
    ruin_by_fixed_claims,
)
from tests.exact_chains import birth_and_death, in_line, in_line_tail, reaches
from tests.exact_paths import passage, sde
from tests.exact_queues import erlang_arrivals_wait_tail, markov_counts, wait_tail


class Case(NamedTuple):
    """A job with no seed, and its exact answer."""

    job: dict[str, Any]
    exact: float


FAR_TAIL = 1e-9
FAR_QUANTILE = stats.norm.isf(FAR_TAIL)
GAMBLER_WINS = {"probability": "final(C.n) == 12"}
PARTICLES = law("splitting", scheme="particles")
INDEPENDENT = law("splitting", scheme="independent")
WITH_A_SHOCK = NORMAL | {"hit": law("bernoulli", p=1e-7)}
QUARTIC = {"X": law("density", log_density="-x^4", start=0)}
# Standard normals with a correlation of 0.8, whose sum has a variance of 3.6.
CORRELATED_PAIR = {
    "X": law("density", log_density="-(x[0]^2 - 1.6 * x[0] * x[1] + x[1]^2) / 0.72", start=[0, 0])
}

CASES = {
    "splitting (particles), normal above 6": Case(
        job(NORMAL, {"probability": "X > 6"}, PARTICLES, relative_error=0.1),
        exact=stats.norm.sf(6),
    ),
    "splitting (particles), ruin within a year": Case(
        job(RARE_RUIN, {"probability": "min(R) <= 0"}, PARTICLES, relative_error=0.1),
        exact=ruin_by_fixed_claims(0.05),
    ),
    "splitting (independent), normal above 6": Case(
        job(NORMAL, {"probability": "X > 6"}, INDEPENDENT, relative_error=0.1),
        exact=stats.norm.sf(6),
    ),
    "splitting (independent), ruin within a year": Case(
        job(RARE_RUIN, {"probability": "min(R) <= 0"}, INDEPENDENT, relative_error=0.1),
        exact=ruin_by_fixed_claims(0.05),
    ),
    "design_points, double well": Case(
        job(
            sde("x - x^3", 0.2, -1, 8, 40),
            {"probability": "max(X) > 0.9"},
            "design_points",
            relative_error=0.05,
        ),
        exact=passage(lambda x, t: x - x**3, 0.2, -1, 8, 40, -2, 0.9),
    ),
    "crude, quantile": Case(
        job(NORMAL, {"quantile": "X", "level": 0.99}, "crude", relative_error=0.01),
        exact=stats.norm.isf(0.01),
    ),
    "crude, shortfall": Case(
        job(
            {"X": exponential()},
            {"expected_shortfall": "X", "level": 0.99},
            "crude",
            relative_error=0.01,
        ),
        exact=math.log(100) + 1,
    ),
    "splitting, quantile": Case(
        job(NORMAL, {"quantile": "X", "tail": FAR_TAIL}, "splitting", relative_error=0.01),
        exact=FAR_QUANTILE,
    ),
    "splitting, mean given a rare event": Case(
        job(NORMAL, {"mean": "X", "given": "X > 4"}, "splitting", relative_error=0.01),
        exact=stats.norm.pdf(4) / stats.norm.sf(4),
    ),
    "splitting, chain": Case(
        job(gamblers_ruin(12), GAMBLER_WINS, "splitting", relative_error=0.1),
        exact=1 / 4095,
    ),
    "zero_variance, chain with a horizon": Case(
        job(
            birth_and_death(1, "0.025 * n", 40, horizon=100),
            {"probability": "max(C.n) >= 80"},
            "zero_variance",
            relative_error=0.01,
        ),
        exact=reaches(lambda n: 1, lambda n: 0.025 * n, 80, 100, start=40),
    ),
    "weighted_ensemble, two queues in line": Case(
        job(
            in_line(0.5, 0.6),
            {"probability": "steady(C.q0) + steady(C.q1) >= 15"},
            "weighted_ensemble",
            relative_error=0.1,
        ),
        exact=in_line_tail([0.5, 0.6], 15),
    ),
    "splitting, wait for ten servers": Case(
        job(
            queue(exponential(7), exponential(1), servers=10),
            {"probability": "steady_wait(Q) > 5"},
            "splitting",
            relative_error=0.1,
        ),
        exact=wait_tail(markov_counts(7, 10), 10, 5),
    ),
    "splitting, loss with lognormal service": Case(
        job(
            queue(exponential(10), law("lognormal", mean=1, sd=2), servers=30, capacity=30),
            {"probability": "steady_count(Q) >= 30"},
            "splitting",
            relative_error=0.1,
        ),
        exact=markov_counts(10, 30, 30)[-1],
    ),
    "importance, shift": Case(
        job(NORMAL, {"probability": "X > 5"}, law("importance", shift=5), relative_error=0.02),
        exact=stats.norm.sf(5),
    ),
    "adaptive_importance, two regions": Case(
        job(
            {"X": law("normal", size=30)},
            {"probability": "abs(sum(X)) > 30"},
            "adaptive_importance",
            relative_error=0.02,
        ),
        exact=2 * stats.norm.sf(30**0.5),
    ),
    "adaptive_importance, shortfall": Case(
        job(
            NORMAL,
            {"expected_shortfall": "X", "tail": FAR_TAIL},
            "adaptive_importance",
            relative_error=0.001,
        ),
        exact=stats.norm.pdf(FAR_QUANTILE) / FAR_TAIL,
    ),
    "surrogate, sum of exponentials": Case(
        job(
            {"X": exponential(size=6)},
            {"probability": "sum(X) > 25"},
            "surrogate",
            relative_error=0.1,
        ),
        exact=stats.gamma.sf(25, 6),
    ),
    "surrogate, quantile": Case(
        job(NORMAL, {"quantile": "X", "tail": FAR_TAIL}, "surrogate", relative_error=0.01),
        exact=FAR_QUANTILE,
    ),
    "tilting, compound sum": Case(
        job(
            compound(1, exponential()),
            {"probability": "final(L) > 30"},
            "tilting",
            relative_error=0.02,
        ),
        exact=compound_exponential_tail(1, 30),
    ),
    "tilting, steady wait's quantile": Case(
        job(MM1, {"quantile": "steady_wait(Q)", "tail": FAR_TAIL}, "tilting", relative_error=0.01),
        exact=math.log(0.5 / FAR_TAIL),
    ),
    "tilting, overflow time": Case(
        job(MM1, {"mean": "overflow_time(Q, 40)"}, "tilting", relative_error=0.02),
        exact=2**41 - 43,
    ),
    "conditional, heavy sum": Case(
        job(
            {"X": law("scipy", name="levy", size=10)},
            {"probability": "sum(X) > 1e6"},
            "conditional",
            relative_error=0.01,
        ),
        exact=math.erf(10 / math.sqrt(2e6)),
    ),
    "conditional, wait with Erlang arrivals": Case(
        job(
            queue(law("gamma", shape=2, scale=1), law("lomax", shape=3, scale=2)),
            {"probability": "steady_wait(Q) > 2000"},
            "conditional",
            relative_error=0.02,
        ),
        exact=erlang_arrivals_wait_tail(1, stats.lomax(3, scale=2), 2000),
    ),
    "forcing, a shock beside a tail": Case(
        job(WITH_A_SHOCK, {"probability": "X + 50 * hit > 5"}, "forcing", relative_error=0.02),
        exact=stats.norm.sf(5) + 1e-7,
    ),
    "forcing, a rare loss in a mean": Case(
        job(WITH_A_SHOCK, {"mean": "10 + X + 1e8 * hit"}, "forcing", relative_error=0.01),
        exact=20,
    ),
    "zero_variance, rough value": Case(
        job(
            gamblers_ruin(12),
            GAMBLER_WINS,
            law("zero_variance", approximation="2^(n - 12)"),
            relative_error=0.02,
        ),
        exact=1 / 4095,
    ),
    "rqmc, smooth mean": Case(
        job(
            {"X": law("normal", sd=0.2, size=6)},
            {"mean": "exp(sum(X))"},
            "rqmc",
            relative_error=1e-4,
        ),
        exact=math.exp(0.12),
    ),
    "rqmc, probability": Case(
        job(
            {"X": law("normal", size=4)},
            {"probability": "sum(X) > 3"},
            "rqmc",
            relative_error=0.003,
        ),
        exact=stats.norm.sf(1.5),
    ),
    "metropolis, mean": Case(
        job(QUARTIC, {"mean": "X^2"}, "metropolis", relative_error=0.01),
        exact=math.gamma(0.75) / math.gamma(0.25),
    ),
    "metropolis, probability in two dimensions": Case(
        job(
            CORRELATED_PAIR,
            {"probability": "sum(X) > 3"},
            law("metropolis", chains=64),
            samples=2e5,
        ),
        exact=stats.norm.sf(3 / math.sqrt(3.6)),
    ),
}


def measure(name: str, seeds: int) -> None:
    """Prints a case's row: the intervals that held, the bias, and the runs that warned."""
    data, exact = CASES[name]
    results = [rarecast.estimate(data | {"seed": seed}) for seed in range(1, seeds + 1)]
    held = sum(result.interval[0] <= exact <= result.interval[1] for result in results)
    # Not over each run's standard error: that grows with its estimate, and would fake a bias.
    errors = [result.estimate - exact for result in results]
    bias = statistics.fmean(errors) / statistics.stdev(errors)
    warned = sum(bool(result.warnings) for result in results)
    row(name, held, f"{bias:+.2f}", warned)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--only", default="", help="cases whose name holds this text")
    options = parser.parse_args()
    heading("method and job", f"held, of {options.seeds}", "mean error over its spread", "warned")
    for name in CASES:
        if options.only in name:
            measure(name, options.seeds)
