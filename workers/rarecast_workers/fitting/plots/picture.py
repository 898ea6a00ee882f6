"""One figure of every panel that the data allows."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from rarecast_spec.display.digits import counted
from rarecast_spec.display.plots.picture import Picture
from rarecast_spec.results.fit_settings import FitSettings
from rarecast_spec.results.fits import Fit
from rarecast_workers.fitting.candidates import candidates_of
from rarecast_workers.fitting.data import Data
from rarecast_workers.fitting.plots import comparisons, periods, thresholds
from rarecast_workers.fitting.report import data_of, quietly
from rarecast_workers.fitting.rows import Rows
from rarecast_workers.fitting.sample import Sample

_OF_FITS = [["density", "cdf", "pp"], ["qq", "tail", "periods"]]
# In inches.
_WIDTH, _HEIGHT_OF_A_ROW = 12, 3.3


@quietly()
def picture_of(
    sample: Sample, settings: FitSettings, reports: Sequence[Fit], column: str | None
) -> Picture:
    data, per_year = data_of(sample, settings), settings.per_year
    found = candidates_of(data.rows, settings, sample.is_censored_by_row)
    by_name = {each.name: each for each in (*found.fits, found.tail) if each}
    fits = [
        replace(by_name[each.family], stands_in_for=by_name.get(each.stands_in_for or ""))
        for each in reports
    ]
    if found.tail and fits[0].name == found.tail.name:
        per_year *= found.tail.whole.rows.size / data.size
        data = Data.of(found.tail.whole.rows)
    title = f"{column or 'Data'}: {counted(data.size, 'value')}"
    if data.rows.censored:
        title += f", {data.rows.censored:,} censored"
    is_count = bool(fits) and fits[0].is_count
    shown = data
    if found.zeros.count and data.least == 0 and not is_count:
        shown = _without_zeros(data.rows)
        title += f", {found.zeros.count:,} zeros not drawn"
    scan = thresholds.Scan.of(shown) if not is_count else None
    rows: Any = [*_OF_FITS, *([scan.panels] if scan else ())]
    figure = Picture(_WIDTH, _HEIGHT_OF_A_ROW * len(rows), title)
    axes = figure.subplot_mosaic(rows)
    comparisons.draw(axes, shown, fits)
    is_in_years = bool(settings.return_periods) or settings.per_year != 1
    longest = max(settings.return_periods or [0]) * per_year
    periods.draw(axes["periods"], data, fits, per_year if is_in_years else None, longest)
    if scan:
        scan.draw(axes, settings.threshold)
    return figure


def _without_zeros(rows: Rows) -> Data:
    """As if they had not been recorded, since their bar would dwarf all the others."""
    rest, least = rows.where(rows.upper > 0), math.ulp(0)
    lower, deductible = rest.lower.clip(min=least), rest.deductible.clip(min=least)
    return Data.of(Rows.of(lower, rest.upper, deductible, rest.counts))
