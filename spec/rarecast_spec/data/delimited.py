"""Splits text into rows of cells, by the delimiter that its numbers bear out."""

import csv
import math
import re

from rarecast_spec.data.numbers import is_number, tidy
from rarecast_spec.data.remarks import is_note, without_comments
from rarecast_spec.data.rows import Row, is_index
from rarecast_spec.data.words import is_comment, is_missing
from rarecast_spec.errors import InvalidJob, excerpt

_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "none": ""}
# Far more than any title and header, and few enough to look through quickly.
_LINES_SAMPLED = 2000
# The share of lines that must agree, which leaves room for a header and a few slips.
_NEARLY_ALL = 0.9
# Room for the longest opening comments.
_TOP_CHARACTERS = 2**16
_TOP_COMMENTS = re.compile(r"\A(?:#.*\n|\n)*")
_QUOTED = re.compile(r'"[^"\n]*"')


def split(
    text: str, delimiter: str | None, point: str | None, most_cells: float = math.inf
) -> tuple[list[Row], str]:
    """The rows, and the delimiter. That is empty for a single column."""
    # Excel's way to state the delimiter. The line is emptied, so that rows keep their numbers.
    declared = re.match(r'"?sep=(.)"?\n', text)
    if declared:
        text = text[declared.end() - 1 :]
    has_comments = text.startswith("#") or "\n#" in text or "```" in text
    if has_comments:
        text = _without_quotes_in_top_comments(text)
    if delimiter is None and declared:
        delimiter = declared[1]
    elif delimiter is None:
        delimiter = _detect(text.split("\n", _LINES_SAMPLED)[:_LINES_SAMPLED], point)
    delimiter = _NAMES.get(delimiter, delimiter)
    if len(delimiter) > 1 or delimiter in ('"', "\n", "\r"):
        raise InvalidJob.at("", "--delimiter is one character, or tab, space or none")
    # Counted first, since a cell takes some 20 times the bytes that can write it.
    if text.count("\n") + (text.count(delimiter) if delimiter.strip(" ") else 0) > most_cells:
        raise InvalidJob.at("", f"has over {most_cells:,} cells; keep only those that are needed")
    if delimiter:
        rows = _with_row_names_headed(_rows(text, delimiter), text)
    else:
        rows = [(n, [_unquoted(line)]) for n, line in enumerate(text.split("\n"), 1)]
    return without_comments(rows, delimiter) if has_comments else rows, delimiter


def _without_quotes_in_top_comments(text: str) -> str:
    """The text without a stray quote in its opening comments, which would swallow the table."""
    top = _TOP_COMMENTS.findall(text[:_TOP_CHARACTERS])[0]
    lines = (line.replace('"', "") if line.count('"') % 2 else line for line in top.split("\n"))
    return "\n".join(lines) + text[len(top) :]


def _with_row_names_headed(rows: list[Row], text: str) -> list[Row]:
    """The rows, with an empty name above the quoted row names that R writes without one."""
    lines = text[:_TOP_CHARACTERS].split("\n")[:3]
    is_quoted = len(rows) > 2 and all(line.startswith('"') for line in lines)
    if is_quoted and len(rows[0][1]) == lines[0].count('"') / 2:
        width = len(rows[0][1]) + 1
        if all(len(cells) in (0, width) and cells[-1:] != [""] for _, cells in rows[1:]):
            return [(rows[0][0], ["", *rows[0][1]]), *rows[1:]]
    return rows


def _rows(text: str, delimiter: str) -> list[Row]:
    """The rows by the rules of CSV, in which a quoted cell may span lines."""
    lines = text.split("\n")
    lines = [line.strip().replace("\t", " ") for line in lines] if delimiter == " " else lines
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    try:
        for cells in reader:
            rows.append((reader.line_num, list(map(tidy, cells))))
    except csv.Error:
        rows.append((len(lines), ["\n"]))
    if rows and any("\n" in str(cell) for cell in rows[-1][1]) and text.count('"') % 2:
        row = rows[-2][0] + 1 if len(rows) > 1 else 1
        raise InvalidJob.at("", f"row {row}: a quote is never closed; remove or double it")
    if not rows or rows[-1][0] < len(lines) - 1 or rows[-1][1] == ["\n"]:
        raise InvalidJob.at("", f"row {reader.line_num}: a cell is too long; is this a table?")
    return rows


def _unquoted(line: str) -> str:
    text = tidy(line)
    # pandas writes "" for a missing value, which at the end of a file is more than an empty line.
    return tidy(text[1:-1]) if len(text) > 2 and _QUOTED.fullmatch(text) else text


def _detect(sample: list[str], point: str | None) -> str:
    """The delimiter of some lines, or empty for one column. `point` is a known decimal mark."""
    lines = _telling_lines(sample)
    bare = [_QUOTED.sub("x", line) for line in lines if any(map(str.isdigit, line))]

    def is_usual(mark: str) -> bool:
        return 2 * sum(mark in line.strip(" ") for line in bare) > len(bare)

    # A tab beside another delimiter is only padding.
    for mark in ";|":
        if is_usual(mark):
            return mark
    if is_usual("\t") and not any(",\t" in line or "\t," in line for line in bare):
        return "\t"
    # Commas and spaces are the hard ones, since they also occur inside numbers.
    if is_usual(","):
        mark = ","
    elif any(" " in line.strip() for line in bare):
        mark = " "
    else:
        return ""
    is_one_number = [is_number(_unquoted(line)) for line in lines]
    body = lines[is_one_number.index(True) :] if any(is_one_number) else []
    if not body or sum(is_one_number) < _NEARLY_ALL * len(body) or len(body) < len(bare) / 2:
        if mark == "," and _is_spaced(bare):
            return " "
        return mark if is_usual(mark) else ""
    header = lines[-len(body) - 1] if len(body) < len(lines) else None
    return mark if _are_columns(body, header, mark, point) else ""


def _telling_lines(sample: list[str]) -> list[str]:
    """The lines that can show a delimiter: no lone missing value, note or comment.

    A comment just above the rest stays if it has no digits, since it may be the header.
    """
    lines = [line for line in sample if not is_missing(_unquoted(line)) and not is_note(line)]
    others = [line for line in lines if not is_comment(line)]
    if not others:
        return lines
    last_comment = lines[: lines.index(others[0])][-1:]
    return [line for line in last_comment if not any(map(str.isdigit, line))] + others


def _is_spaced(lines: list[str]) -> bool:
    """Whether spaces part the numbers, and their commas are their own."""
    spaced = sum(
        len(words) > 1
        and all(is_missing(word) or (is_number(word) and word[-1] != ",") for word in words)
        for words in map(str.split, lines)
    )
    return spaced > _NEARLY_ALL * len(lines)


def _are_columns(body: list[str], header: str | None, mark: str, point: str | None) -> bool:
    """Whether lines that each read as one number, such as 1,5 or 2 750, are several columns."""
    if mark == "," and all(line.rstrip().endswith(",") for line in body):
        return True
    rows = [_QUOTED.sub("x", line).split(mark.strip() or None) for line in body]
    if len({len(row) for row in rows}) > 1:
        return False
    if any(is_missing(cell.strip()) for row in rows for cell in row):
        # As in 1991,NA, which is no number.
        return len(rows[0]) > 1 and point != mark
    # A comma and a space in a header are prose, as in `Loss, EUR`.
    sign = "-?" if header and mark == "," and ", " not in header else ""
    if not all(re.match(rf"\s*{sign}\d", cell) for row in rows for cell in row):
        return False
    # As in 1,05: a number of its own would not begin with a zero.
    has_leading_zeros = any(re.match(r"0\d", cell) for row in rows for cell in row[1:])
    if len(rows[0]) == 1 or point == mark or has_leading_zeros:
        return False
    if len(rows) > 2 and is_index([row[0] for row in rows]):
        return True
    if header is not None:
        return mark == "," and len(next(csv.reader([header]))) == len(rows[0])
    if mark == "," and not point:
        raise InvalidJob.at(
            "",
            f"{excerpt(body[0])} may be one number or several columns; give the decimal mark with "
            "--decimal , or --decimal . or else give --delimiter ,",
        )
    # A comma that groups thousands has three digits after it.
    return mark == "," and len(rows[0][-1].partition(".")[0]) != 3
