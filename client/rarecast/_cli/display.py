"""Results and progress, for a terminal. A user's text is never read as markup or control codes."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from rich import progress
from rich.console import Console
from rich.table import Column, Table

from rarecast_spec.result import Doubt, Result

out = Console(markup=False, emoji=False, highlight=False)
_err = Console(stderr=True, markup=False, emoji=False, highlight=False)

_MOST_LEVELS_SHOWN = 24
_SHOWN_ELSEWHERE = {"type", "levels", "keep"}

Show = Callable[[float, Result | None], None]


def printable(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def complain(message: str) -> None:
    _err.print(f"error: {printable(message)}", style="red", soft_wrap=True)


def tell(message: str) -> None:
    _err.print(printable(message), soft_wrap=True)


def to_its_error(value: float, std_error: float) -> str:
    """The digits that the error leaves meaning in, and one more."""
    if not (value and std_error):
        return f"{value:.10g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(std_error)) + 2
    return f"{value:#.{min(max(digits, 2), 17)}g}".rstrip(".")


def headline(result: Result) -> str:
    if result.estimate is None:
        return f"a curve of {len(result.points)} points" if result.points else "none"
    return f"{to_its_error(result.estimate, result.std_error or 0)} +/- {result.std_error:.2g}"


@contextmanager
def progress_bar() -> Iterator[Show]:
    """On standard error, and only if that is a terminal."""
    columns = (
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False),
    )
    shown = _err.is_terminal
    with progress.Progress(*columns, console=_err, transient=True, disable=not shown) as bar:
        task = bar.add_task("starting", total=1)

        def show(fraction: float, result: Result | None) -> None:
            words = headline(result) if result else "no estimate yet"
            bar.update(task, completed=fraction, description=words)

        yield show


def print_result(result: Result, name: str | None) -> None:
    if name:
        out.print(printable(name), style="bold")
    table = Table.grid(padding=(0, 2))
    table.add_column(style="dim", no_wrap=True)
    table.add_column(overflow="fold")
    for row in _rows(result):
        table.add_row(*row)
    out.print(table)
    if result.points:
        out.print("", _points(result))
    if result.levels:
        out.print("", _levels(result))
    print_warnings(result.warnings)


def print_warnings(warnings: list[Doubt]) -> None:
    for doubt in warnings:
        out.print(f"\nwarning ({doubt.code}): {printable(doubt.message)}", style="yellow")


def _rows(result: Result) -> Iterator[tuple[str, str]]:
    yield "estimate", headline(result)
    if result.interval:
        yield (
            f"{100 * result.confidence:g}% interval",
            _span(result.interval, result.std_error or 0),
        )
    if result.relative_error is not None:
        yield "relative error", f"{100 * result.relative_error:.2g}%"
    if each := result.replications:
        spread = (
            f", each with relative error {each.relative_error:.2g}" if each.relative_error else ""
        )
        yield "replications", f"{each.count:,}{spread}"
    settings = result.method.model_dump(exclude=_SHOWN_ELSEWHERE)
    settings |= {key: f"{value:.6g}" for key, value in settings.items() if isinstance(value, float)}
    brief = [f"{key} {value}" for key, value in settings.items() if len(str(value)) < 30]
    yield "method", printable(", ".join([result.method.type, *brief]))
    if result.reason:
        yield "", result.reason
    if (gain := result.variance_reduction) and result.method.type != "crude":
        yield "variance reduction", f"{gain:.3g}"
    for name, value in result.diagnostics.model_dump(exclude_none=True).items():
        yield name.replace("_", " "), f"{value:.3g}"
    if result.scenarios:
        yield "means in the event", _brief(result.scenarios.means)
    ending = f"stopped by {result.stopped_by}" if result.stopped_by else "partial"
    yield "work", f"{result.samples:,} samples in {result.seconds:.2f} s ({ending})"
    yield "seed", str(result.seed)


def _brief(value: Any, most: int = 12) -> str:
    if isinstance(value, dict):
        items = [
            f"{key} ({_brief(item, 4)})" if isinstance(item, dict) else f"{key} {_brief(item, 4)}"
            for key, item in islice(value.items(), most)
        ]
    elif isinstance(value, list):
        items = [_brief(item, 4) for item in value[:most]]
    else:
        return "not finite" if value is None else f"{value:.4g}"
    text = ", ".join(items + ["..."] * (len(value) > most))
    return f"[{text}]" if isinstance(value, list) else text


def _span(interval: tuple[float, float], std_error: float) -> str:
    return " to ".join(to_its_error(end, std_error) for end in interval)


def table_of(*titles: str) -> Table:
    columns = (Column(title, justify="right") for title in titles)
    return Table(*columns, box=None, header_style="dim", pad_edge=False)


def _points(result: Result) -> Table:
    table = table_of("at", "estimate", f"{100 * result.confidence:g}% interval")
    for each in result.points or ():
        estimate = to_its_error(each.estimate, each.std_error)
        table.add_row(f"{each.at:.10g}", estimate, _span(each.interval, each.std_error))
    return table


def _levels(result: Result) -> Table:
    table = table_of("level", "threshold", "probability", "acceptance")
    rows = [
        (str(n), f"{each.threshold:.6g}", f"{each.probability:.4g}", f"{each.acceptance_rate:.0%}")
        for n, each in enumerate(result.levels or [], 1)
    ]
    if len(rows) > _MOST_LEVELS_SHOWN:
        rows[_MOST_LEVELS_SHOWN // 2 : -_MOST_LEVELS_SHOWN // 2] = [("...", "", "", "")]
    for row in rows:
        table.add_row(*row)
    return table
