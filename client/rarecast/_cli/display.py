"""Results and progress, for a terminal. A user's text is never read as markup or control codes."""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich import progress
from rich.cells import cell_len
from rich.console import Console
from rich.table import Column, Table

from rarecast_spec.display import tables
from rarecast_spec.display.wording import rows, so_far
from rarecast_spec.results.records import CallCounts
from rarecast_spec.results.result import Result, ResultWarning

out = Console(markup=False, emoji=False, highlight=False)
_err = Console(stderr=True, markup=False, emoji=False, highlight=False)

# About a terminal's height. A longer table loses its middle.
_MOST_LEVELS_SHOWN = 24

Show = Callable[[float, Result | None, CallCounts | None], None]
"""Takes a run's progress, from 0 to 1, its partial result, and the calls of any simulators."""


def printable(text: str) -> str:
    """The text with its control characters escaped."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def complain(message: str) -> None:
    _err.print(f"error: {printable(message)}", style="red", soft_wrap=True)


def tell(message: str) -> None:
    _err.print(printable(message), soft_wrap=True)


@contextmanager
def progress_bar() -> Iterator[Show]:
    """A bar on standard error, if that is a terminal."""
    columns = (
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False),
    )
    shown = _err.is_terminal
    with progress.Progress(*columns, console=_err, transient=True, disable=not shown) as bar:
        task = bar.add_task("starting", total=1)

        def show(fraction: float, result: Result | None, calls: CallCounts | None) -> None:
            bar.update(task, completed=fraction, description=so_far(result, calls))

        yield show


def print_result(result: Result, name: str | None) -> None:
    if name:
        out.print(printable(name), style="bold")
    table = Table.grid(padding=(0, 2))
    table.add_column(style="dim", no_wrap=True)
    table.add_column(overflow="fold")
    for row in rows(result):
        table.add_row(*map(printable, row))
    out.print(table)
    for each in tables.tables_of(result):
        out.print()
        print_table(each)
    if result.levels:
        out.print("", _levels(result))
    print_warnings(result.warnings)


def print_warnings(warnings: list[ResultWarning]) -> None:
    for warning in warnings:
        out.print(f"\nwarning ({warning.code}): {printable(warning.message)}", style="yellow")


def table_of(*titles: str) -> Table:
    columns = (Column(title, justify="right") for title in titles)
    return Table(*columns, box=None, header_style="dim", pad_edge=False)


def print_table(table: tables.Table) -> None:
    """Its lines may run past a narrow terminal's edge, where rich would cut or split a number."""
    out.print(table.title, style="bold", soft_wrap=True)
    if not table.rows:
        return
    widths = [
        max(map(cell_len, [*column.head.split(), *cells]))
        for column, *cells in zip(table.columns, *table.rows, strict=True)
    ]

    def line(cells: Sequence[str]) -> str:
        padded = []
        for column, width, cell in zip(table.columns, widths, cells, strict=True):
            gap = " " * (width - cell_len(cell))
            padded.append(cell + gap if column.is_text else gap + cell)
        return "  ".join(padded).rstrip()

    heads = [textwrap.wrap(c.head, width) for c, width in zip(table.columns, widths, strict=True)]
    for above in range(max(map(len, heads)), 0, -1):
        words = [head[-above] if len(head) >= above else "" for head in heads]
        out.print(line(words), style="dim", soft_wrap=True)
    out.print("\n".join(map(line, table.rows)), soft_wrap=True)


def _levels(result: Result) -> Table:
    table = table_of("level", "threshold", "probability", "acceptance")
    lines = [
        (
            str(n),
            f"{level.threshold:.6g}",
            f"{level.probability:.4g}",
            f"{level.acceptance_rate:.0%}",
        )
        for n, level in enumerate(result.levels or [], 1)
    ]
    if len(lines) > _MOST_LEVELS_SHOWN:
        lines[_MOST_LEVELS_SHOWN // 2 : -_MOST_LEVELS_SHOWN // 2] = [("...", "", "", "")]
    for row in lines:
        table.add_row(*row)
    return table
