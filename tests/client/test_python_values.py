"""What a Python user may put in a job, or give in its place."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import rarecast
from rarecast import InvalidJob, Job
from rarecast_workers.distributions.catalogue import law_for
from tests.exact import assert_close, digits


def job_of(mean="X", **model):
    return Job(model=model, estimate={"mean": mean})


@pytest.mark.parametrize(
    ("frozen", "type"),
    [
        (stats.norm(1, 2), "normal"),
        (stats.truncnorm(-1, np.inf, 3, 2), "normal"),
        (stats.lognorm(0.5, scale=3), "lognormal"),
        (stats.uniform(2, 3), "uniform"),
        (stats.loguniform(2, 30, scale=2), "loguniform"),
        (stats.triang(0.25, 1, 4), "triangular"),
        (stats.beta(2, 5, 1, 3), "beta"),
        (stats.expon(scale=3), "exponential"),
        (stats.gamma(2, 0, 3), "gamma"),
        (stats.weibull_min(c=2, loc=1, scale=3), "weibull"),
        (stats.gumbel_r(1, 2), "gumbel"),
        (stats.genextreme(-0.2, 1, 2), "gev"),
        (stats.genpareto(0.2, 1, 2), "generalized_pareto"),
        (stats.fisk(3, scale=2), "loglogistic"),
        (stats.pareto(3, scale=2), "pareto"),
        (stats.lomax(3, scale=2), "lomax"),
        (stats.t(4, 1, 2), "student_t"),
        (stats.cauchy(1, 2), "cauchy"),
        (stats.halfcauchy(1, 2), "half_cauchy"),
        (stats.invgauss(0.5, scale=3), "inverse_gaussian"),
        (stats.bernoulli(0.3), "bernoulli"),
        (stats.binom(10, 0.3), "binomial"),
        (stats.nbinom(3, 0.4), "negative_binomial"),
        (stats.poisson(4), "poisson"),
        (stats.rv_discrete(values=([1, 5], [0.3, 0.7])), "discrete"),
        (stats.rv_discrete(values=([1, 5], [0.3, 0.7]))(loc=2), "discrete"),
        (stats.expon(1, 3), "scipy"),
        (stats.poisson(4, loc=2), "scipy"),
        (stats.logistic(1, scale=2), "scipy"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_frozen_law_has_scipys_quantiles(frozen, type):
    entry = job_of(X=frozen).model["X"]
    assert entry.type == type
    normals = np.array([-3.0, -0.7, 0.1, 1.3, 3.0])
    quantiles = np.empty(5)
    law_for(entry).from_normal(normals.copy(), quantiles)
    assert quantiles == pytest.approx(frozen.ppf(stats.norm.cdf(normals)))


def test_scipys_newer_normal_is_a_law_too():
    assert job_of(X=stats.Normal(mu=1, sigma=2)) == job_of(X=stats.norm(1, 2))


def test_frozen_laws_stand_wherever_a_law_does():
    model = {
        "V": stats.norm([1, 2], 0.5),
        "W": stats.multivariate_normal([1, 2], [[1, 0.5], [0.5, 1]]),
        "L": {"type": "compound_poisson", "rate": 2, "horizon": 1, "jumps": stats.expon(scale=3)},
    }
    job = {"model": model, "estimate": {"mean": "sum(V) + W[0] * W[1] + final(L)"}}
    assert_close(rarecast.estimate(job, seed=1), 3 + 2.5 + 6, 0.011)


class Own(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * x


@pytest.mark.parametrize(
    ("value", "mend"),
    [
        (stats.norm, "give a frozen law"),
        (stats.dirichlet([1, 2]), "give a frozen law"),
        (stats.gamma(-1), "not valid for scipy.stats.gamma"),
        (Own(a=0, b=1, name="norm")(), "not one of SciPy's own"),
        (np.broadcast_to(1.0, (10**6, 10**6)), "at most"),
        (Decimal("sNaN"), "finite"),
    ],
    ids=range(6),
)
def test_what_a_job_cannot_hold_is_refused_by_its_field(value, mend):
    with pytest.raises(InvalidJob, match=f"^model.X: .*{mend}"):
        job_of(X=value)


def test_any_kind_of_number_is_a_number():
    def job(number, whole):
        law = {"type": "binomial", "n": whole, "p": number}
        model = {"X": law, "a": number, "v": [number, 1], "m": [[number]]}
        return Job(model=model, estimate={"quantile": "X", "level": number}, seed=whole)

    for kind in (Decimal, np.array, np.float32):
        assert job(kind(0.25), kind(3)).as_data() == job(0.25, 3).as_data()


@pytest.mark.parametrize("Frame", [pd.DataFrame, pl.DataFrame])
def test_a_frame_is_a_table_if_its_columns_are_read_and_else_a_matrix(Frame):
    frame = Frame({"a": [1.0, 2.0], "b": [3.0, 4.0]})
    assert job_of("sum(F.a)", F=frame).model["F"].columns == {"a": [1, 2], "b": [3, 4]}
    assert job_of("sum(F.T @ v)", F=frame, v=frame["a"]).model["F"] == [[1, 3], [2, 4]]
    assert job_of(X=1, F=Frame({"name": ["x"], "a": [1]})).model["F"].labels == ["x"]
    assert job_of(X={"type": "empirical", "values": frame[["b"]]}).model["X"].values == [3, 4]


def test_an_index_of_text_labels_a_tables_rows():
    frame = pd.DataFrame({"pd": [0.1, 0.2]}, index=["north", "south"])
    assert job_of("sum(F.pd)", F=frame).model["F"].labels == ["north", "south"]


def test_a_square_frame_is_put_in_the_order_of_the_names_beside_it():
    names = ["a", "b", "c"]
    frame = pd.DataFrame([[1, 0.1, 0.2], [0.1, 1, 0.3], [0.2, 0.3, 1]], names, names)
    copula = {"type": "gaussian", "variables": ["c", "a", "b"], "correlation": frame.iloc[::-1]}
    job = Job(model=dict.fromkeys(names, stats.norm()), copulas=[copula], estimate={"mean": "a"})
    assert job.copulas[0].correlation == [[1, 0.2, 0.3], [0.2, 1, 0.1], [0.3, 0.1, 1]]
    means = pd.Series({"c": 5, "b": 6})
    vector = {"type": "multivariate_normal", "mean": means, "covariance": frame}
    assert job_of(X=vector).model["X"].covariance == [[1, 0.3], [0.3, 1]]


def test_a_path_is_a_job_and_a_seed_replaces_its_own(tmp_path):
    path = tmp_path / "job.yaml"
    path.write_text("model: {X: {type: normal}}\nestimate: {probability: X > 1}\nseed: 1")
    second = rarecast.load_job(path).model_copy(update={"seed": 2})
    result = rarecast.estimate(str(path), seed=2)
    assert digits(result) == digits(rarecast.estimate(second))
    assert rarecast.estimate(path).seed == rarecast.estimate(second, seed=1).seed == 1
    assert list(rarecast.sample(path, seed=2)["X"]) == list(rarecast.sample(second)["X"])
    assert rarecast.compare(path, methods=["auto"], seed=2)[0]["estimate"] == result.estimate


def test_what_only_compiling_shows_has_its_line_too(tmp_path):
    path = tmp_path / "job.yaml"
    path.write_text("estimate: {mean: X}\nmodel:\n  X: {type: scipy, name: nonesuch}\nseed: 1")
    with pytest.raises(InvalidJob, match=r"job.yaml, line 3: model.X.name"):
        rarecast.estimate(path)
    with pytest.raises(InvalidJob, match=r"job.yaml, line 3: model.X.name"):
        rarecast.estimate(rarecast.load_job(path))
    with pytest.raises(InvalidJob, match=r"^seed: must be"):
        rarecast.estimate(path, seed=-1)
