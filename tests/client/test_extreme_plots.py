"""Pictures of numbers near the ends of the doubles."""

import numpy as np
import pytest

import rarecast
from rarecast_spec.display.plots import comparisons
from rarecast_spec.display.plots.results import picture_of
from rarecast_spec.results.result import Point, Replications, TraceRow
from tests.exact import NORMAL, job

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
    shares = (places - ends[0]) / np.ptp(ends)
    assert 0 <= shares.min() < shares.max() - 0.1 <= 0.9


@pytest.mark.parametrize("numbers", NUMBERS.values(), ids=NUMBERS)
def test_a_result_and_its_draws_fill_their_panels(numbers):
    trace = [TraceRow(samples=n + 1, estimate=x, std_error=abs(x)) for n, x in enumerate(numbers)]
    runs = Replications(count=3, mean=0, variance=None, relative_error=None, estimates=numbers)
    result = rarecast.estimate(job(NORMAL, {"mean": "X"}, "crude", samples=100))
    result = result.model_copy(update={"trace": trace, "replications": runs, "interval": None})
    convergence, _, path, histogram = drawn(picture_of(result, {"V": [numbers], "X": numbers}))
    assert_spread(convergence.yaxis)
    assert path.yaxis.get_offset_text().get_text().endswith(("1e308", "1e\N{MINUS SIGN}320"))
    assert sum(bar.get_height() for bar in histogram.patches) == 3

    points = [Point(at=x, estimate=abs(x), std_error=0, interval=(0, abs(x))) for x in numbers]
    curve, *_ = drawn(picture_of(result.model_copy(update={"points": points})))
    assert_spread(curve.xaxis)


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
    ((bar,),) = (axes.patches for axes in drawn(picture_of(None, {"X": numbers})))
    assert (bar.get_height(), bar.get_width() > 0) == (len(numbers), True)


def test_a_fit_to_tiny_values_is_not_flat():
    fits = rarecast.fit(np.arange(1, 13) * 1e-320, families=["uniform"])
    cdf = next(axes for axes in drawn(fits.plot()) if axes.get_title() == "Distribution function")
    assert_spread(cdf.xaxis)
