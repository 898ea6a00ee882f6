"""The picture of a result, or of a model's draws."""

from collections.abc import Mapping
from typing import Any

from rarecast_spec.display.charts import Chart, charts_of_result, charts_of_samples
from rarecast_spec.display.plots.picture import Picture
from rarecast_spec.display.plots.sheets import sheet_of
from rarecast_spec.results.records import Samples
from rarecast_spec.results.result import Result


def picture_of(
    result: Result | None,
    samples: Samples | Mapping[str, Any] | None = None,
    title: str | None = None,
    columns: int = 2,
) -> Picture:
    """The picture of a result, of a model's ordinary `samples`, or of both."""
    if result:
        return sheet_of(charts_of_result(result, samples), title or result.name, columns)
    charts = charts_of_samples(samples) if samples else [Chart("There is no estimate to draw.")]
    return sheet_of(charts, title, columns, has_a_lead=False)
