"""Reads each column of a table as numbers or as text, by the decimal mark that the file shows."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from rarecast_spec.data.numbers import (
    Cell,
    are_one_unit,
    as_text,
    forms_of,
    parse,
    plain_numbers,
    read_numbers,
)
from rarecast_spec.data.tables import Found
from rarecast_spec.data.totals import refuse_totals
from rarecast_spec.errors import InvalidJob, excerpt

Values = list[float | str | None]

# As a number, a code would lose its leading zeros, or its digits past a float's 15.
_CODE = re.compile(r"0\d+|\d{16,}")
_TRUTHS = {"true": 1.0, "false": 0.0}


def read_cells(
    table: Found, point: str | None, is_continental: bool
) -> tuple[dict[str, Values], str | None]:
    """The columns' values, and a note if the decimal mark of a wanted one was assumed.

    A wanted column must be all numbers. Any other is kept, as text if it has to be.
    `point` and `is_continental` are as for `read_numbers`.
    """
    forms = {name: forms_of(cells) for name, cells in table.columns.items()}
    marks = dict.fromkeys(forms, point) if point else _settled_marks(forms)
    columns = {
        name: _numbers_where_sure(cells, forms[name], marks.get(name))
        for name, cells in table.columns.items()
    }
    notes = []
    try:
        for name in table.columns:
            if name in table.wanted and set(map(type, columns[name])) != {float}:
                columns[name], note = _all_numbers(table, name, marks, is_continental)
                notes += [f"in {excerpt(name)}, {note}"] if note else []
    finally:
        # If a row of totals has a gap or a word, it is still best refused as what it is.
        refuse_totals(columns, table.rows)
    return columns, next(iter(notes), None)


def may_be_numbers(cells: Values) -> bool:
    """Whether a column that was kept as text would be read as numbers if it were wanted."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    if not texts or None in cells:
        return False
    forms = forms_of(texts)
    if all(form.lower() in _TRUTHS for form in forms):
        return True
    return not _is_text(forms) and all(parse(form, ".") or parse(form, ",") for form in forms)


def _is_text(forms: Counter[str]) -> bool:
    numbers = sum(count for form, count in forms.items() if parse(form, ".") or parse(form, ","))
    return 2 * numbers < forms.total() - forms[""] or any(map(_CODE.fullmatch, forms))


def _settled_marks(forms: Mapping[str, Counter[str]]) -> dict[str, str | None]:
    """Each column's decimal mark: the one that the whole file shows, or else its own.

    It is None where nothing shows one. A column is left out if the file shows both, and most of its
    own cells could be read by either.
    """
    evidence = {name: _evidence(each) for name, each in forms.items()}
    shown = {mark for mark, _, _ in evidence.values() if mark}
    if len(shown) == 1:
        return dict.fromkeys(forms, shown.pop())
    marks: dict[str, str | None] = {}
    for name, (mark, sure, unsure) in evidence.items():
        if sure >= unsure:
            marks[name] = mark or "."
        elif not shown:
            marks[name] = None
    return marks


def _evidence(forms: Counter[str]) -> tuple[str | None, int, int]:
    """The mark by which more cells are numbers, how many more, and how many are like 1,234."""
    lead = unsure = 0
    for form, count in forms.items():
        by_point, by_comma = parse(form, "."), parse(form, ",")
        lead += count * (bool(by_point) - bool(by_comma))
        unsure += count * bool(by_point and by_comma and by_point != by_comma)
    if not lead or _is_text(forms):
        return None, 0, unsure
    return "." if lead > 0 else ",", abs(lead), unsure


def _numbers_where_sure(cells: Sequence[Cell], forms: Counter[str], mark: str | None) -> Values:
    """A column's values. A cell that might be misread stays text, which no formula can read."""
    if mark and not _is_text(forms):
        if values := plain_numbers(cells, forms, mark):
            return list(values)
        units = {number[1] for form in forms if (number := parse(form, mark))}
        if are_one_unit(units):
            return [number[0] if (number := parse(cell, mark)) else cell or None for cell in cells]
    return [as_text(cell) or None for cell in cells]


def _all_numbers(
    table: Found, name: str, marks: Mapping[str, str | None], is_continental: bool
) -> tuple[Values, str | None]:
    """The numbers of a wanted column, and a note on them; or an error that names a row."""
    cells = table.columns[name]
    try:
        if "" in cells:
            row = table.rows[cells.index("")]
            raise InvalidJob.at("", f"row {row} is empty; fill it in, or remove the row")
        if name not in marks:
            raise InvalidJob.at(
                "",
                "its marks may group thousands or begin decimals, and the other columns differ; "
                "give the decimal mark, with --decimal , or --decimal .",
            )
        if all(as_text(cell).lower() in _TRUTHS for cell in cells):
            return [_TRUTHS[as_text(cell).lower()] for cell in cells], None
        numbered = list(zip(table.rows, cells, strict=True))
        values, note = read_numbers(numbered, marks[name], is_continental, remedy="mend it")
    except InvalidJob as error:
        raise InvalidJob.at("", f"column {excerpt(name)}: {error}") from None
    return list(values), note
