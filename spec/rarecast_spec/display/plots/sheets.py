"""Charts in rows on one picture, each under its words."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.axes import Axes

from rarecast_spec.display.charts import Chart
from rarecast_spec.display.plots import marks
from rarecast_spec.display.plots.picture import Picture

# In inches: a picture of several columns, one of a single column, and a chart without its words.
_WIDTH, _NARROW_WIDTH, _ONE_CHART_WIDTH = 11.2, 5.6, 8.0
_HEIGHT, _LEAD_HEIGHT = 3.0, 3.9
_HEIGHT_OF_A_ROW = 0.24
# A taller picture is slow to draw, and is shrunk past reading when shown.
_TALLEST = 40
# In points.
_TITLE_SIZE, _NOTE_SIZE, _NOTE_SPACING, _GAP = 11.5, 9.5, 12.5, 7
# A letter's mean width as a share of its size, with some to spare, and the inches that an upright
# axis takes for its numbers or for each letter of its names.
_LETTER = 0.56
_BESIDE_A_CHART, _BESIDE_FOR_A_LETTER = 0.9, 0.07


class _Cell(NamedTuple):
    chart: Chart
    columns: slice
    title: list[str]
    notes: list[str]
    height: float


def sheet_of(
    charts: Sequence[Chart], title: str | None, columns: int, has_a_lead: bool = True
) -> Picture:
    """With a lead, the first chart is the answer, and is given any room that is spare."""
    width = _NARROW_WIDTH if columns == 1 else _ONE_CHART_WIDTH if len(charts) == 1 else _WIDTH
    columns = min(columns, len(charts))
    is_a_pair = has_a_lead and len(charts) == columns == 2
    shares = [0.6, 0.4] if is_a_pair else [1 / columns] * columns
    lead_columns = 1 + (-len(charts) % columns if has_a_lead else 0)
    rows: list[list[_Cell]] = []
    for number, chart in enumerate(charts):
        start = rows[-1][-1].columns.stop % columns if rows else 0
        span = slice(start, start + (1 if number else lead_columns))
        is_tall = not number and (has_a_lead or len(charts) == 1)
        cell = _cell(chart, span, width * sum(shares[span]), _LEAD_HEIGHT if is_tall else _HEIGHT)
        rows += [[]] if not start else []
        rows[-1].append(cell)
    heights = [max(cell.height for cell in row) for row in rows]
    words = sum(max(map(_height_of_words, row)) for row in rows)
    picture = Picture(width, min(sum(heights) + words + 0.4, _TALLEST), title)
    grid = picture.add_gridspec(
        len(rows), columns, width_ratios=shares, height_ratios=heights, hspace=0.06, wspace=0.04
    )
    for place, row in enumerate(rows):
        for cell in row:
            _draw(cell, picture.add_subplot(grid[place, cell.columns]))
    return picture


def _cell(chart: Chart, columns: slice, width: float, height: float) -> _Cell:
    names = (chart.y.names or {}).values()
    room = width - max(
        _BESIDE_A_CHART, 0.3 + _BESIDE_FOR_A_LETTER * max(map(len, names), default=0)
    )

    def wrapped(text: str, size: float) -> list[str]:
        return textwrap.wrap(
            text, max(int(72 * room / (_LETTER * size)), 12), break_on_hyphens=False
        )

    notes = [line for note in chart.notes for line in wrapped(note, _NOTE_SIZE)]
    if chart.marks and len(together := wrapped(" ".join(chart.notes), _NOTE_SIZE)) == 1:
        notes = together
    if not chart.marks:
        height = 0.1 + len(notes) * _NOTE_SPACING / 72
    elif names:
        height = max(min(height, 1.4 + 0.4 * len(names)), 0.6 + _HEIGHT_OF_A_ROW * len(names))
    return _Cell(chart, columns, wrapped(chart.title, _TITLE_SIZE), notes, height)


def _height_of_words(cell: _Cell) -> float:
    notes = len(cell.notes) if cell.chart.marks else 0
    return (1.2 * _TITLE_SIZE * len(cell.title) + _NOTE_SPACING * notes + _GAP) / 72


def _draw(cell: _Cell, axes: Axes) -> None:
    """The notes of a chart with no marks take their place."""
    is_drawn = bool(cell.chart.marks)
    if is_drawn:
        marks.draw(cell.chart, axes)
    else:
        axes.set_axis_off()
    axes.set_title(
        "\n".join(cell.title),
        x=0,
        ha="left",
        pad=_GAP + _NOTE_SPACING * len(cell.notes) * is_drawn,
        size=_TITLE_SIZE,
        parse_math=False,
    )
    if cell.notes:
        axes.annotate(
            "\n".join(cell.notes),
            (0, 1),
            (0, _GAP - 2 if is_drawn else 0),
            xycoords="axes fraction",
            textcoords="offset points",
            va="bottom" if is_drawn else "top",
            size=_NOTE_SIZE,
            color="0.35",
            parse_math=False,
            in_layout=False,
        )
