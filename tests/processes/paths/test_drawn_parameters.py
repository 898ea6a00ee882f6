"""Paths and sequences whose parameters are drawn once a sample."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import rarecast
from tests.exact import assert_close, exponential, job, law
from tests.processes.catalogue import CASES, GRID

SHAPING = {"type", "times", "steps", "points", "differences", "construction", "alternating"}
MATCHED = {"autocorrelations", "correlations"}
TYPES = {
    *("brownian", "geometric_brownian", "brownian_bridge", "ornstein_uhlenbeck", "cir"),
    *("jump_diffusion", "gamma_process", "variance_gamma", "inverse_gaussian_process"),
    *("normal_inverse_gaussian", "time_changed", "arima", "arta", "tes", "minification"),
}
KNOWN = {name: case for name, case in CASES.items() if case.model.get("P", {}).get("type") in TYPES}
COIN = {"K": law("bernoulli", p=0.3)}


def drawn(part, only=None):
    """The part with each number a formula that has that value where K is 0, and else another."""
    if isinstance(part, dict):
        kept = SHAPING | MATCHED | (part.keys() - {only} if only else set())
        return {key: item if key in kept else drawn(item) for key, item in part.items()}
    if isinstance(part, list):
        return [drawn(item) for item in part]
    return part if isinstance(part, str) else f"{part} * (1 - 0.2 * K)"


def assert_has_its_law(case, process):
    model = case.model | COIN | {"P": process, "X": case.early, "Y": case.value}
    tail = float(case.late.isf(0.2))
    for question, exact in (
        ({"probability": f"Y > {tail}"}, case.late.sf(tail)),
        ({"mean": f"X * (Y - {case.late.mean()})"}, case.covariance),
    ):
        result = rarecast.estimate(job(model, question | {"given": "K == 0"}, relative_error=0.03))
        assert_close(result, exact, 0.03)


@pytest.mark.parametrize("name", KNOWN)
def test_given_its_parameters_a_process_has_its_law(name):
    assert_has_its_law(KNOWN[name], drawn(KNOWN[name].model["P"]))


@pytest.mark.parametrize(
    ("name", "field"),
    [
        *((f"ornstein_uhlenbeck, {way}", "mean") for way in ("bridge", "pca")),
        *(("cir", "start"), ("cir, past Feller's condition", "start")),
        *(("jump_diffusion", "jumps"), ("jump_diffusion", "rate"), ("arima", "constant")),
        *(("variance_gamma, bridge", "drift"), ("arma", "constant"), ("arma", "ma")),
    ],
)
def test_one_parameter_alone_may_be_drawn(name, field):
    assert_has_its_law(KNOWN[name], drawn(KNOWN[name].model["P"], field))


def two_dimensional(type, **parameters):
    return law(type, **GRID, covariance=[[1, "R"], ["R", 1]], **parameters)


def field(covariance, mean=0, **grid):
    return law("gaussian_process", mean=mean, covariance=covariance, **(grid or GRID))


def on_clock(process, clock="t"):
    return law("time_changed", process=process, clock=clock, **GRID)


def mixed(given, low=0.2, high=1.0):
    return integrate.quad(given, low, high)[0] / (high - low)


def ar2_variance(a, b):
    return (1 - b) / ((1 + b) * ((1 - b) ** 2 - a**2))


GIVENS = {"R": law("uniform", low=0.2, high=1), "V": law("normal", mean=[1, 2])}
PRODUCT = "final(P[0]) * final(P[1])"
NORMALS = [law("normal", mean="R"), law("normal", sd="R")]


@pytest.mark.parametrize(
    ("process", "formula", "exact"),
    [
        (law("brownian", drift="V", start=[0, "R"], **GRID), "final(P[1]) * V[1]", 1.2 + 10),
        (two_dimensional("geometric_brownian", start=1), "log(P[0][0]) * log(P[1][0])", 0.0625),
        (two_dimensional("brownian_bridge"), "P[0][2] * P[1][2]", 0.6 * 0.75 * 1.25 / 2),
        (
            two_dimensional("ornstein_uhlenbeck", start=0, mean=0, speed=["R", 2]),
            PRODUCT,
            mixed(lambda r: r * -math.expm1(-2 * (r + 2)) / (r + 2)),
        ),
        (field("min(s, t)", "R * t"), "P[2] * P[4]", 0.75 + 1.5 * mixed(np.square)),
        (field("min(s, t) * R^2 / 2", horizon=1, steps=201), "P[-1]^2", mixed(np.square) / 2),
        (field("exp(-(s - t)^2 / R)"), "P[2] * P[3]", mixed(lambda r: math.exp(-0.2025 / r))),
        (field("(R + s) * (R + t)"), "P[2] * P[4]", mixed(lambda r: (r + 0.75) * (r + 2))),
        (
            field("exp(-R * sum((s - t)^2))", points=[[0, 0], [0.6, 0.8]]),
            "P[0] * P[1]",
            mixed(lambda r: math.exp(-r)),
        ),
        (on_clock(law("brownian"), "R * t^2"), "final(P)^2", 2.4),
        (on_clock(law("poisson_process", rate="R"), "t^R"), "final(P)", mixed(lambda r: r * 2**r)),
        (on_clock(law("compound_poisson", rate=2, jumps="R")), "final(P)", 2.4),
        (
            law("arima", ar=["R", -0.5], steps=1),
            "P[0]^2",
            mixed(lambda r: ar2_variance(r, -0.5)),
        ),
        (
            law("arima", ar="[R, -0.5]", steps=3),
            "P[0] * P[1] + P[1] * P[2]",
            2 * mixed(lambda r: ar2_variance(r, -0.5) * r / 1.5),
        ),
        (
            law("varta", marginals=NORMALS, correlations=[[[1, 0.5], [0.5, 1]]], steps=2),
            PRODUCT,
            0.3,
        ),
        (
            law("tes", marginal=law("gamma", shape="R", rate=1), low=0, high=0.1, steps=3),
            "final(P) * R",
            mixed(np.square),
        ),
    ],
)
def test_a_moment_is_mixed_over_the_parameter(process, formula, exact):
    model = GIVENS | {"P": process}
    result = rarecast.estimate(job(model, {"mean": formula}, relative_error=0.015))
    assert_close(result, exact, 0.015)


@pytest.mark.parametrize("method", ["splitting", "adaptive_importance", "auto"])
def test_a_far_tail(method):
    process = law("ornstein_uhlenbeck", start=0, mean=0, speed="R", volatility="1 + R", **GRID)
    exact = mixed(lambda r: stats.norm.sf(6 / (1 + r) / math.sqrt(-math.expm1(-4 * r) / (2 * r))))
    question = {"probability": "final(P) > 6"}
    result = rarecast.estimate(job(GIVENS | {"P": process}, question, method, relative_error=0.05))
    assert_close(result, exact, 0.05)


JUMPY = {"drift": 0, "volatility": 1, "rate": 1e-9, "jumps": 1, **GRID}


@pytest.mark.parametrize(
    ("process", "name"),
    [
        (law("brownian", volatility="X", extremes="continuous", **GRID), "volatility"),
        (law("ornstein_uhlenbeck", start=0, mean=0, speed="X", **GRID), "speed"),
        (law("brownian", covariance=[[1, "X"], ["X", 1]], **GRID), "covariance"),
        (law("cir", start=1, mean="X", speed=1, volatility=1, **GRID), "mean"),
        (law("jump_diffusion", **JUMPY | {"rate": "X"}), "rate"),
        (law("jump_diffusion", **JUMPY | {"jumps": exponential("X")}), "jumps.rate"),
        (on_clock(law("gamma_process", mean_rate="X", variance_rate=1)), "process.mean_rate"),
        (law("arima", ar=["X"], steps=3), "ar"),
        (law("tes", marginal=exponential(), low=0, high="X", steps=3), "high"),
        (law("minification", marginal=law("poisson", mean=2), c="1 + X", steps=3), "c"),
    ],
)
def test_an_invalid_draw_fails_the_job_by_name(process, name):
    model = {"X": law("normal"), "P": process}
    formula = "max(P[0])" if "covariance" in process else "max(P)"
    with pytest.raises(rarecast.JobFailed, match=rf"model\.P\.{name}: "):
        rarecast.estimate(job(model, {"mean": formula}, samples=1000))


@pytest.mark.parametrize("covariance", ["1 + R * abs(s - t)", "min(s, t) + R * s", "-R * 1"])
def test_a_drawn_formula_that_is_no_covariance_fails_the_job(covariance):
    with pytest.raises(rarecast.JobFailed, match="NaN"):
        rarecast.estimate(job(GIVENS | {"P": field(covariance)}, {"mean": "P[0]"}, samples=100))


@pytest.mark.parametrize(
    ("process", "name"),
    [
        (law("brownian", horizon="R", steps=2), "horizon: must be a constant"),
        (law("brownian", drift="V", start=[0, 0, 0], **GRID), "drift: has 2 items"),
        (law("gamma_process", mean_rate="V", variance_rate=1, **GRID), "mean_rate"),
        (field("exp(-R * abs(s - t))", horizon=1, steps=201), "covariance: needs a root"),
        (law("tes", marginal=exponential("R"), low=1, high=0, steps=3), "high"),
        (law("arima", ar=[1], sd="R", steps=3), "ar"),
        (law("jump_diffusion", **JUMPY | {"rate": "1e6 * R"}), "rate: expects"),
        (
            law("arta", marginal=law("gamma", shape="R", rate=1), autocorrelations=[0.5], steps=3),
            "marginal.shape",
        ),
    ],
)
def test_what_cannot_be_served_is_named(process, name):
    with pytest.raises(rarecast.InvalidJob, match=rf"model\.P\.{name}"):
        rarecast.estimate(job(GIVENS | {"P": process}, {"mean": "0"}, samples=10))


@pytest.mark.parametrize(
    ("process", "name"),
    [
        (law("brownian", times=[0.5, 2]), "times"),
        (field("exp(-sum((s - t)^2))", points=[[0, 0], [0.6, 0.8]]), "points"),
        (law("arima", ar=[0.5, -0.2], steps=3), "ar"),
        (law("arta", marginal=exponential(), autocorrelations=[0.5], steps=3), "autocorrelations"),
    ],
)
def test_a_constant_may_stand_for_a_list(process, name):
    models = {"P": process}, {"P": process | {name: "given"}, "given": process[name]}
    results = [rarecast.estimate(job(model, {"mean": "P[1]"}, samples=100)) for model in models]
    assert results[0].estimate == results[1].estimate
