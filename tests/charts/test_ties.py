"""Two variables that depend on each other are a scatter."""

import numpy as np
import pytest

from rarecast_spec.display.charts import charts_of_samples
from rarecast_workers.model.samples import sample
from tests.charts.reading import marks, shown
from tests.exact import law

FREE = {"a": law("normal"), "b": law("normal"), "c": law("normal")}
COPULA = [law("gaussian", variables=["a", "c"], correlation=0.8)]
PAIR = law("multivariate_normal", mean=[0, 0], covariance=[[1, 0.8], [0.8, 1]])


@pytest.mark.parametrize(
    ("data", "axes"),
    [
        ({"model": FREE, "copulas": COPULA}, ("a", "c")),
        ({"model": {"Z": PAIR}}, ("Z[0]", "Z[1]")),
        ({"model": FREE | {"c": law("normal", mean="0.8 * a", sd=0.6)}}, ("a", "c")),
    ],
)
def test_samples_begin_with_the_tied_pair(data, axes):
    scatter, second, *_ = charts_of_samples(sample(data | {"seed": 1}, 1000))
    (draws,) = scatter.marks
    assert (scatter.x.label, scatter.y.label) == axes
    assert np.corrcoef(draws.x, draws.y)[0, 1] == pytest.approx(0.8, abs=0.04)
    assert "against" not in second.title


def test_independent_variables_are_histograms_and_ties_stay_out_of_the_json():
    samples = sample({"model": FREE, "seed": 1}, 10)
    assert [chart.title for chart in charts_of_samples(samples)] == [f"Draws of {n}" for n in "abc"]
    assert samples.model_dump().keys() == {"entries", "times", "seed"}


def test_several_questions_show_a_tie_once_with_the_draws_of_an_event():
    estimates = {"usual": {"mean": "a + c"}, "rare": {"probability": "a + b + c > 9"}}
    _, charts = shown(FREE, None, "auto", 50_000, estimates=estimates, copulas=COPULA)
    (scatter,) = (chart for chart in charts if "against" in chart.title)
    assert scatter.title == "rare: draws of c against a"
    assert marks(scatter).keys() == {"ordinary draws", "draws in the event"}
