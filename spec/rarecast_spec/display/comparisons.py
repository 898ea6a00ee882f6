"""A comparison as a table, in which each number's runs are side by side."""

import heapq
import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rarecast_spec.display import text
from rarecast_spec.display.answers import LONGEST_NAME, place_of, spread
from rarecast_spec.display.digits import counted, one_line, percent, span, to_its_error
from rarecast_spec.display.rows import PLACE_COLUMNS
from rarecast_spec.display.tables import Column, Table, table

Runs = list[Mapping[str, Any]]
"""The rows of one number, or of one question's points."""

_FIGURES = ["estimate", "relative error"]
# How the name of a run begins if it changes what is asked, and not how that is worked out.
_OF_THE_QUESTION = ("model.", "copulas", "estimate")
# A few screens. Past them, only the foremost numbers are shown, each with all its runs.
_MOST_LINES = 120

_PARTS = {
    "answer": "",
    "contribution": "contribution of {part}",
    "sensitivity": "derivative in {part}",
    "design_point": "{part} at design point {region}",
}


def value_in_a_name(value: Any) -> str:
    """A swept value, as the name of its run shows it."""
    return value if isinstance(value, str) else json.dumps(value, default=str)


def efficiency(relative_error: float | None, cpu_seconds: float | None) -> float | None:
    """1 / (a number's relative error^2 x the whole run's CPU seconds)."""
    error = relative_error or 0
    cost = error * error * (cpu_seconds or 0)
    return 1 / cost if cost else None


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


def lines_of(rows: Sequence[Mapping[str, Any]]) -> Iterator[text.Line]:
    """The table, and then each run's error or warnings."""
    # All the rows of one answer have its warnings.
    notes = dict.fromkeys(_note(row) for row in rows if row["error"] or row["warnings"])
    return text.paragraphs(
        text.table_lines(table_of(rows)), (text.Line(note, "warning") for note in notes)
    )


def _note(row: Mapping[str, Any]) -> str:
    whose = ", ".join(filter(None, [row["run"], row.get("question")]))
    return one_line(f"{whose}: {row['error'] or row['warnings']}")


def table_of(rows: Sequence[Mapping[str, Any]]) -> Table:
    """A line for each run or, if the job gives several numbers, for each number and run."""
    is_a_sweep = all(row["run"].startswith(_OF_THE_QUESTION) for row in rows)
    heads, more = (
        (["interval"], _interval) if is_a_sweep else (["CPU seconds", "efficiency"], _costs)
    )
    columns = [Column("run", is_text=True), *map(Column, _FIGURES + heads)]
    if not (rows and "kind" in rows[0]):
        return table("", columns, [_cells(row) + more(row) for row in rows])
    numbers = by_number(rows)
    shown = foremost(numbers, max(_MOST_LINES // max(map(len, numbers), default=1), 1))
    lines = [
        ["" if line else name_of(row), *_cells(row), *more(row)]
        for runs in shown
        for line, row in enumerate(runs)
    ]
    title = counted(len(numbers), "number") if numbers else ""
    if len(shown) < len(numbers):
        title = f"{len(shown):,} of {title}; --csv and --json have all"
    return table(title, [Column("number", is_text=True), *columns], lines)


def _cells(row: Mapping[str, Any]) -> list[str]:
    value, error, relative = row["estimate"], row["std_error"], row["relative_error"]
    if value is None:
        estimate = ""
    else:
        estimate = f"{value:.6g}" if error is None else to_its_error(value, error)
    return [one_line(row["run"]), estimate, "" if relative is None else percent(relative)]


def _interval(row: Mapping[str, Any]) -> list[str]:
    return ["" if row["low"] is None else span((row["low"], row["high"]), row["std_error"] or 0)]


def _costs(row: Mapping[str, Any]) -> list[str]:
    return ["" if row[key] is None else f"{row[key]:.2g}" for key in ("cpu_seconds", "efficiency")]
