"""The time to 5% and to 1% on paths, unions and many dimensions, by `auto` on one core."""

import math
import statistics
import time

import numpy as np
from scipy import integrate, special, stats

import rarecast
from benchmarks.timing import heading, on_one_core, row
from tests.exact import exponential, job, law, queue
from tests.exact_paths import knocked_in, oscillator, oscillator_passage, passage, sde, stock
from tests.exact_queues import markov_counts, wait_tail

SEEDS = (1, 2, 3)
MOST_SECONDS = 20


def over(density, chance, low, high):
    return integrate.quad(lambda y: density(y) * chance(y), low, high, epsabs=0, limit=200)[0]


def scan(size, window, p, least):
    """Some window of that many flags has the least count or more: a chain of the latest flags."""
    windows = " + ".join(f"b[{k}:{size - window + 1 + k}]" for k in range(window))
    states = np.arange(2**window)
    is_full = np.bitwise_count(states) >= least
    masses, found = 1.0 * (states == 0), 0.0
    for _ in range(size):
        before = masses.reshape(2, -1).sum(axis=0)
        masses = np.outer(before, [1 - p, p]).ravel()
        found += masses[is_full].sum()
        masses[is_full] = 0
    model = {"b": law("bernoulli", p=p, size=size)}
    return model, {"probability": f"max({windows}) >= {least}"}, found


def project(deadline):
    """Two stages in turn, each of four branches side by side, each of two tasks."""
    stages = [
        f"max({', '.join(f'x[{k}] + x[{k + 1}]' for k in range(first, first + 8, 2))})"
        for first in (0, 8)
    ]
    branch = stats.gamma(2)

    def late(t):
        return -np.expm1(4 * np.log1p(-branch.sf(t)))

    def density(t):
        return 4 * branch.cdf(t) ** 3 * branch.pdf(t)

    exact = late(deadline) + over(density, lambda t: late(deadline - t), 0, deadline)
    question = {"probability": f"{' + '.join(stages)} > {deadline}"}
    return {"x": exponential(size=16)}, question, exact


def two_sectors(loans, most):
    """Each loan defaults on its sector's factor and its own."""
    model = {
        name: law("normal", size=size) for name, size in [("Z", 2), ("e", loans), ("f", loans)]
    }
    defaults = "sum(0.6 * Z[0] + 0.8 * e > 2.8) + sum(0.6 * Z[1] + 0.8 * f > 2.8)"
    z = np.linspace(-9, 9, 3601)
    given = stats.binom.pmf(
        np.arange(loans + 1)[:, None], loans, special.ndtr((0.6 * z - 2.8) / 0.8)
    )
    one = given @ stats.norm.pdf(z) * (z[1] - z[0])
    return model, {"probability": f"{defaults} > {most}"}, np.convolve(one, one)[most + 1 :].sum()


def problems():
    """By name, a model, a question and its exact answer."""
    yield (
        "a linear oscillator's first passage, 1,500 steps",
        oscillator(30, 1500),
        {"probability": "max(abs(X[0])) > 1.95"},
        oscillator_passage(30, 1500, 1.95),
    )
    yield (
        "escape from a double well, 300 steps",
        sde("1.5 * x - x^3", 0.22, -1.2, 9, 300),
        {"probability": "max(X) > 1.1"},
        passage(lambda x, t: 1.5 * x - x**3, 0.22, -1.2, 9, 300, -2.2, 1.1, cells=2000),
    )
    yield (
        "a knock-in call, 250 dates",
        stock(0.25, 250),
        {"mean": "(min(S) < 62) * max(final(S) - 112, 0)"},
        knocked_in(0.25, 250, 62, lambda last: np.maximum(last - 112, 0)),
    )
    yield (
        "the 1,000th customer's wait, one server",
        queue(exponential(0.6), exponential(1), steps=1000),
        {"probability": "final(Q) > 40"},
        0.6 * math.exp(-16),
    )
    yield (
        "the 300th customer's wait, two servers",
        queue(exponential(1.1), exponential(1), servers=2, steps=300),
        {"probability": "final(Q) > 15"},
        wait_tail(markov_counts(1.1, 2), 2, 15),
    )
    yield "a scan of 600 flags by a window of 12", *scan(600, 12, 0.015, 7)
    yield "a project of 16 tasks", *project(32)
    yield "800 loans in two sectors", *two_sectors(400, 200)
    yield (
        "a curved edge in 1,000 dimensions",
        {"x": law("normal", size=1000)},
        {"probability": "sum(x[1:]) / sqrt(999) - 2 * x[0]^2 > 4.5"},
        over(stats.norm.pdf, lambda y: stats.norm.sf(4.5 + 2 * y * y), -4, 4),
    )
    yield (
        "a sum of 1,000 exponentials over a normal capacity",
        {"x": exponential(size=1000), "c": law("normal", mean=1190, sd=20)},
        {"probability": "sum(x) / c > 1"},
        over(stats.norm.pdf, lambda y: stats.gamma.sf(1190 + 20 * y, 1000), -10, 5),
    )


def measured(model, question, error, seed):
    """The CPU seconds, which are infinite if the time ran out, and the result."""
    started = time.process_time()
    result = rarecast.estimate(
        job(model, question, "auto", seed, relative_error=error, seconds=MOST_SECONDS)
    )
    seconds = time.process_time() - started
    is_short = result.relative_error is None or result.relative_error > error
    return math.inf if is_short else seconds, result


def cell(seconds):
    return f"{seconds:.2g}" if seconds < math.inf else f"over {MOST_SECONDS}"


if __name__ == "__main__":
    on_one_core()
    heading("problem", "answer", "method", "to 5%, s", "its error", "farthest off", "to 1%, s")
    for name, model, question, exact in problems():
        measured(model, question, 0.2, seed=0)
        times, results = zip(
            *(measured(model, question, 0.05, seed) for seed in SEEDS), strict=True
        )
        row(
            name,
            f"{exact:.1e}",
            f"`{statistics.mode(each.method.type for each in results)}`",
            cell(statistics.median(times)),
            f"{statistics.median(each.relative_error for each in results):.1%}",
            f"{max(abs(each.estimate - exact) / each.std_error for each in results):.1f}",
            cell(measured(model, question, 0.01, seed=4)[0]),
        )
