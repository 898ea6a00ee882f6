"""Answers against a field that was swept: a curve for each number, with its band."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rarecast_spec.display.answers import answers_of, place_of, spread
from rarecast_spec.display.charts import comparisons
from rarecast_spec.display.charts.chart import Axis, Chart, Mark, label, short, with_note
from rarecast_spec.display.charts.comparisons import MOST_CURVES, figures_in, heading_of
from rarecast_spec.display.charts.figures import curve, curve_of_probabilities, not_reached, spans
from rarecast_spec.display.comparisons import Runs, efficiency, value_in_a_name
from rarecast_spec.display.rows import PLACE_COLUMNS, rows_of
from rarecast_spec.results.questions import Question
from rarecast_spec.results.result import NO_BOUND, Result

Questions = Mapping[str | None, Question | None]
"""By name. A job's one `estimate` has none."""

# Past this ratio of largest to smallest, a linear axis would crowd the small values together.
_LOG_RATIO = 30
# A sweep of these changes how the answer is found, so their cost is shown too.
_OF_THE_METHOD = ("method", "stop", "replications")


def charts_of_sweep(field: str, values: Sequence[Any], results: Sequence[Result]) -> list[Chart]:
    """From the result for each value of a field."""
    rows = [
        {"run": f"{field}={value_in_a_name(value)}", field: value} | row | _cost(row, result)
        for value, result in zip(values, results, strict=True)
        for row in rows_of(result)
    ]
    asked = [{name: each.question for name, each in answers_of(result)} for result in results]
    return charts_of_runs(rows, asked[0] if asked else {})


def _cost(row: Mapping[str, Any], result: Result) -> dict[str, Any]:
    return {"efficiency": efficiency(row["relative_error"], result.cpu_seconds), "error": None}


@np.errstate(all="ignore")
def charts_of_runs(rows: Sequence[Mapping[str, Any]], questions: Questions) -> list[Chart]:
    """From the rows of `rarecast.compare`: curves if a number was swept, and else runs in rows."""
    blocks, left_out = comparisons.blocks_of(rows)
    field = _swept_number(rows) if rows else None
    if any(row["run"].startswith("estimate") or ", estimate" in row["run"] for row in rows):
        # The runs ask different questions.
        questions = {}
    charts = []
    for runs in blocks:
        question = questions.get(runs[0].get("question"))
        if not field:
            charts += comparisons.charts_of(runs, question)
            continue
        charts.append(_against(field, runs, question))
        if field.partition(".")[0] in _OF_THE_METHOD:
            charts += (_figure_against(field, runs, *each) for each in comparisons.COSTS.items())
    if left_out:
        charts[-1] = with_note(charts[-1], f"{left_out:,} more numbers are not drawn.")
    return charts or [Chart("There is no estimate to draw.")]


def _swept_number(rows: Sequence[Mapping[str, Any]]) -> str | None:
    """The swept field with the most values, of those that are numbers. A seed's are only names."""
    counts = {
        field: len({row[field] for row in rows})
        for field in rows[0]
        if field != "seed" and f"{field}=" in rows[0]["run"]
        if all(type(row[field]) in (int, float) and abs(row[field]) < NO_BOUND for row in rows)
        if all(f"{field}={value_in_a_name(row[field])}" in row["run"].split(", ") for row in rows)
    }
    field = max(counts, key=counts.__getitem__, default=None)
    return field if field and counts[field] > 1 else None


def _lines(field: str, runs: Runs) -> tuple[dict[str, Runs], list[str]]:
    """The rows of each line, named by all else in which they differ, and a note if some must go."""
    lines: dict[str, Runs] = {}
    for row in sorted(runs, key=lambda row: row[field]):
        words = [part for part in row["run"].split(", ") if not part.startswith(f"{field}=")]
        if row.get("kind") == "answer" and row["at"] is not None:
            words.append(place_of(*(row[key] for key in PLACE_COLUMNS[1:4])))
        lines.setdefault(", ".join(words).replace("model.", ""), []).append(row)
    kept = spread(list(lines), MOST_CURVES)
    notes = [f"{len(kept)} of {len(lines):,} curves are drawn."] if len(kept) < len(lines) else []
    return {name: lines[name] for name in kept}, notes


def _across(field: str, runs: Runs) -> Axis:
    values = np.unique([float(row[field]) for row in runs])
    # Even steps, such as 1 to 100, belong on an even axis.
    is_even = np.ptp(np.diff(values)) <= np.ptp(values) / 100 if values.size > 2 else True
    is_log = spans(values, _LOG_RATIO) and not is_even
    return Axis(label(field.removeprefix("model.")), is_log, bool((values % 1 == 0).all()))


def _against(field: str, runs: Runs, question: Question | None) -> Chart:
    lines, notes = _lines(field, runs)
    estimates = figures_in(runs).estimates
    is_log = spans(estimates[estimates != 0], _LOG_RATIO)
    marks: list[Mark] = []
    for colour, (name, line) in enumerate(lines.items()):
        places, figures = np.array([row[field] for row in line], float), figures_in(line)
        marks += (curve_of_probabilities if is_log else curve)(places, figures, colour, short(name))
        marks += not_reached(places, figures, "no estimate")
    across = _across(field, runs)
    title = f"{heading_of(runs, question)}, by {across.label}"
    notes = ["The band joins the runs' intervals.", *notes, *comparisons.doubts_about(runs)]
    return Chart(title, marks, across, Axis("estimate", is_log), notes)


def _figure_against(field: str, runs: Runs, key: str, cost: comparisons.Cost) -> Chart:
    marks: list[Mark] = []
    for colour, (name, line) in enumerate(_lines(field, runs)[0].items()):
        places = [row[field] for row in line]
        marks += comparisons.dotted_line(places, comparisons.column(line, key), colour, short(name))
    return Chart(cost.title, marks, _across(field, runs), cost.axis(comparisons.column(runs, key)))
