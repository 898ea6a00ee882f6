"""Laws whose parameters are arrays, against the fixed law of each draw."""

import sys
from itertools import product

import numpy as np
import pytest

from rarecast_spec.catalogue.distributions import DISTRIBUTIONS, Distribution
from rarecast_workers.distributions import conditional, law_for
from rarecast_workers.distributions.law import normal_score
from rarecast_workers.distributions.numerical.expectation import values_at
from tests.distributions.references import LAWS, law

Z = np.array(
    [-30, -17.3, -8.9, -5.2, -2.71, -1.13, -0.37, 0.02, 0.59, 1.41, 3.09, 4.6, 9.1, 19.7, 30]
)


def stacked(parts, repeats, only=None, path=()):
    """One spec of alike ones, with arrays for all its numbers, or for those under `only`."""
    first = parts[0]
    if isinstance(first, Distribution | dict):
        keys = [key for key in dict(first) if key != "size"]
        items = {k: stacked([dict(p)[k] for p in parts], repeats, only, (*path, k)) for k in keys}
        return items if isinstance(first, dict) else first.model_copy(update=items)
    if isinstance(first, list | tuple):
        rows = enumerate(zip(*parts, strict=True))
        return type(first)(stacked(row, repeats, only, (*path, n)) for n, row in rows)
    if isinstance(first, str | None) or (only and path[: len(only)] != only):
        return first
    return np.repeat(np.array(parts, dtype=float), repeats)


def check_against_fixed(laws, only=None, z=Z):
    specs = [DISTRIBUTIONS.read(data) for data in laws]
    fixed = [law_for(spec) for spec in specs]
    spec = stacked(specs, z.size, only)
    found = conditional.quantiles(spec, np.tile(z, len(laws))).reshape(len(laws), -1)
    for data, each, x in zip(laws, fixed, found, strict=True):
        rounding = np.nan_to_num(2e-14 * np.abs(x), posinf=0) + 1e-300
        is_close = (values_at(each, z - 1e-8) - rounding <= x) & (
            x <= values_at(each, z + 1e-8) + rounding
        )
        assert is_close.all(), (data, z[~is_close], x[~is_close], values_at(each, z)[~is_close])
    scores = conditional.scores(spec, found.ravel()).reshape(found.shape)
    for data, each, x, score in zip(laws, fixed, found, scores, strict=True):
        exact = normal_score(each.log_cdf(x), each.log_sf(x))
        # SciPy, on which a fixed law rests, loses digits at a subnormal number.
        is_normal = (x == 0) | (np.abs(x) >= sys.float_info.min)
        assert score[is_normal] == pytest.approx(exact[is_normal], abs=1e-7), data


@pytest.mark.parametrize("data", [data for data, _ in LAWS], ids=lambda data: data["type"])
def test_any_parameter_may_be_drawn(data):
    check_against_fixed([data])
    for field in data.keys() - {"type", "name"}:
        check_against_fixed([data], only=(field,))


def every(kind, **parameters):
    """The laws with every combination of these parameters."""
    return [
        law(kind, **dict(zip(parameters, row, strict=True)))
        for row in product(*parameters.values())
    ]


SHAPES = [1e-3, 0.3, 1, 7.5, 190, 4e3, 1e7]
FAR_APART = {
    "gamma": every("gamma", shape=SHAPES, scale=[3]),
    "beta": every("beta", a=[1e-3, 0.6, 40, 1e5], b=[0.02, 1.5, 3e3]),
    "student_t": every("student_t", df=[0.05, 1, 2.5, 80, 1e7]),
    "inverse_gaussian": every("inverse_gaussian", mean=[2], shape=SHAPES),
    "weibull": every("weibull", mean=[3], cov=[1e-9, 1e-3, 0.13, 1, 40]),
    "gev": every("gev", shape=[-2, -1e-9, 0, 1e-200, 0.4]),
    "generalized_pareto": every("generalized_pareto", shape=[-2, 0, 0.4], scale=[2]),
    "poisson": every("poisson", mean=[0, 1e-40, 1e-6, 0.7, 60, 199, 700, 1e9]),
    "binomial": every("binomial", n=[0, 1, 30, 1000, 10**8], p=[0, 1e-9, 0.3, 0.999, 1]),
    "negative_binomial": every("negative_binomial", n=[1e-4, 2.5, 3e3], p=[1e-5, 0.4, 0.999, 1]),
    "categorical": every("categorical", weights=[[1, 0, 0], [0, 0, 2], [1e-99, 1, 1e-40]]),
    "discrete": every("discrete", values=[[1, 2, 3], [5, -1, 5]], probabilities=[[0.5, 0.5, 0]]),
    "normal cut": every(
        "normal", mean=[0, 2], truncate=[[-3, 0], [0, 1e-9], [45, 46], [-900, -899.999], [1, 1e9]]
    ),
    "gamma cut": every(
        "gamma", shape=[0.2, 30], scale=[1], truncate=[[0, 1e-6], [900, 1e3], [1, 2]]
    ),
    "weibull cut": every("weibull", shape=[0.5, 200], scale=[1], truncate=[[0, 0.01], [1, 1.02]]),
    "gev cut": every("gev", shape=[0, 0.1], truncate=[[-6.5, -6], [900, 1e3], [0, 1e-7]]),
    "poisson cut": every("poisson", mean=[1e-9, 50], truncate=[[1, 1e9], [999.5, 1100], [3, 3]]),
    "long list cut": every(
        "empirical", values=[list(range(100))], truncate=[[-5, 0], [7.5, 60], [99, 200]]
    ),
    "thin atom cut": every("categorical", weights=[[1, 1e-30, 1]], truncate=[[1, 1], [0, 1]]),
    "two laws": every(
        "mixture",
        components=[
            [law("lognormal", mean=m, sd=1), law("pareto", shape=2, scale=m)] for m in (1, 9)
        ],
        weights=[[1, 0], [1, 1e-9], [1, 1]],
    ),
    "a splice": every(
        "mixture",
        components=[
            [law("normal", truncate=[None, at]), law("pareto", shape=2, scale=start)]
            for at, start in ((1, 1), (-2, 9))
        ],
        weights=[[1, 0], [0, 1], [1, 1e-9], [1e-9, 1], [3, 1], [1, 3]],
    ),
    "two counts": every(
        "mixture",
        components=[[law("poisson", mean=m), law("binomial", n=40, p=0.5), m / 2] for m in (1, 9)],
        weights=[[1, 2, 0], [1, 1, 1]],
    ),
    "a mixture cut": every(
        "mixture",
        components=[[3, law("half_cauchy"), law("normal", truncate=[-2, 5])]],
        weights=[[1, 2, 3]],
        truncate=[[-1, 3], [3, 3], [6, 7]],
    ),
    "scipy": every(
        "scipy", name=["chi2"], parameters=[{"df": 0.5, "scale": 2}, {"df": 9, "scale": 1}]
    ),
    "scipy count": every(
        "scipy",
        name=["betabinom"],
        parameters=[{"n": n, "a": 2, "b": 30, "loc": 0.1} for n in (5, 300)],
    ),
}


@pytest.mark.parametrize("laws", FAR_APART.values(), ids=FAR_APART)
def test_draws_whose_parameters_are_far_apart(laws):
    check_against_fixed(laws)


@pytest.mark.parametrize("name", ["normal cut", "gamma cut", "long list cut", "a mixture cut"])
def test_only_the_cut_may_be_drawn(name):
    cuts = {tuple(data["truncate"]) for data in FAR_APART[name]}
    check_against_fixed(
        [FAR_APART[name][0] | {"truncate": cut} for cut in sorted(cuts)], only=("truncate",)
    )


@pytest.mark.parametrize("laws", FAR_APART.values(), ids=FAR_APART)
def test_quantiles_rise(laws):
    z = np.linspace(-7, 7, 200)
    spec = stacked([DISTRIBUTIONS.read(data) for data in laws], z.size)
    x = conditional.quantiles(spec, np.tile(z, len(laws))).reshape(len(laws), -1)
    assert np.all(x[:, :-1] - 1e-15 * np.nan_to_num(np.abs(x[:, :-1])) <= x[:, 1:])


@pytest.mark.parametrize(
    ("valid", "invalid"),
    [
        ([law("exponential", rate=1, truncate=[1, 2])], {"truncate": [-2, -1]}),
        ([law("normal", truncate=[1, 2])], {"truncate": [1, 1]}),
        ([law("poisson", mean=1, truncate=[1, 2])], {"truncate": [1.2, 1.8]}),
        ([law("poisson", mean=1, truncate=[1, 2])], {"mean": 0}),
        ([law("categorical", weights=[1, 0, 1], truncate=[1, 2])], {"truncate": [1, 1]}),
        (FAR_APART["long list cut"], {"truncate": [7.2, 7.8]}),
        (FAR_APART["a mixture cut"], {"truncate": [-9, -8]}),
        (FAR_APART["scipy"], {"parameters": {"df": -1, "scale": 1}}),
        (FAR_APART["scipy count"], {"parameters": {"n": 2.5, "a": 2, "b": 30, "loc": 0}}),
    ],
)
def test_a_draw_with_no_law_is_nan(valid, invalid):
    specs = [DISTRIBUTIONS.read(data) for data in (valid[0], valid[0] | invalid)]
    for only in (None, tuple(invalid)):
        for function in (conditional.quantiles, conditional.scores):
            found = function(stacked(specs, 1, only), np.array([0.3, 0.3]))
            assert np.isnan(found).tolist() == [False, True]
