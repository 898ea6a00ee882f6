"""The one layout of plain text, which `print` shows as it is and the terminal in colour."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

from rich.cells import cell_len

from rarecast_spec.display.tables import Table
from rarecast_spec.results.result import ResultWarning

WIDTH = 100
"""Where lines are wrapped, unless a terminal says how wide it is."""

# A narrower column of words is harder to read than lines that run past the edge.
_NARROWEST = 30
_GAP = "  "


class Line(NamedTuple):
    """A printable line. A terminal dims its `label`, and shows its `text` by its `role`."""

    text: str = ""
    role: Literal["plain", "title", "aside", "warning"] = "plain"
    label: str = ""


def printable(text: str) -> str:
    """The text with its control characters escaped."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def joined(lines: Iterable[Line]) -> str:
    return "\n".join(line.label + line.text for line in lines)


def paragraphs(*blocks: Iterable[Line]) -> Iterator[Line]:
    """The blocks that have any lines, with an empty line between each and the next."""
    for number, block in enumerate(filter(None, map(list, blocks))):
        if number:
            yield Line()
        yield from block


def summary_lines(rows: Iterable[tuple[str, str]], width: int) -> Iterator[Line]:
    """Labels in one column, and their texts wrapped in another."""
    rows = [(printable(label), printable(text)) for label, text in rows]
    indent = max((cell_len(label + _GAP) for label, _ in rows), default=0)
    for label, text in rows:
        for number, part in enumerate(_wrapped(text, width - indent)):
            yield Line(part, label=_padded("" if number else label, indent))


def warning_lines(warning: ResultWarning, width: int) -> Iterator[Line]:
    text = printable(f"warning ({warning.code}): {warning.message}")
    return (Line(part, "warning") for part in _wrapped(text, width))


def table_lines(table: Table) -> Iterator[Line]:
    """They may run past a narrow terminal's edge, since wrapping would split a row's numbers."""
    if table.title:
        yield Line(table.title, "title")
    if not table.rows:
        return
    widths = [
        max(map(cell_len, [*column.head.split(), *cells]))
        for column, *cells in zip(table.columns, *table.rows, strict=True)
    ]

    def aligned(cells: Sequence[str]) -> str:
        padded = (
            _padded(cell, width) if column.is_text else " " * (width - cell_len(cell)) + cell
            for column, width, cell in zip(table.columns, widths, cells, strict=True)
        )
        return _GAP.join(padded).rstrip()

    heads = [textwrap.wrap(c.head, width) for c, width in zip(table.columns, widths, strict=True)]
    for above in range(max(map(len, heads)), 0, -1):
        yield Line(aligned([head[-above] if len(head) >= above else "" for head in heads]), "aside")
    yield from (Line(aligned(row)) for row in table.rows)


def _padded(text: str, width: int) -> str:
    return text + " " * (width - cell_len(text))


def _wrapped(text: str, width: int) -> list[str]:
    """A number or a path is never split."""
    return textwrap.wrap(
        text,
        max(width, _NARROWEST),
        subsequent_indent="  ",
        break_long_words=False,
        break_on_hyphens=False,
    )
