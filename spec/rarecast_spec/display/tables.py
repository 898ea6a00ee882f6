"""A result's tables as text, which the terminal, the notebook and the page only lay out."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from rarecast_spec.display import answers
from rarecast_spec.display.answers import LONGEST_NAME, POINT_NOUNS
from rarecast_spec.display.digits import (
    counted,
    exact_percent,
    one_in,
    one_line,
    percent,
    rounded,
    span,
    to_its_error,
)
from rarecast_spec.results.result import (
    Answer,
    Contribution,
    DesignPoint,
    Failures,
    Level,
    Point,
    PointsAt,
    Result,
    Sensitivity,
)

# Half a terminal. The rest are counted in one more row.
_PARTS_SHOWN = 12
# The longest curve that a job can ask for is shown whole. Several questions share this many rows.
_POINTS_SHOWN = 1000
# Of one question's explained points, and of its regions: enough to see how they differ.
_MOST_OF_A_KIND = 5
# Of all questions' explanations. Nobody scrolls through more.
_MOST_EXPLANATIONS = 60
# Of splitting: about a terminal's height. A longer table loses its middle.
_LEVELS_SHOWN = 24
# Of a failed call, about a line of each. The JSON has them whole.
_LONGEST_INPUTS = 80
_LONGEST_ERROR = 120

_TITLES: dict[PointsAt | None, str] = {
    None: "the curve",
    "level": "by level",
    "tail": "by tail",
    "return_period": "by return period",
    "index": "by item",
}


class Column(NamedTuple):
    head: str
    is_text: bool = False
    """Whether it holds words, which line up on the left, and not numbers."""


class Table(NamedTuple):
    """Every text is one printable line. A table with no rows is only a remark."""

    title: str
    columns: list[Column]
    rows: list[list[str]]


def table(title: str, columns: Sequence[Column], rows: Sequence[Sequence[str]]) -> Table:
    """The table, without the columns in which no row has anything to say."""
    kept = [n for n in range(len(columns)) if any(row[n] for row in rows)]
    return Table(title, [columns[n] for n in kept], [[row[n] for n in kept] for row in rows])


def tables_of(result: Result, details: bool = False) -> list[Table]:
    """The answers, then the points and the explanations of each, and then what failed.

    With `details`, also how each answer was found.
    """
    interval = Column(f"{exact_percent(result.confidence)} interval")
    named = answers.answers_of(result)
    most_points = _POINTS_SHOWN // max(sum(bool(answer.points) for _, answer in named), 1)
    tables = [_answers(result.estimates, interval, details)] if result.estimates else []
    explanations = 0
    for name, answer in named:
        if answer.points:
            title = _title(_TITLES[answer.points_at], name)
            tables.append(_points(title, answer, interval, most_points))
        made = list(
            islice(_explanations(name, answer, interval), _MOST_EXPLANATIONS - explanations)
        )
        tables += made
        explanations += len(made)
    if left_out := sum(_explanations_in(answer) for _, answer in named) - explanations:
        remark = f"Not shown: {counted(left_out, 'more table')}. The JSON and --csv have them all."
        tables.append(Table(remark, [], []))
    if result.failures and result.failures.examples:
        tables.append(_failures(result.failures, noun_of_the_work(result)))
    if details and result.levels:
        tables.append(_levels(result.levels))
    if details and result.not_chosen:
        columns = [Column("method", is_text=True), Column("why not", is_text=True)]
        reasons = [[one_line(name), one_line(why)] for name, why in result.not_chosen.items()]
        tables.append(table("Methods not chosen", columns, reasons))
    return tables


def _levels(levels: list[Level]) -> Table:
    rows = [
        [str(n), f"{each.threshold:.6g}", f"{each.probability:.4g}", f"{each.acceptance_rate:.0%}"]
        for n, each in enumerate(levels, 1)
    ]
    if len(rows) > _LEVELS_SHOWN:
        rows[_LEVELS_SHOWN // 2 : -_LEVELS_SHOWN // 2] = [["...", "", "", ""]]
    columns = list(map(Column, ("level", "threshold", "probability", "acceptance")))
    return table("Splitting levels, each with its probability given the one before", columns, rows)


def odds_of(answer: Result | Answer, point: Point | None = None) -> str:
    """An answer, or one of its points, as `1 in 2.4 million` if it is a small probability."""
    number = point or answer
    if not (number.estimate and answers.is_a_probability(answer)):
        return ""
    return one_in(number.estimate, number.std_error or 0)


def noun_of_the_work(result: Result) -> str:
    return "sample" if result.calls is None else "call"


def _failures(failures: Failures, noun: str) -> Table:
    rows = [
        [one_line(_inputs(each.inputs), _LONGEST_INPUTS), one_line(each.error, _LONGEST_ERROR)]
        for each in failures.examples
    ]
    some = f" ({len(rows):,} of {failures.count:,})" if len(rows) < failures.count else ""
    columns = [Column("inputs", is_text=True), Column("error", is_text=True)]
    return table(f"Failed {noun}s{some}", columns, rows)


def _inputs(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} = {_inputs(item)}" for name, item in value.items())
    if isinstance(value, list):
        return f"[{', '.join(map(_inputs, value[:_LONGEST_INPUTS]))}]"
    if isinstance(value, float):
        return f"{value:.6g}"
    return "not finite" if value is None else str(value)


def _title(subject: str, question: str | None, place: str = "") -> str:
    """As in `tvar, level 0.99: contributions`."""
    whose = ", ".join(filter(None, [one_line(question or "", LONGEST_NAME), place]))
    return f"{whose}: {subject}" if whose else subject[:1].upper() + subject[1:]


def in_place_of_an_estimate(answer: Result | Answer) -> str:
    """What an answer has that has no one estimate."""
    if isinstance(answer, Result) and answer.estimates:
        return counted(len(answer.estimates), "answer")
    if not answer.points:
        return "none"
    if answer.points_at is None:
        return f"a curve of {counted(len(answer.points), 'point')}"
    return counted(len(answer.points), POINT_NOUNS[answer.points_at])


def _explanations(name: str | None, answer: Result | Answer, interval: Column) -> Iterator[Table]:
    for place, whole in answers.spread(answers.explained(answer), _MOST_OF_A_KIND):
        if whole.contributions:
            title = _title("contributions", name, place)
            yield _contributions(title, whole.contributions, whole.estimate, interval)
        if whole.sensitivities:
            title = _title("sensitivities", name, place)
            yield _sensitivities(title, whole.sensitivities, interval)
    for number, point in answers.likeliest_regions(answer, _MOST_OF_A_KIND):
        subject = (
            f"design point {number}, at distance {point.distance:.4g}, "
            f"with {percent(point.share)} of the probability"
        )
        yield _design_point(_title(subject, name), point)


def _explanations_in(answer: Result | Answer) -> int:
    """How many tables it would take to show them all."""
    wholes = [whole for _, whole in answers.explained(answer)]
    lists = sum(bool(whole.contributions) + bool(whole.sensitivities) for whole in wholes)
    return lists + len(answer.design_points or ())


def _figures(row: Answer | Point | Contribution | Sensitivity) -> tuple[str, str]:
    """The estimate and its interval."""
    error = row.std_error or 0
    return (
        "not reached" if row.estimate is None else to_its_error(row.estimate, error),
        span(row.interval, error) if row.interval else "",
    )


def _number(value: float | None) -> str:
    return "" if value is None else rounded(value, 4)


def _share(fraction: float | None) -> str:
    """To a tenth of a percent, or to two digits if that would leave fewer."""
    if fraction is None:
        return ""
    return f"{fraction:.1%}" if abs(fraction) >= 0.01 else percent(fraction)


def _answers(estimates: dict[str, Answer], interval: Column, details: bool) -> Table:
    rows = []
    for name, answer in estimates.items():
        estimate, ends = _figures(answer)
        rows.append(
            [
                one_line(name, LONGEST_NAME),
                in_place_of_an_estimate(answer) if answer.estimate is None else estimate,
                odds_of(answer),
                percent(answer.relative_error) if answer.relative_error else "",
                ends,
                _number(answer.reliability_index),
                one_line(answer.method.type) if details else "",
                one_line(" ".join(warning.code for warning in answer.warnings)),
            ]
        )
    columns = [
        Column("question", is_text=True),
        Column("estimate"),
        Column("that is"),
        Column("relative error"),
        interval,
        Column("reliability index"),
        Column("method", is_text=True),
        Column("warnings", is_text=True),
    ]
    return table("The questions", columns, rows)


def _points(title: str, answer: Result | Answer, interval: Column, most: int) -> Table:
    points = answer.points or []
    rows = []
    for point in answers.spread(points, most):
        estimate, ends = _figures(point)
        place = answers.exactly(point.at), one_line(point.label or "", LONGEST_NAME)
        odds, index = odds_of(answer, point), _number(point.reliability_index)
        rows.append([*place, estimate, odds, ends, index])
    columns = [
        Column(POINT_NOUNS[answer.points_at]),
        Column("label", is_text=True),
        Column("estimate"),
        Column("that is"),
        interval,
        Column("reliability index"),
    ]
    some = f" ({len(rows):,} of {len(points):,} points)" if len(rows) < len(points) else ""
    return table(title + some, columns, rows)


def _contributions(
    title: str, parts: list[Contribution], total: float | None, interval: Column
) -> Table:
    def share(amount: float) -> str:
        return _share(amount / total if total else None)

    largest, rest = answers.largest_contributions(parts, _PARTS_SHOWN)
    rows = [
        [one_line(part.name, LONGEST_NAME), *_figures(part), share(part.estimate)]
        for part in largest
    ]
    if others := len(parts) - len(largest):
        # The parts' errors are correlated, so theirs do not give that of their sum.
        rows.append([f"the other {others:,}", _number(rest), "", share(rest)])
    columns = [Column("part", is_text=True), Column("estimate"), interval, Column("share")]
    return table(title, columns, rows)


def _sensitivities(title: str, sensitivities: list[Sensitivity], interval: Column) -> Table:
    rows = [
        [one_line(each.name, LONGEST_NAME), *_elasticity(each), *_figures(each)]
        for each in answers.largest_sensitivities(sensitivities, _PARTS_SHOWN)
    ]
    if others := len(sensitivities) - len(rows):
        rows.append([f"and {others:,} smaller", "", "", "", ""])
    parameter = Column("parameter", is_text=True)
    return table(
        title, [parameter, Column("elasticity"), interval, Column("derivative"), interval], rows
    )


def _elasticity(sensitivity: Sensitivity) -> tuple[str, str]:
    elasticity, ends = sensitivity.elasticity, sensitivity.elasticity_interval
    if elasticity is None or ends is None:
        return _number(elasticity), ""
    # It only sets the digits, and an interval is about four errors wide.
    error = abs(ends[1] / 4 - ends[0] / 4)
    return to_its_error(elasticity, error), span(ends, error)


def _design_point(title: str, point: DesignPoint) -> Table:
    largest, others = answers.most_important(point, _PARTS_SHOWN)
    rows = [
        [one_line(name, LONGEST_NAME), "" if value is None else f"{value:.6g}", _share(factor)]
        for name, value, factor in largest
    ]
    if others:
        rest = sum(other.importance_factor or 0 for other in others)
        rows.append([f"the other {len(others):,}", "", _share(rest)])
    columns = [Column("variable", is_text=True), Column("value"), Column("importance factor")]
    return table(title, columns, rows)
