"""Parameters that make no sense, schemes that blow up, and paths that are hard or long."""

import math
import tracemalloc

import pytest
from scipy import stats

import rarecast
from tests.exact import assert_close, exponential, job, law

GRID = {"horizon": 1, "steps": 4}


def estimate(process, question, method="crude", **stop):
    return rarecast.estimate(job({"P": process}, question, method, **stop or {"samples": 1000}))


@pytest.mark.parametrize(
    ("process", "field"),
    [
        (law("multivariate_normal", covariance=[[1, 2], [2, 1]]), "covariance"),
        (law("brownian", covariance=[[1, 0], [0.5, 1]], **GRID), "covariance"),
        (law("brownian", start=[0, 0], drift=[1, 2, 3], **GRID), "drift"),
        (law("brownian", times=[1, 0.5]), "times"),
        (law("gaussian_process", covariance="1 + abs(s - t)", **GRID), "covariance"),
        (law("arta", marginal=exponential(), autocorrelations=[-0.9], steps=4), "autocorrelations"),
        (law("arta", marginal=law("normal"), autocorrelations=[0.9, 0], steps=4), "autocorrel"),
        (law("arima", ar=[1], steps=4), "ar"),
        (law("poisson_process", rate=-1, horizon=1), "rate"),
        (law("poisson_process", rate="0.5 - t", horizon=1), "rate"),
        (law("poisson_process", rate="5 * t", rate_bound=2, horizon=1), "rate_bound"),
        (law("time_changed", process=law("brownian"), clock="1 - t", **GRID), "clock"),
        (law("minification", marginal=exponential(), c=0.5, steps=4), "c"),
        (law("density", log_density="log(x)", start=-1), "start"),
    ],
)
def test_a_senseless_parameter_is_named(process, field):
    with pytest.raises(rarecast.InvalidJob, match=rf"model\.P\.{field}"):
        estimate(process, {"mean": "P" if process["type"] == "density" else "max(P)"})


def test_a_time_off_the_grid_is_refused():
    with pytest.raises(rarecast.InvalidJob, match="grid"):
        estimate(law("brownian", **GRID), {"mean": "at(P, 0.3)"})


def test_a_scheme_that_blows_up_asks_for_more_steps():
    stiff = law("sde", start=10, drift="-x^3", diffusion=1, horizon=10, steps=20)
    with pytest.raises(rarecast.JobFailed, match="more `steps`"):
        estimate(stiff, {"mean": "final(P)"})


@pytest.mark.parametrize("sampling", ["inversion", "thinning"])
def test_a_narrow_peak_of_the_rate_is_found(sampling):
    rate = "1 + 1000 * exp(-((t - 0.31234) / 0.001)^2)"
    process = law("poisson_process", rate=rate, horizon=1, sampling=sampling)
    result = estimate(process, {"mean": "count(P)"}, relative_error=0.01)
    assert_close(result, 1 + math.sqrt(math.pi), 0.01)


@pytest.mark.parametrize("construction", ["sequential", "bridge"])
def test_a_gamma_process_of_tiny_shapes(construction):
    own = {"mean_rate": 1, "variance_rate": 10, "construction": construction}
    process = law("gamma_process", horizon=1, steps=50, **own)
    result = estimate(process, {"probability": "at(P, 0.3) > 1e-9"}, relative_error=0.01)
    assert_close(result, stats.gamma.sf(1e-9, 0.03, scale=10), 0.01)


@pytest.mark.parametrize("method", ["crude", "splitting"])
def test_a_long_path_takes_little_memory(method):
    process = law("ornstein_uhlenbeck", start=0, mean=0, speed=1, horizon=1, steps=10_000)
    estimate(process | {"steps": 10}, {"probability": "max(P) > 1"}, method, samples=10_000)
    tracemalloc.start()
    try:
        result = estimate(process, {"probability": "max(P) > 1"}, method, samples=10_000)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.estimate > 0
    assert peak < 100e6


@pytest.mark.parametrize("construction", ["sequential", "bridge"])
@pytest.mark.parametrize("force", ["t", "log(exp(t))"])
def test_euler_on_an_uneven_grid_has_the_moments_of_its_recursion(construction, force):
    times, mean, variance = [0.1, 0.5, 0.6, 1.5], 1.0, 0.0
    for start, end in zip([0, *times], times, strict=False):
        span = end - start
        mean, variance = mean + (start - mean) * span, variance * (1 - span) ** 2 + span
    process = law(
        "sde", start=1, drift=f"{force} - x", diffusion=1, times=times, construction=construction
    )
    result = estimate(process, {"mean": "final(P)^2"}, relative_error=0.003)
    assert_close(result, mean**2 + variance, 0.003)
