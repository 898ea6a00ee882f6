"""What to show of a result, as plain data. `plots` and the page's `charts.js` only draw it."""

from rarecast_spec.display.charts.as_json import as_json
from rarecast_spec.display.charts.chart import Chart
from rarecast_spec.display.charts.results import charts_of_result, charts_of_samples
from rarecast_spec.display.charts.sweeps import charts_of_sweep

__all__ = ["Chart", "as_json", "charts_of_result", "charts_of_samples", "charts_of_sweep"]
