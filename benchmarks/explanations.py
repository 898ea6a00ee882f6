"""How often the 95% intervals of sensitivities and contributions hold the exact values."""

import argparse
import statistics
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import rarecast
from benchmarks.timing import heading, row
from tests.exact_reports import CONTRIBUTIONS, SENSITIVITIES

CASES = {"sensitivities": SENSITIVITIES, "contributions": CONTRIBUTIONS}
# A row that is exact is no test of an interval.
_LEAST_RELATIVE_ERROR = 1e-6


def rows_of(kind: str, name: str, seed: int) -> tuple[list[dict], bool]:
    result = rarecast.estimate(CASES[kind][name].job | {"seed": seed})
    return result.model_dump()[kind], bool(result.warnings)


def measure(kind: str, name: str, seeds: range, pool: ProcessPoolExecutor, by_row: bool) -> list:
    """Prints a case's row, and returns whether each interval held."""
    exact = CASES[kind][name].exact()
    runs = list(pool.map(partial(rows_of, kind, name), seeds))
    rows = [each for found, _ in runs for each in found]
    rows = [
        each
        for each in rows
        if each["std_error"] > _LEAST_RELATIVE_ERROR * abs(exact[each["name"]])
    ]
    for label, names in [(name, exact), *((f"- {each}", [each]) for each in exact if by_row)]:
        own = [each for each in rows if each["name"] in names]
        if not own:
            row(label, 0, "exact", "", "", sum(warned for _, warned in runs))
            continue
        held = [each["interval"][0] <= exact[each["name"]] <= each["interval"][1] for each in own]
        errors = [each["std_error"] / abs(exact[each["name"]]) for each in own]
        worst = max(abs(each["estimate"] - exact[each["name"]]) / each["std_error"] for each in own)
        figures = f"{np.mean(held):.1%}", f"{statistics.median(errors):.1%}", f"{worst:.1f}"
        row(label, len(own), *figures, sum(warned for _, warned in runs))
    return [each["interval"][0] <= exact[each["name"]] <= each["interval"][1] for each in rows]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=CASES)
    parser.add_argument("--first", type=int, default=1, help="the first seed")
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--only", default="", help="cases whose name holds this text")
    parser.add_argument("--by-row", action="store_true")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.seeds)
    heading(options.kind, "intervals", "held", "median error", "worst, in errors", "runs warned")
    with ProcessPoolExecutor(options.workers) as pool:
        held = [
            each
            for name in CASES[options.kind]
            if options.only in name
            for each in measure(options.kind, name, seeds, pool, options.by_row)
        ]
    row("all", len(held), f"{np.mean(held):.1%}", "", "", "")
