"""Results and progress, for a terminal. A user's text is never read as markup or control codes."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from time import monotonic

from rich import progress
from rich.console import Console
from rich.table import Column
from rich.text import Text

from rarecast_spec.display import tables, text
from rarecast_spec.display.text import printable as printable
from rarecast_spec.display.wording import lines_of, so_far
from rarecast_spec.results.records import COMPILING, SETTING_UP, CallCounts
from rarecast_spec.results.result import Result, ResultWarning

out = Console(markup=False, emoji=False, highlight=False)
_err = Console(stderr=True, markup=False, emoji=False, highlight=False)

_STYLES = {"plain": "", "title": "bold", "aside": "dim", "warning": "yellow"}
# It leaves most of a line to the words.
_BAR_WIDTH = 12
# Off a terminal, a job says nothing if it is set up within the first of these, and then ends within
# the second of its first estimate.
_QUIET_SECONDS = 20.0
_QUIET_SECONDS_WITH_AN_ESTIMATE = 4.0
# Enough to tell from a log that a long job is alive.
_MOST_SECONDS_BETWEEN_LINES = 600.0

Show = Callable[[float, Result | None, CallCounts | None, str | None], None]
"""Takes a run's progress, from 0 to 1, its partial result, any calls, and its stage."""


def complain(message: str) -> None:
    _err.print(f"error: {printable(message)}", style="red", soft_wrap=True)


def tell(message: str) -> None:
    _err.print(printable(message), soft_wrap=True)


@contextmanager
def progress_bar() -> Iterator[Show]:
    """Progress on standard error: a bar on a terminal, and elsewhere a line now and then."""
    if not (_err.is_interactive and _err.file.isatty()):
        yield _ProgressLog()
        return
    rest = Column(no_wrap=True, overflow="ellipsis", ratio=1)
    columns = (
        progress.BarColumn(_BAR_WIDTH),
        progress.TextColumn("{task.fields[share]:>4}", style="progress.percentage"),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False, table_column=rest),
    )
    with progress.Progress(*columns, console=_err, transient=True, expand=True) as bar:
        task = bar.add_task(SETTING_UP, total=1, share="")

        def show(
            fraction: float, result: Result | None, calls: CallCounts | None, stage: str | None
        ) -> None:
            share = "" if stage == COMPILING and not result else f"{fraction:.0%}"
            words = so_far(result, calls, stage)
            bar.update(task, completed=fraction, description=words, share=share)

        yield show


class _ProgressLog:
    """Prints a line each time that the run's age has doubled, and one when it first compiles."""

    def __init__(self) -> None:
        self._started = monotonic()
        self._due = _QUIET_SECONDS
        self._has_an_estimate = self._has_compiled = False

    def __call__(
        self, fraction: float, result: Result | None, calls: CallCounts | None, stage: str | None
    ) -> None:
        if stage == COMPILING:
            if not self._has_compiled:
                tell(f"{COMPILING}; later ones start sooner")
            self._has_compiled = True
            return
        age = monotonic() - self._started
        if result and not self._has_an_estimate:
            self._has_an_estimate = True
            self._due = min(self._due, age + _QUIET_SECONDS_WITH_AN_ESTIMATE)
        if age >= self._due and fraction < 1:
            self._due = age + min(age, _MOST_SECONDS_BETWEEN_LINES)
            tell(f"{timedelta(seconds=round(age))} {fraction:4.0%}  {so_far(result, calls, stage)}")


def width() -> int:
    """Where standard output's lines are wrapped."""
    return out.width if out.is_terminal else text.WIDTH


def print_lines(lines: Iterable[text.Line]) -> None:
    styled = (Text.assemble((each.label, "dim"), (each.text, _STYLES[each.role])) for each in lines)
    out.print(Text("\n").join(styled), soft_wrap=True)


def print_result(result: Result, name: str | None = None, details: bool = False) -> None:
    """`name` is the job's, which a result that was stored by an earlier version lacks."""
    print_lines(lines_of(result.model_copy(update={"name": result.name or name}), details, width()))


def print_warnings(warnings: list[ResultWarning]) -> None:
    for warning in warnings:
        print_lines([text.Line(), *text.warning_lines(warning, width())])


def print_table(table: tables.Table) -> None:
    print_lines(text.table_lines(table))
