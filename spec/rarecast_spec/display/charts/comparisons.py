"""Runs side by side: their estimates, errors and efficiencies."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rarecast_spec.display.answers import spread
from rarecast_spec.display.charts import points
from rarecast_spec.display.charts.chart import Axis, Chart, Line, Mark, Points, label, rows, short
from rarecast_spec.display.charts.figures import Figures, curve, figures_of, in_rows, spans
from rarecast_spec.display.charts.headings import question_in_words, sentence
from rarecast_spec.display.comparisons import Runs, by_number, foremost, name_of
from rarecast_spec.display.digits import counted
from rarecast_spec.results.questions import Question

# As many as have colours that can be told apart.
MOST_CURVES = 8
# Past these ratios of largest to smallest, a linear axis would crowd the small values together.
_LOG_RATIO_OF_ESTIMATES = 30
_LOG_RATIO_OF_COSTS = 10
# Each may have three charts.
_MOST_NUMBERS = 8
# As many as a tall chart can name.
_MOST_RUNS = 60
# The runs' dots for one item of a vector share this much of the way to the next item.
_WIDTH_OF_AN_ITEM = 0.4


class Cost(NamedTuple):
    title: str
    meaning: str

    def axis(self, values: Any) -> Axis:
        is_log = spans(values[values != 0], _LOG_RATIO_OF_COSTS)
        return Axis(self.meaning, is_log, from_zero=True)


COSTS = {
    "relative_error": Cost("Relative error", "standard error / estimate"),
    "efficiency": Cost("Efficiency", "1 / (relative error² x CPU seconds)"),
}


def blocks_of(table: Sequence[Mapping[str, Any]]) -> tuple[list[Runs], int]:
    """The rows of the foremost numbers, and a count of the rest. A question's points are one."""
    if not table or "kind" not in table[0]:
        return [list(table)] if table else [], 0
    blocks: dict[object, Runs] = {}
    for count, runs in enumerate(by_number(table)):
        first = runs[0]
        key = (first["question"], first["points_at"]) if _is_point(first) else count
        blocks.setdefault(key, []).extend(runs)
    shown = foremost(list(blocks.values()), _MOST_NUMBERS)
    return shown, len(blocks) - len(shown)


def heading_of(runs: Runs, question: Question | None) -> str:
    """A whole answer goes by its question, and a part of one by its name."""
    row = runs[0]
    if row.get("kind", "answer") != "answer":
        return label(name_of(row))
    words = question_in_words(question)
    return f"{short(row['question'])}: {words}" if row.get("question") else sentence(words)


def doubts_about(runs: Runs) -> list[str]:
    doubted = {row["run"] for row in runs if row.get("warnings")}
    return [f"Warnings came with {counted(len(doubted), 'run')}."] if doubted else []


def charts_of(runs: Runs, question: Question | None) -> list[Chart]:
    """Of one number, or of one question's points."""
    return (_curves if _is_point(runs[0]) else _dots)(runs, heading_of(runs, question))


def _is_point(row: Mapping[str, Any]) -> bool:
    return row.get("kind") == "answer" and row["at"] is not None


def column(runs: Runs, key: str) -> Any:
    return np.array([row[key] for row in runs], dtype=float)


def figures_in(runs: Runs) -> Figures:
    return figures_of((row["estimate"], (row["low"], row["high"])) for row in runs)


def dotted_line(x: Any, y: Any, colour: int, name: str = "") -> list[Mark]:
    return [Line(x, y, colour, name), Points(x, y, colour, name)]


def _dots(every_run: Runs, heading: str) -> list[Chart]:
    """One number, with a row in each chart for every run."""
    runs = spread(every_run, _MOST_RUNS)
    notes = ["Each run's estimate and interval.", *doubts_about(runs)]
    if len(runs) < len(every_run):
        notes.append(f"{len(runs)} of {len(every_run):,} runs are drawn.")
    places, figures = np.arange(len(runs)), figures_in(runs)
    up = rows([short(row["run"]) for row in runs])
    marks = in_rows(figures, "no estimate")
    across = Axis("estimate", spans(figures.estimates, _LOG_RATIO_OF_ESTIMATES))
    charts = [Chart(heading, marks, across, up, notes)]
    for key, cost in COSTS.items():
        values = column(runs, key)
        charts.append(Chart(cost.title, [Points(values, places, along="x")], cost.axis(values), up))
    return charts


def _curves(runs: Runs, heading: str) -> list[Chart]:
    """The points of one question, with a curve in each chart for every run."""
    by_run: dict[str, Runs] = {}
    for row in sorted(runs, key=lambda row: row["at"]):
        by_run.setdefault(row["run"], []).append(row)
    names = spread(list(by_run), MOST_CURVES)
    marks: dict[str, list[Mark]] = {key: [] for key in ("estimate", *COSTS)}
    for colour, name in enumerate(names):
        shift = _WIDTH_OF_AN_ITEM * ((colour + 0.5) / len(names) - 0.5)
        _add_run(by_run[name], marks, colour, short(name), shift)
    points_at, at = runs[0]["points_at"], column(runs, "at")
    across, estimates = points.axis_of(at, points_at), column(runs, "estimate")
    # A curve's zeros are points with no hit, which must not cost the rest their log scale.
    estimates = estimates[estimates != 0] if points_at is None else estimates
    notes = doubts_about(runs)
    notes += ["The lower tail is dashed."] if "lower tail" in points.sides_of(at, points_at) else []
    notes += [f"{len(names)} of {len(by_run):,} runs are drawn."] if by_run.keys() - names else []
    up = Axis("estimate", spans(estimates, _LOG_RATIO_OF_ESTIMATES))
    costs = (Chart(c.title, marks[k], across, c.axis(column(runs, k))) for k, c in COSTS.items())
    return [Chart(heading, marks["estimate"], across, up, notes), *costs]


def _add_run(run: Runs, marks: dict[str, list[Mark]], colour: int, name: str, shift: float) -> None:
    """The points of a vector are moved aside by `shift`, to clear other runs'."""
    points_at, at = run[0]["points_at"], column(run, "at")
    for side, chosen in points.sides_of(at, points_at).items():
        places, figures = points.places_of(at, points_at)[chosen], figures_in(run).only(chosen)
        costs = {key: column(run, key)[chosen] for key in COSTS}
        if points_at == "index":
            style: dict[str, Any] = {"colour": colour, "labels": [f"item {n:g}" for n in places]}
            marks["estimate"].append(points.items(places + shift, figures, name=name, **style))
            for key, values in costs.items():
                marks[key].append(Points(places + shift, values, **style))
            continue
        if points_at is None:
            is_seen = figures.estimates != 0
            figures = Figures(*(np.where(is_seen, each, np.nan) for each in figures))
        marks["estimate"] += curve(places, figures, colour, name, is_dashed=side == "lower tail")
        for key, values in costs.items():
            marks[key] += dotted_line(places, values, colour)
