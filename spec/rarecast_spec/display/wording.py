"""A result in words, for a terminal or a notebook."""

from collections.abc import Iterable, Iterator, Mapping
from html import escape
from itertools import islice
from types import NoneType
from typing import Any

from rarecast_spec.display.answers import LONGEST_NAME, answers_of, is_a_probability
from rarecast_spec.display.digits import (
    counted,
    exact_percent,
    one_line,
    percent,
    rounded,
    span,
    to_its_error,
    with_its_error,
)
from rarecast_spec.display.statements import THE_REST, in_words
from rarecast_spec.display.tables import (
    Column,
    Table,
    in_place_of_an_estimate,
    noun_of_the_work,
    odds_of,
    table,
    tables_of,
)
from rarecast_spec.display.text import (
    WIDTH,
    Line,
    joined,
    paragraphs,
    printable,
    summary_lines,
    table_lines,
    warning_lines,
)
from rarecast_spec.display.ways import legs_of
from rarecast_spec.results.records import COMPILING, CallCounts
from rarecast_spec.results.result import (
    Failures,
    MethodUsed,
    Replications,
    Result,
    Scenarios,
    StoppedBy,
    Way,
)

Row = tuple[str, str]
"""A label and a text."""

_ENDINGS: dict[StoppedBy | None, str] = {
    "relative_error": "stopped at the target relative error",
    "absolute_error": "stopped at the target absolute error",
    "samples": "stopped at the limit on samples",
    "seconds": "stopped at the time limit",
    "complete": "ran to its end",
    None: "a partial result",
}
_OF_A_PATH = {"count": "number of jumps", "final": "last value", "time": "time of the event"}
_SHOWN_ELSEWHERE = {"type", "levels", "keep"}
# These keep a row to a line or two: longer settings are left out, and longer lists are cut.
_LONGEST_SETTING = 29
_ITEMS_SHOWN = 12
_INNER_ITEMS_SHOWN = 4
# Half a terminal. A longer way loses its middle.
_MOVES_SHOWN = 12
# A few screens.
_ENTRIES_IN_A_TABLE = 50


def headline(result: Result) -> str:
    """The estimate and its standard error, or what there is in their place and how far it got."""
    if not result.relative_error or not (result.points or result.estimates):
        return _estimate(result)
    return f"{_estimate(result)}, the worst +/- {percent(result.relative_error)}"


def so_far(result: Result | None, calls: CallCounts | None, stage: str | None = None) -> str:
    """The words beside a progress bar."""
    if stage == COMPILING and not (result or calls):
        return stage
    words = headline(result) if result else "no estimate yet"
    if calls:
        failed = f", {calls.failed:,} failed" if calls.failed else ""
        remaining = "" if calls.remaining is None else f", about {calls.remaining:,} to go"
        words = f"{counted(calls.made, 'call')}{failed}{remaining}; {words}"
    return f"{one_line(stage)}: {words}" if stage else words


def _estimate(result: Result) -> str:
    if result.estimate is None:
        return in_place_of_an_estimate(result)
    if result.std_error:
        return with_its_error(result.estimate, result.std_error)
    # "+/- 0" would pass for certainty, where the samples only happened to agree.
    value = to_its_error(result.estimate, 0)
    if not result.interval or result.interval[0] == result.interval[1]:
        return value
    if result.estimate in (0, 1) and is_a_probability(result):
        return f"{value} ({'every' if result.estimate else 'no'} sample was in the event)"
    return f"{value} (the samples show no spread)"


def rows(result: Result, details: bool = False) -> Iterator[Row]:
    """A result's summary: what was asked, the answer, how the event happens, and what it took.

    With `details`, also the method's settings and diagnostics. A row with no label goes on from
    the one before. Warnings are no part of it, and whoever shows it must show them too.
    """
    yield from _under("question", _questions(result))
    yield from _under("model", _model(result.model or {}))
    yield from _answer_rows(result)
    if result.scenarios and result.scenarios.means:
        yield "means in the event", brief(_labelled(result.scenarios.means, result.scenarios))
    if result.scenarios and result.scenarios.likeliest:
        yield from _way_rows(result.scenarios.likeliest)
    if details:
        yield from _method_rows(result)
    else:
        used = dict.fromkeys(answer.method.type for _, answer in answers_of(result))
        yield "method", one_line(", ".join(used))
    yield "work", f"{_work(result)} in {result.seconds:.2f} s; {_ENDINGS[result.stopped_by]}"
    if result.failures and result.failures.count:
        yield f"failed {noun_of_the_work(result)}s", _failures(result.failures)
    yield "seed", str(result.seed)


def _under(label: str, texts: Iterable[str]) -> Iterator[Row]:
    return (("" if number else label, text) for number, text in enumerate(texts))


def _questions(result: Result) -> Iterator[str]:
    for name, answer in answers_of(result):
        if answer.question:
            words = in_words(answer.question)
            yield f"{one_line(name, LONGEST_NAME)}: {words}" if name else words


def _model(lines: Mapping[str, str]) -> Iterator[str]:
    for name, line in lines.items():
        text = f"and {line}" if name == THE_REST else f"{one_line(name, LONGEST_NAME)}: {line}"
        yield one_line(text)


def _answer_rows(result: Result) -> Iterator[Row]:
    estimate = _estimate(result)
    if result.points or result.estimates:
        estimate += ", in the table below"
    elif odds := odds_of(result):
        estimate += f", or {odds}"
    yield "estimate", estimate
    if error := _error(result):
        yield error
    if result.interval:
        label = f"{exact_percent(result.confidence)} interval"
        yield label, span(result.interval, result.std_error or 0)
    if result.reliability_index is not None:
        yield "reliability index", f"{result.reliability_index:.4g}"
    if result.replications:
        yield "replications", _replications(result.replications)


def _error(result: Result) -> Row | None:
    """What the figure after the estimate is, or what stands for it in a table of answers."""
    relative = percent(result.relative_error) if result.relative_error else None
    if result.std_error:
        return "+/-", "one standard error" + (f" (relative error {relative})" if relative else "")
    if relative:
        return "relative error", f"{relative} at worst (one standard error, over its estimate)"
    return None


def _method_rows(result: Result) -> Iterator[Row]:
    for name, answer in answers_of(result):
        whose = f"{one_line(name, LONGEST_NAME)}: " if name else ""
        yield "method", whose + _method(answer.method)
        if answer.reason:
            yield "", answer.reason
        if result.variance_reduction and answer.method.type != "crude":
            yield "variance reduction", rounded(result.variance_reduction, 3)
        for key, value in answer.diagnostics.model_dump(exclude_none=True).items():
            yield key.replace("_", " "), rounded(value, 3)


def _work(result: Result) -> str:
    if result.calls is None:
        return f"{result.samples:,} samples"
    each = ", ".join(f"{count:,} of {one_line(name)}" for name, count in result.calls.items())
    return counted(result.samples, "call") + (f" ({each})" if len(result.calls) > 1 else "")


def _failures(failures: Failures) -> str:
    if not failures.probability:
        return f"{failures.count:,}"
    return f"{failures.count:,}; the model goes there with probability {failures.probability:.2g}"


def _way_rows(way: Way) -> Iterator[Row]:
    """Where it starts, and then a row for each move with what that changed."""
    start = one_line(f"{way.entry} from {_state(way.start)}")
    yield "likeliest way", f"{start}; {way.share:.0%} of paths take it, apart from detours"
    for time, move, changes in _moves(way):
        yield (f"  at {time}", one_line(f"{move}: {changes}")) if changes else (f"  {time}", move)


def _moves(way: Way) -> list[tuple[str, str, str]]:
    """The time, the name and the changes of each. A long way loses its middle."""
    moves = [
        (leg.time, one_line(leg.name), _state(leg.changes) or "no change")
        for leg in legs_of(way, _MOVES_SHOWN)
    ]
    if len(moves) > _MOVES_SHOWN:
        gap = "...", f"{len(way.moves):,} moves in all", ""
        moves[_MOVES_SHOWN // 2 : -_MOVES_SHOWN // 2] = [gap]
    return moves


def _state(components: Mapping[str, float]) -> str:
    """With all the digits of a count, which one move changes by 1."""
    shown = [f"{name} {value:.10g}" for name, value in islice(components.items(), _ITEMS_SHOWN)]
    return ", ".join([*shown, *(["..."] if len(components) > _ITEMS_SHOWN else [])])


def _labelled(entries: Mapping[str, Any], scenarios: Scenarios) -> dict[str, Any]:
    """Means or a draw, with each vector that has labels as a dict by them, the largest first."""
    shown: dict[str, Any] = {
        name: {_OF_A_PATH.get(key, key): mean for key, mean in each.items()}
        if isinstance(each, dict) and "final" in each
        else each
        for name, each in entries.items()
    }
    for name, labels in scenarios.labels.items():
        items = shown.get(name)
        if isinstance(items, list) and {int, float, NoneType} >= set(map(type, items)):
            rows = sorted(zip(labels, items, strict=False), key=lambda row: -abs(row[1] or 0))
            shown[name] = {one_line(label): value for label, value in rows}
    return shown


def scenario_tables(scenarios: Scenarios) -> Iterator[Table]:
    """How the event happens, for a page, which has more room than the summary's rows."""

    def of_text(title: str, heads: list[str], rows: list[list[str]]) -> Table:
        return table(title, [Column(head, is_text=True) for head in heads], rows)

    means = _labelled(scenarios.means, scenarios)
    draw = _labelled(next(iter(scenarios.draws), {}), scenarios)
    if means:
        lines = [
            [name, brief(mean), _one_draw(draw[name]) if name in draw else ""]
            for name, mean in islice(means.items(), _ENTRIES_IN_A_TABLE)
        ]
        yield of_text("How it happens", ["entry", "mean in the event", "one draw from it"], lines)
    if way := scenarios.likeliest:
        title = f"The likeliest way of {way.entry} ({way.share:.0%} of paths)"
        lines = [["", "start", _state(way.start)], *map(list, _moves(way))]
        yield of_text(title, ["time", "move", "leads to"], lines)


def _one_draw(draw: Any) -> str:
    if isinstance(draw, dict) and isinstance(draw.get("moves"), list):
        end = brief({name: values[-1] for name, values in draw["states"].items()})
        return f"a path of {counted(len(draw['moves']) - 1, 'move')}, to {end}"
    if isinstance(draw, dict) and "ends" in draw:
        return brief({key: draw[key] for key in ("times", "jumps")})
    return brief(draw)


def _replications(replications: Replications) -> str:
    if not replications.relative_error:
        return f"{replications.count:,}"
    return (
        f"{replications.count:,}, each with relative error {percent(replications.relative_error)}"
    )


def _method(method: MethodUsed) -> str:
    """The method's name, and those of its settings that are short."""
    parts = [method.type]
    for key, value in method.model_dump(exclude=_SHOWN_ELSEWHERE).items():
        text = f"{value:.6g}" if isinstance(value, float) else str(value)
        if len(text) <= _LONGEST_SETTING:
            parts.append(f"{key} {text}")
    return ", ".join(parts)


def has_random_length(draw: Any) -> bool:
    """Whether a draw is of such a vector. Its `times` only count its items."""
    return isinstance(draw, Mapping) and draw.keys() == {"times", "values"}


def brief(value: Any, most: int = _ITEMS_SHOWN) -> str:
    """Nested numbers on one line, with at most `most` items at the top."""
    if has_random_length(value):
        value = value["values"]
    if isinstance(value, dict):
        items = []
        for key, item in islice(value.items(), most):
            text = brief(item, _INNER_ITEMS_SHOWN)
            items.append(f"{key} ({text})" if isinstance(item, dict) else f"{key} {text}")
    elif isinstance(value, list):
        items = [brief(item, _INNER_ITEMS_SHOWN) for item in value[:most]]
    elif isinstance(value, str):
        return one_line(value)
    else:
        return "not finite" if value is None else f"{value:.4g}"
    if len(value) > most:
        items.append(f"... {_extent(value)}" if isinstance(value, list) else "...")
    text = ", ".join(items)
    return f"[{text}]" if isinstance(value, list) else text


def _extent(items: list[Any]) -> str:
    """What the first few items of a long list cannot tell."""
    if not set(map(type, items)) <= {int, float}:
        return f"{len(items):,} items"
    mean = sum(items) / len(items)
    return f"{len(items):,} items from {min(items):.4g} to {max(items):.4g}, mean {mean:.4g}"


def lines_of(result: Result, details: bool = False, width: int = WIDTH) -> Iterator[Line]:
    """The name and the summary, the tables, and last the warnings, where they stay in sight."""
    name = [Line(printable(result.name).replace("\n", " "), "title")] if result.name else []
    return paragraphs(
        [*name, *summary_lines(rows(result, details), width)],
        *map(table_lines, tables_of(result, details)),
        *(warning_lines(warning, width) for warning in result.warnings),
    )


def as_text(result: Result, details: bool = False) -> str:
    """What `rarecast run` prints."""
    return joined(lines_of(result, details))


def as_html(result: Result) -> str:
    """The summary with its warnings, which a long table must not push out of sight; then tables."""
    name = [("job", one_line(result.name))] if result.name else []
    warnings = [(f"warning: {warning.code}", warning.message) for warning in result.warnings]
    # A notebook has no --details, and has room for one sentence.
    reason = [("why this method", result.reason)] if result.reason else []
    return page_of([*name, *rows(result), *reason, *warnings], tables_of(result))


def page_of(summary: list[Row], tables: list[Table]) -> str:
    """Some named lines and then some tables, for a notebook."""
    lines = (
        f'<tr><th>{escape(name)}</th><td style="text-align: left">{escape(value)}</td></tr>'
        for name, value in summary
    )
    html = f"<table>{''.join(lines)}</table>{''.join(map(_table_as_html, tables))}"
    # A notebook would set whatever lies between two dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'


def _table_as_html(table: Table) -> str:
    def line(tag: str, cells: list[str]) -> str:
        sides = ("left" if column.is_text else "right" for column in table.columns)
        tagged = (
            f'<{tag} style="text-align: {side}">{escape(cell)}</{tag}>'
            for side, cell in zip(sides, cells, strict=True)
        )
        return f"<tr>{''.join(tagged)}</tr>"

    title = f"<p><strong>{escape(table.title)}</strong></p>"
    if not table.rows:
        return title
    head = line("th", [column.head for column in table.columns])
    body = "".join(line("td", row) for row in table.rows)
    return f"{title}<table><thead>{head}</thead><tbody>{body}</tbody></table>"
