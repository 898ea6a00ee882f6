"""`uncertain` carries the data's uncertainty into an answer, and each draw of it is a valid law."""

import numpy as np
import pytest
from scipy import stats

import rarecast
from tests.exact import job
from tests.fitting.fitters import alone, from_scipy, ranking

pytestmark = pytest.mark.slow


def chance(model, event):
    return rarecast.estimate(job(model, {"probability": event}, "auto", relative_error=0.01))


def test_a_normals_tail_becomes_students():
    """The next value is exactly a scaled Student's t, and the plain fit's tail is far less."""
    values = from_scipy(stats.norm(10, 2), 40)
    fit = alone(values, "normal")
    level = stats.t(39, values.mean(), values.std(ddof=1) * (1 + 1 / 40) ** 0.5).isf(1e-3)
    assert chance({"X": fit.distribution}, f"X > {level}").estimate < 0.4e-3
    assert chance(fit.uncertain, f"X > {level}").estimate == pytest.approx(1e-3, rel=0.25)


def test_an_exponentials_tail_becomes_a_lomax():
    values = from_scipy(stats.expon(scale=5), 25)
    level = stats.lomax(25, scale=values.sum()).isf(1e-4)
    uncertain = alone(values, "exponential").uncertain
    assert chance(uncertain, f"X > {level}").estimate == pytest.approx(1e-4, rel=0.25)


@pytest.mark.parametrize(
    ("values", "settings"),
    [
        (from_scipy(stats.beta(2, 3), 9), {}),
        (from_scipy(stats.t(3), 12), {}),
        (from_scipy(stats.nbinom(2, 0.3), 15), {}),
        (np.append(from_scipy(stats.lognorm(1), 40), [0, 0]), {"threshold": 1.2}),
    ],
    ids=["shares", "returns", "counts", "zeros and a tail"],
)
def test_every_draw_is_valid_however_few_the_values(values, settings):
    fits = ranking(values, **settings).fits
    model = {}
    for number, fit in enumerate(fits):
        model |= fit.uncertain_as(f"Y{number}")
    drawn = rarecast.sample({"model": model, "seed": 1}, 20_000)
    for number in range(len(fits)):
        # A very heavy tail may overflow.
        assert np.isfinite(drawn[f"Y{number}"]).mean() > 0.99
        assert values.min() <= np.nanmedian(drawn[f"Y{number}"]) <= values.max()


def test_all_the_claims_of_a_year_share_one_draw_of_the_parameters():
    values = from_scipy(stats.expon(), 50)
    *parameters, (_, claims) = alone(values, "exponential").uncertain.items()
    year = {"type": "compound_poisson", "rate": 100, "jumps": claims, "horizon": 1}
    model = dict(parameters) | {"L": year, "total": "at(L, 1)"}
    totals = rarecast.sample({"model": model, "seed": 1}, 10_000)["total"]
    # Relative variances: 2 / 100 from the claims, and 1 / 50 from their mean.
    assert totals.var() / totals.mean() ** 2 == pytest.approx(2 / 100 + 1 / 50, rel=0.1)


def test_a_fit_by_moments_has_none_and_says_so():
    fit = alone([1, 2, 4], "normal", method="moments")
    assert fit.uncertain is None
    with pytest.raises(rarecast.InvalidJob, match="use `likelihood`"):
        fit.uncertain_as("Y")
