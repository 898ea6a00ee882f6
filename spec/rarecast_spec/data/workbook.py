"""The sheets of an xlsx workbook, as rows of cells."""

import io
import warnings
import zipfile
from typing import Any

from rarecast_spec import limits
from rarecast_spec.data.numbers import Cell, tidy
from rarecast_spec.data.rows import Row
from rarecast_spec.errors import InvalidJob

# A workbook is a zip file, so a small one may unpack to any size.
_MOST_BYTES_UNPACKED = 4 * limits.DATA_BYTES
_UNCALCULATED = "a formula that was never calculated"


def sheets_of(raw: bytes, most_cells: int) -> dict[str, list[Row]]:
    """The rows of each sheet that is visible and not empty, by its name."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive, warnings.catch_warnings(action="ignore"):
            if sum(part.file_size for part in archive.infolist()) > _MOST_BYTES_UNPACKED:
                raise InvalidJob.at("", "unpacks to more than the limit; save the column as CSV")
            parts = (name for name in archive.namelist() if name.startswith("xl/worksheets/sheet"))
            counts = [(xml.count(b"</c>"), b"<f" in xml) for xml in map(archive.read, parts)]
            # Counted first, since openpyxl takes many seconds over a million cells.
            _check_size(sum(cells for cells, _ in counts), most_cells)
            sheets = _read(raw, most_cells, values=True)
            if any(has_formulas for _, has_formulas in counts):
                _mark_uncalculated(sheets, _read(raw, most_cells, values=False))
    except InvalidJob:
        raise
    # openpyxl raises whatever a damaged part happens to cause.
    except Exception as error:
        raise InvalidJob.at("", "is not an xlsx workbook; save it as xlsx or as CSV") from error
    return {
        name: [(number, list(map(_cell, row))) for number, row in enumerate(rows, 1)]
        for name, rows in sheets.items()
        if any(cell is not None for row in rows for cell in row)
    }


def _check_size(cells: int, most: int) -> None:
    if cells > most:
        raise InvalidJob.at("", f"has over {most:,} cells; save the columns that are needed alone")


def _read(raw: bytes, most_cells: int, values: bool) -> dict[str, list[list[Any]]]:
    """The cells of the visible sheets, with each formula's saved value or else its text."""
    from openpyxl import load_workbook

    sheets: dict[str, list[list[Any]]] = {}
    cells = 0
    for sheet in load_workbook(io.BytesIO(raw), read_only=True, data_only=values).worksheets:
        if sheet.sheet_state != "visible":
            continue
        # Some programs state a wrong size, past which rows would be lost in silence.
        sheet.reset_dimensions()
        for row in sheet.iter_rows(values_only=True):
            sheets.setdefault(sheet.title, []).append(list(row))
            cells += len(row) + 1
            _check_size(cells, most_cells)
    return sheets


def _mark_uncalculated(
    values: dict[str, list[list[Any]]], formulas: dict[str, list[list[Any]]]
) -> None:
    """Puts a text that no reader takes for a number in place of uncalculated formulas.

    A formula may well give an empty cell, but if all of them do, none was ever calculated.
    """
    places = [
        (row, number)
        for name, rows in values.items()
        for row, written in zip(rows, formulas[name], strict=True)
        for number, cell in enumerate(written)
        if isinstance(cell, str) and cell.startswith("=")
    ]
    if all(row[number] is None for row, number in places):
        for row, number in places:
            row[number] = _UNCALCULATED


def _cell(value: Any) -> Cell:
    if type(value) in (int, float):
        return float(value)
    return "" if value is None else tidy(str(value))
