"""The picture of a comparison of methods, or of a sweep."""

from collections.abc import Mapping, Sequence
from typing import Any

from rarecast_spec.display.charts.comparisons import COSTS
from rarecast_spec.display.charts.sweeps import Questions, charts_of_runs
from rarecast_spec.display.plots.picture import Picture
from rarecast_spec.display.plots.sheets import sheet_of


def picture_of(
    rows: Sequence[Mapping[str, Any]], title: str | None, questions: Questions | None = None
) -> Picture:
    """From the rows of `rarecast.compare`. An estimate's error and efficiency are beside it."""
    charts = charts_of_runs(rows, questions or {})
    has_costs = any(chart.title == COSTS["efficiency"].title for chart in charts)
    return sheet_of(charts, title, 1 + len(COSTS) if has_costs else 2, has_a_lead=False)
