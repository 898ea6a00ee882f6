"""`rarecast sample`."""

import csv
import sys
from collections.abc import Iterator
from itertools import chain, islice
from typing import Annotated, Any

import typer

from rarecast._cli import display
from rarecast._cli.run import FunctionsFile, JobPath, Plot, Seed, Settings, functions_of
from rarecast._files import opened
from rarecast_spec.display.plots import check_path
from rarecast_spec.display.wording import brief

# A few screens. Past them, each vector or path is cut to about a line.
_MOST_ROWS_ON_A_TERMINAL = 200
_ITEMS_A_LINE = 5


def sample(
    path: JobPath,
    count: Annotated[int, typer.Option("-n", "--n", min=1, help="How many draws.")] = 5,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not CSV.")] = False,
    seed: Seed = None,
    settings: Settings = None,
    plot: Plot = None,
    functions_file: FunctionsFile = None,
) -> None:
    from rarecast_workers.model.samples import sample

    if plot:
        check_path(plot)
    functions = functions_of(functions_file)
    with opened(path, seed, settings or ()) as data:
        samples = sample(data, count, functions, makes_calls=True)
    if plot:
        from rarecast_spec.display.plots.results import picture_of
        from rarecast_workers.model.previews import MOST_DRAWS, preview

        shown = samples
        # A few draws are enough to print, and too few to show a law. Calls are not repeated.
        if count < MOST_DRAWS:
            many, more = preview(data | {"seed": samples.seed}, functions)
            if many > count and more.entries.keys() == samples.entries.keys():
                shown = more
        picture_of(None, shown).save(plot)
    if as_json:
        print(samples.model_dump_json(ensure_ascii=True))
        return
    rows = (
        (number, name, *row)
        for name, draws in samples.entries.items()
        for number, draw in enumerate(draws)
        for row in _rows(draw, samples.times.get(name))
    )
    most = max(_MOST_ROWS_ON_A_TERMINAL, count * len(samples.entries))
    first = list(islice(rows, most + 1))
    if sys.stdout.isatty() and len(first) > most:
        _print_briefly(samples.entries)
        return
    # Names are identifiers, so no cell can begin a spreadsheet's formula.
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["sample", "entry", "component", "time", "value"])
    writer.writerows(chain(first, rows))


def _print_briefly(entries: dict[str, list[Any]]) -> None:
    """A line for each draw, where a line for each number would scroll past."""
    for name, draws in entries.items():
        for number, draw in enumerate(draws):
            print(f"{name}, draw {number}: {brief(draw, _ITEMS_A_LINE)}")
    display.tell("For every number, send the output to a file, or give --json.")


def _rows(draw: Any, times: list[float] | None) -> Iterator[tuple[Any, Any, Any]]:
    """The component, time and value of each number in one draw of an entry."""
    if isinstance(draw, dict) and "points" in draw:
        for number, point in enumerate(draw["points"]):
            yield from ((axis, number, value) for axis, value in enumerate(point))
    elif isinstance(draw, dict):
        for component, values in draw.get("states", {"": draw.get("values")}).items():
            yield from ((component, *pair) for pair in zip(draw["times"], values, strict=True))
    elif not isinstance(draw, list):
        yield "", "", draw
    elif not times:
        yield from ((index, "", value) for index, value in enumerate(draw))
    else:
        components = enumerate(draw) if isinstance(draw[0], list) else [("", draw)]
        for component, values in components:
            yield from ((component, *pair) for pair in zip(times, values, strict=True))
