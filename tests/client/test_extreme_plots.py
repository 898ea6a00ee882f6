"""Pictures of numbers near the ends of the doubles."""

import json

import numpy as np
import pytest

import rarecast
from rarecast_spec.display.charts import as_json, charts_of_result, charts_of_samples
from rarecast_spec.display.charts.chart import Axis
from rarecast_spec.display.charts.scales import scale_of
from rarecast_spec.display.plots import comparisons
from rarecast_spec.display.plots.results import picture_of
from rarecast_spec.results.result import Point, Replications, TraceRow
from tests.reports import result

NUMBERS = {
    "huge": [-1.7e308, 1e308, 1.7e308],
    "tiny": [1e-320, 2e-320, 4e-320],
    "mixed": [5e-324, 1.0, 1.7e308],
}


def drawn(picture):
    assert picture.png().startswith(b"\x89PNG")
    return picture.axes


def assert_spread(axis):
    """The axis's first line is all in view, and spans a tenth of it or more."""
    places = axis.axes.lines[0].get_data()[axis is axis.axes.yaxis]
    places, ends = (
        axis.get_transform().transform(np.array(x)) for x in (places, axis.get_view_interval())
    )
    places = places[~np.isnan(places)]
    shares = (places - ends[0]) / np.ptp(ends)
    assert 0 <= shares.min() < shares.max() - 0.1 <= 0.9


@pytest.mark.parametrize("numbers", NUMBERS.values(), ids=NUMBERS)
def test_a_result_and_its_draws_fill_their_panels(numbers):
    trace = [TraceRow(samples=n + 1, estimate=x, std_error=abs(x)) for n, x in enumerate(numbers)]
    runs = Replications(count=3, mean=0, variance=None, relative_error=None, estimates=numbers)
    wild, samples = (
        result(numbers[-1] / 2, trace=trace, replications=runs),
        {"V": [numbers], "X": numbers},
    )
    convergence, vector, *_ = drawn(picture_of(wild, samples))
    assert_spread(convergence.yaxis)
    assert_spread(vector.yaxis)
    assert vector.get_yticklabels()[-1].get_text().endswith(("e308", "e-320"))
    *_, histogram, replications = json.loads(as_json(charts_of_result(wild, samples)))
    for chart in (histogram, replications):
        assert sum(chart["marks"][0]["y"]) / 2 == pytest.approx(1, abs=1e-4)

    points = [Point(at=x, estimate=abs(x), std_error=0, interval=(0, abs(x))) for x in numbers]
    (curve,) = drawn(picture_of(result(points=points)))
    assert_spread(curve.xaxis)
    assert_spread(curve.yaxis)


@pytest.mark.parametrize("numbers", NUMBERS.values(), ids=NUMBERS)
def test_a_comparison_tells_its_runs_apart(numbers):
    rows = [
        {"run": str(x), "estimate": x, "low": x, "high": x}
        | {"relative_error": abs(x), "efficiency": abs(x)}
        for x in numbers
    ]
    assert_spread(drawn(comparisons.picture_of(rows, None))[0].xaxis)


@pytest.mark.parametrize("numbers", [[1e17] * 9, [1e17, 1e17 + 16] * 9, [-1e308] * 9])
def test_equal_draws_have_a_bar(numbers):
    (chart,) = json.loads(as_json(charts_of_samples({"X": numbers})))
    (bar,) = chart["marks"]
    assert (bar["y"], bar["x"][0] < bar["x"][-1]) == ([0, 1, 1, 0], True)


@pytest.mark.parametrize("is_log", [False, True])
def test_every_tick_says_the_number_at_its_place(is_log):
    dice = np.random.default_rng(1)
    for _ in range(500):
        least = 10 ** dice.uniform(-300, 290) if dice.random() < 0.5 else 10 ** dice.uniform(-6, 8)
        most = least * (1 + 10 ** dice.uniform(-11, 8))
        scale = scale_of(Axis(is_log=is_log), "y", [least, most])
        places = scale.unit.undo(list(scale.ticks))
        said = [float(words.replace(",", "")) for words in scale.ticks.values()]
        assert len(set(said)) == len(said) >= 2
        assert said == pytest.approx(places, rel=1e-3 * min(most / least - 1, 1) + 1e-15, abs=0)


def test_a_fit_to_tiny_values_is_not_flat():
    fits = rarecast.fit(np.arange(1, 13) * 1e-320, families=["uniform"])
    cdf = next(axes for axes in drawn(fits.plot()) if axes.get_title() == "Distribution function")
    assert_spread(cdf.xaxis)
