"""What a whole report costs, as a ratio to its hardest single answer in the same run."""

import argparse
import statistics
from functools import partial
from typing import Any

import rarecast
from benchmarks.timing import best_of, heading, on_one_core, row
from tests.exact import MM1, compound, exponential, job, law
from tests.exact_reports import PRODUCT_OF_TEN, TEN

TAILS = [0.1, 0.05, 0.01, 5e-3, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8]
SEEDS = (1, 2, 3)
ERRORS = (0.01, 0.002)
LOSSES = {
    "compound Poisson, light tail": (compound(5, exponential()), "final(L)"),
    "compound Poisson, lognormal": (
        compound(5, law("lognormal", log_mean=0, log_sd=1.5)),
        "final(L)",
    ),
    "ten Lomax terms": ({"X": law("lomax", shape=3, scale=1, size=10)}, "sum(X)"),
    "a formula of seven variables": (
        {"X": law("lognormal", mean=1, sd=0.3, size=6), "G": law("gumbel", mean=2, sd=0.5)},
        "norm(X) * G",
    ),
    "a rare shock": (
        {"X": law("normal", mean=10), "B": law("bernoulli", p=1e-4), "E": exponential(0.1)},
        "X + B * E",
    ),
    "a queue's wait": (MM1, "steady_wait(Q)"),
}
MIXED = {
    f"X{n}": law(kind, mean=10 + n, sd=1 + n / 5)
    for n, kind in enumerate(["normal", "lognormal", "gumbel", "gamma", "weibull"] * 2)
}
MARGIN = "X0 * X1 + X2 * X3 + X4 * X5 + X6 * X7 + X8 * X9"
MODELS = {
    "a product of lognormals": (TEN, PRODUCT_OF_TEN),
    "five families": (MIXED, {"probability": f"{MARGIN} > 1900"}),
    "the same, with a constant too": (
        MIXED | {"limit": 1900},
        {"probability": f"{MARGIN} > limit"},
    ),
    "its shortfall": (MIXED, {"expected_shortfall": MARGIN, "tail": 1e-5}),
}


def ratios(
    model: dict, whole: dict, singles: list[dict], relative_error: float, **fields: Any
) -> str:
    """In time, and in evaluations of the model. Each is the median over the seeds."""
    times, samples = [], []
    for seed in SEEDS:
        jobs = [
            job(model, each, "auto", seed, relative_error=relative_error) | fields
            for each in (whole, *singles)
        ]
        of_the_whole, *others = (rarecast.estimate(each).samples for each in jobs)
        samples.append(of_the_whole / max(others))
        seconds, *others = best_of(*(partial(rarecast.estimate, each) for each in jobs), rounds=2)
        times.append(seconds / max(others))
    return f"{statistics.median(times):.1f} ({statistics.median(samples):.1f})"


def levels() -> None:
    columns = [(kind, error) for kind in ("quantile", "expected_shortfall") for error in ERRORS]
    heading("ten levels over the hardest", *(f"`{kind}` to {error:.1%}" for kind, error in columns))
    for name, (model, subject) in LOSSES.items():
        cells = []
        for kind, error in columns:
            singles: list[dict[str, Any]] = [{kind: subject, "tail": tail} for tail in TAILS]
            cells.append(ratios(model, {kind: subject, "tail": TAILS}, singles, error))
        row(name, *cells)


def sensitivities() -> None:
    heading("all sensitivities over the answer", *(f"to {error:.1%}" for error in ERRORS))
    for name, (model, estimate) in MODELS.items():
        whole = estimate | {"sensitivities": "all"}
        row(name, *(ratios(model, whole, [estimate], error) for error in ERRORS))
    asked = {"probability": f"{MARGIN} > 2300"}
    whole = asked | {"sensitivities": "all"}
    tied = [{"type": "gaussian", "variables": list(MIXED), "correlation": 0.3}]
    row(
        "five families, tied by a copula",
        *(ratios(MIXED, whole, [asked], e, copulas=tied) for e in ERRORS),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["levels", "sensitivities"])
    on_one_core()
    {"levels": levels, "sensitivities": sensitivities}[parser.parse_args().table]()
