"""The rows of a comparison, regrouped so that each number's runs are side by side."""

import heapq
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from rarecast_spec.display.answers import LONGEST_NAME, place_of, spread
from rarecast_spec.display.digits import one_line
from rarecast_spec.display.rows import PLACE_COLUMNS

Runs = list[Mapping[str, Any]]
"""The rows of one number, or of one question's points."""

_PARTS = {
    "answer": "",
    "contribution": "contribution of {part}",
    "sensitivity": "derivative in {part}",
    "design_point": "{part} at design point {region}",
}


def by_number(rows: Sequence[Mapping[str, Any]]) -> list[Runs]:
    """The rows of each number, in the order in which they first come. A failed run has none."""
    numbers: dict[tuple[Any, ...], Runs] = {}
    # Names may repeat, so the second part of a name is set beside each other run's second.
    seen: Counter[tuple[Any, ...]] = Counter()
    for row in rows:
        if not row["error"]:
            place = tuple(row[column] for column in PLACE_COLUMNS)
            seen[row["run"], place] += 1
            numbers.setdefault((place, seen[row["run"], place]), []).append(row)
    return list(numbers.values())


def foremost(numbers: Sequence[Runs], most: int) -> list[Runs]:
    """At most so many, in order: answers from first to last, and the weightiest parts."""
    wholes = [n for n, runs in enumerate(numbers) if runs[0]["kind"] == "answer"]
    parts = [n for n, runs in enumerate(numbers) if runs[0]["kind"] != "answer"]
    wholes = spread(wholes, max(most - len(parts), (most + 1) // 2))
    parts = heapq.nlargest(most - len(wholes), parts, key=lambda n: max(map(_weight, numbers[n])))
    return [numbers[n] for n in sorted(wholes + parts)]


def _weight(row: Mapping[str, Any]) -> float:
    """How much of its answer a part explains. Each kind's measure has no unit."""
    if row["kind"] == "design_point":
        return (row["importance_factor"] or 0) * row["share"]
    return abs(row["share"] or row["elasticity"] or 0)


def name_of(row: Mapping[str, Any]) -> str:
    """Which number a row holds, as in `tvar, level 0.99, contribution of fire`."""
    part = one_line(row["part"] or "", LONGEST_NAME)
    words = [
        one_line(row["question"] or "", LONGEST_NAME),
        "" if row["at"] is None else place_of(row["points_at"], row["at"], row["label"]),
        _PARTS[row["kind"]].format(part=part, region=row["region"]),
    ]
    return ", ".join(filter(None, words)) or "estimate"
