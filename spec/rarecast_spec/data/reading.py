"""From a path to a column of numbers, or to a whole table."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from rarecast_spec import limits
from rarecast_spec.data import delimited, workbook
from rarecast_spec.data.cells import Values, read_cells
from rarecast_spec.data.columns import Chosen, choose
from rarecast_spec.data.header import NoSuchColumn
from rarecast_spec.data.layout import FileLayout, Layout
from rarecast_spec.data.observations import Observations, observations_of
from rarecast_spec.data.rows import Row
from rarecast_spec.data.tables import Found, delimiter_of_header, find_table
from rarecast_spec.data.text import FilePath, Upload, decodings, read_bytes
from rarecast_spec.errors import InvalidJob, excerpt, suggest

# The bytes with which xlsx and xls files begin.
_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
# Room for the longest column that can be fitted and a little beside it, or for the largest table
# with empty cells and other sheets.
_CELLS_AROUND_A_COLUMN = 4 * limits.FITTED_VALUES
_CELLS_AROUND_A_TABLE = 2 * limits.TABLE_CELLS

Cells = TypeVar("Cells")
Read = TypeVar("Read")


@dataclass(frozen=True)
class Column:
    """The numbers that were read, under their header's name."""

    values: list[float]
    name: str | None
    skipped: int
    """The number of missing values."""
    note: str | None
    """A convention on which the reading rests."""


@dataclass(frozen=True)
class Columns:
    """A whole table, by header: numbers, text, and None for an empty cell."""

    values: dict[str, Values]
    note: str | None
    """A convention on which the reading rests."""


def read_column(path: FilePath, layout: Layout) -> Column:
    """The column of a text file or a workbook. Raises `InvalidJob`, which names the file."""
    read = read_rows(path, layout, {}, has_upper=False)
    is_missing = np.isnan(read.values)
    return Column(read.values[~is_missing].tolist(), read.name, int(is_missing.sum()), read.note)


def read_rows(
    path: FilePath | Upload, layout: Layout, beside: Mapping[str, str], has_upper: bool
) -> Observations:
    """The same with its gaps, and the columns `beside` it, each a name or a place by its role."""

    def observations(chosen: Chosen, is_continental: bool) -> Observations:
        return observations_of(chosen, layout.decimal, is_continental, has_upper)

    def find(rows: list[Row], delimiter: str | None) -> Chosen:
        return choose(rows, layout.wanted, beside, delimiter)

    return _Reader(layout, find, observations, math.inf, _CELLS_AROUND_A_COLUMN).read(path)


def read_table(
    path: FilePath | Upload, layout: FileLayout, wanted: Collection[str] = ()
) -> Columns:
    """Every column of a text file or a workbook. Raises `InvalidJob`, which names the file.

    The `wanted` columns, named as formulas name them, must be there and be all numbers.
    """

    def columns(table: Found, is_continental: bool) -> Columns:
        return Columns(*read_cells(table, layout.decimal, is_continental))

    def find(rows: list[Row], delimiter: str | None) -> Found:
        return find_table(rows, wanted, delimiter)

    most = _CELLS_AROUND_A_TABLE
    return _Reader(layout, find, columns, most, most, wanted).read(path)


@dataclass(frozen=True)
class _Reader(Generic[Cells, Read]):
    """Takes a file to rows, `find`s some cells among them, and then `convert`s those."""

    layout: FileLayout
    find: Callable[[list[Row], str | None], Cells]
    """Takes the rows and their delimiter, of which a workbook has none."""
    convert: Callable[[Cells, bool], Read]
    """Also takes whether the file has semicolons between its cells."""
    most_cells_of_text: float
    most_cells_of_a_workbook: int
    headers: Collection[str] = ()
    """Names that the header is known to hold."""

    def read(self, path: FilePath | Upload) -> Read:
        try:
            raw = read_bytes(path, limits.DATA_BYTES)
            if raw.startswith(_OLD_OFFICE):
                raise InvalidJob.at(
                    "", "is an old or locked workbook; save it as plain xlsx or as CSV"
                )
            return self._of_workbook(raw) if raw.startswith(_ZIP) else self._of_text(raw)
        except InvalidJob as error:
            raise error.under(str(path)) from None

    def _of_text(self, raw: bytes) -> Read:
        """What the first encoding that gives anything gives.

        Code pages differ only in names and signs, so all that give numbers give the same.
        """
        layout = self.layout
        errors = []
        for text in decodings(raw, layout.encoding):
            try:
                given = layout.delimiter
                rows, delimiter = delimited.split(
                    text,
                    delimiter_of_header(text, self.headers) if given is None else given,
                    layout.decimal,
                    self.most_cells_of_text,
                )
                return self.convert(self.find(rows, delimiter), delimiter == ";")
            except InvalidJob as error:
                # Its traceback would keep every row alive.
                errors.append(InvalidJob(error.errors))
        raise errors[0]

    def _of_workbook(self, raw: bytes) -> Read:
        """What the sheet that was named gives, or else the only sheet that has the cells."""
        sheet = self.layout.sheet
        sheets = workbook.sheets_of(raw, self.most_cells_of_a_workbook)
        names = [name for name in sheets if not sheet or name.casefold() == sheet.casefold()]
        if not names:
            lack = f"no sheet {excerpt(sheet)}" if sheet else "only empty sheets"
            raise InvalidJob.at("", f"has {lack}; {suggest(sheet or '', sheets)}")
        by_sheet = {}
        errors = {}
        for name in names:
            try:
                by_sheet[name] = self.find(sheets[name], None)
            except NoSuchColumn as error:
                errors[name] = error
        if len(by_sheet) > 1:
            listed = ", ".join(map(excerpt, by_sheet))
            raise InvalidJob.at(
                "", f"has numbers on several sheets ({listed}); name one with --sheet"
            )
        if not by_sheet:
            # A short sheet is more likely a cover, whose fault would only puzzle.
            raise errors[max(errors, key=lambda name: len(sheets[name]))]
        return self.convert(next(iter(by_sheet.values())), False)
