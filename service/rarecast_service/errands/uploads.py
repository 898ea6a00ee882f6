"""Reads a file that was chosen on the page, as a table or as data to fit."""

import base64
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Annotated, Any, cast

from pydantic import Field, StrictStr

from rarecast_service.errands.drafts import is_too_long_to_show
from rarecast_service.errands.reading import Body
from rarecast_service.errands.reports import plain
from rarecast_service.errands.showing import fits_of
from rarecast_service.helpers.link import Link
from rarecast_spec.catalogue.table import Table as TableEntry
from rarecast_spec.catalogue.table import name_in_formulas
from rarecast_spec.data import FileLayout, Layout, Upload, read_observations, read_table
from rarecast_spec.data.cells import may_be_numbers
from rarecast_spec.data.flags import with_flags_as
from rarecast_spec.data.reading import Columns
from rarecast_spec.display import fits as shown
from rarecast_spec.display.digits import counted, one_line
from rarecast_spec.display.job_text import entries_as_yaml, in_braces
from rarecast_spec.display.tables import Column, Table
from rarecast_spec.errors import FieldError, InvalidJob, excerpt
from rarecast_spec.parsing.base import Spec
from rarecast_spec.parsing.json_text import read_json
from rarecast_spec.results.fit_settings import BY_ROW, FitRequest
from rarecast_spec.results.fits import Fit, give_painter
from rarecast_workers import fitting

if TYPE_CHECKING:
    from rarecast_spec.display.plots.picture import Picture

# Enough to see that the file was read as it was meant.
_ROWS_SHOWN = 5
_COLUMNS_SHOWN = 30
_LONGEST_CELL = 30
_WARNINGS_SHOWN = 5


class File(Spec):
    """A file's bytes, in base 64, and what settles how they are read."""

    name: Annotated[StrictStr, Field(max_length=255)]
    content: StrictStr
    layout: Layout = Layout()

    @property
    def upload(self) -> Upload:
        try:
            return Upload(one_line(self.name), base64.b64decode(self.content, validate=True))
        except ValueError:
            raise InvalidJob.at("content", "must be in base 64") from None


class FileToFit(File):
    columns: dict[str, StrictStr]
    """The column that says something of each value, by the setting that it stands for."""
    settings: dict[str, Any]


def table_in(_: Link, body: Body) -> bytes:
    """The file as an entry, or as columns if it is long, with its first rows and its headers."""
    file = File.read(read_json(body.content))
    layout = FileLayout.read(file.layout.model_dump(exclude={"column"}))
    with _in_the_pages_words():
        read = _with_all_its_numbers(file.upload, layout)
    table = TableEntry.read({"type": "table", "columns": read.values})
    is_beside = is_too_long_to_show(table.columns)
    answer = {
        "entry": None if is_beside else _entries({"X": table.as_data()})[0],
        "columns": table.columns if is_beside else None,
        "vectors": [name for name, numbers in table.vectors() if not isinstance(numbers, str)],
        "headers": list(table.columns),
        "first_rows": plain(_first_rows(table)),
        "warnings": [*_noted(read.note), *islice(_spoilt_columns(table), _WARNINGS_SHOWN)],
    }
    return json.dumps(answer).encode()


def _with_all_its_numbers(upload: Upload, layout: FileLayout) -> Columns:
    """No formula says yet which columns are wanted, so any that may be numbers is."""
    read = read_table(upload, layout)
    wanted = [header for header, cells in read.values.items() if may_be_numbers(cells)]
    try:
        return read_table(upload, layout, wanted) if wanted else read
    except InvalidJob as error:
        return replace(read, note=f"{error.errors[0].message}. Until then it is kept as text.")


def _spoilt_columns(table: TableEntry) -> Iterator[dict[str, str]]:
    """A warning for each column that has numbers, and a cell that keeps formulas from them."""
    reasons = {name: why for name, why in table.vectors() if isinstance(why, str)}
    for header, cells in table.columns.items():
        if (why := reasons.get(name_in_formulas(header))) and float in map(type, cells):
            yield {"code": "not_numbers", "message": f"the column {excerpt(header)} {why}"}


def _noted(note: str | None) -> list[dict[str, str]]:
    return [{"code": "assumed_format", "message": with_flags_as(_box, note)}] if note else []


def _first_rows(table: TableEntry) -> Table:
    columns = dict(islice(table.columns.items(), _COLUMNS_SHOWN))

    def text(cell: Any) -> str:
        is_text = cell is None or isinstance(cell, str)
        return one_line(cell or "", _LONGEST_CELL) if is_text else f"{cell:.10g}"

    rows = islice(zip(*columns.values(), strict=True), _ROWS_SHOWN)
    return Table(
        f"{counted(table.rows, 'row')} and {counted(len(table.columns), 'column')}",
        [Column(one_line(head), isinstance(cells[0], str)) for head, cells in columns.items()],
        [list(map(text, row)) for row in rows],
    )


def fit_file(link: Link, body: Body, scheduler: str | None, party: str) -> bytes:
    """The fits of one of the file's columns in words, with their picture and their entries."""
    file = FileToFit.read(read_json(body.content))
    request = FitRequest.read(file.settings | {"values": []})
    by_row = {role: column for role, column in file.columns.items() if role in BY_ROW}
    with _in_the_pages_words():
        read = read_observations(file.upload, file.layout, by_row)
        values = replace(fitting.Sample.of(request), values=read.values, **read.by_row)
        try:
            fits = fits_of(link, values, request, scheduler, party)
        except InvalidJob as error:
            raise InvalidJob(map(read.by_its_row, error.errors)) from None
    fits = fits.model_copy(update={"column": read.name})
    give_painter(fits, fitting.Painter(values, request, read.name))
    picture = cast("Picture", fits.plot()).png() if fits.fits else b""
    best_first = sorted(fits.fits, key=lambda fit: fit != fits.recommended)
    answer = {
        "heading": shown.heading(fits),
        "column": name_in_formulas(read.name) if read.name else None,
        "warnings": [*_noted(read.note), *(warning.model_dump() for warning in fits.warnings)],
        "ranking": plain(shown.ranking(fits)),
        "unfit": [f"no {unfit.type}: {unfit.reason}" for unfit in fits.unfit],
        "laws": [_law(fit, fit == fits.recommended) for fit in best_first],
        "picture": base64.b64encode(picture).decode(),
    }
    return json.dumps(answer).encode()


def _law(fit: Fit, is_recommended: bool) -> dict[str, Any]:
    """A fit in words, and as entries for a model."""
    return {
        "title": f"{fit.family} (recommended)" if is_recommended else fit.family,
        "parameters": shown.parameters(fit),
        "stands_in_for": fit.stands_in_for,
        "warnings": [warning.model_dump() for warning in fit.warnings],
        "tables": list(map(plain, shown.return_levels(fit))),
        "entries": _entries({"X": _rounded(fit.distribution)}),
        "uncertain": fit.uncertain and _entries(_rounded(fit.uncertain)),
    }


def _rounded(value: Any) -> Any:
    """To the ten digits that the terminal prints."""
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_rounded, value))
    return float(f"{value:.10g}") if isinstance(value, float) else value


def _entries(entries: dict[str, Any]) -> list[dict[str, str]]:
    """The text after each one's name and colon: under a `model` of lines, and within braces."""
    return [
        {
            "name": name,
            "block": entries_as_yaml({name: entry}).removeprefix(f"{name}:"),
            "flow": in_braces({name: entry}).removeprefix(f"{{{name}:").removesuffix("}"),
        }
        for name, entry in entries.items()
    ]


@contextmanager
def _in_the_pages_words() -> Iterator[None]:
    try:
        yield
    except InvalidJob as error:
        raise InvalidJob(
            FieldError(each.field, with_flags_as(_box, each.message)) for each in error.errors
        ) from None


def _box(name: str, mark: str | None) -> str:
    return f"the {name} box" + (f" set to `{mark}`" if mark else "")
