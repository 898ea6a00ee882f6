"""Copulas in their joint tails, and densities under Metropolis and splitting."""

import math

import pytest
from scipy import integrate, special, stats

import rarecast
from tests.exact import assert_close, codes, job, law

UNIFORMS = {"U": law("uniform", low=0, high=1, size=3)}
EXPONENTIALS = {"E": law("exponential", rate=1, size=2)}


def both_beyond(level, correlation, marginal, given):
    """Of an elliptical pair; `given` is the standardised law of the second, given the first."""
    x = marginal.isf(math.exp(-level))

    def beyond(t):
        first = marginal.isf(math.exp(-level - t))
        return math.exp(-t) * given(first).sf(
            (x - correlation * first) / (1 - correlation**2) ** 0.5
        )

    return math.exp(-level) * integrate.quad(beyond, 0, 40)[0]


@pytest.mark.parametrize("method", ["adaptive_importance", "splitting"])
@pytest.mark.parametrize(
    ("model", "copula", "event", "exact"),
    [
        (UNIFORMS, law("clayton", theta=2), "max(U) < 1e-20", 1e-20 / 3**0.5),
        (EXPONENTIALS, law("gumbel", theta=2), "min(E) > 45", (2 - 2**0.5) * math.exp(-45)),
        (
            EXPONENTIALS,
            law("gaussian", correlation=0.7),
            "min(E) > 40",
            both_beyond(40, 0.7, stats.norm, lambda x: stats.norm),
        ),
        (
            EXPONENTIALS,
            law("student_t", correlation=0.3, df=4),
            "min(E) > 40",
            both_beyond(40, 0.3, stats.t(4), lambda x: stats.t(5, scale=((4 + x * x) / 5) ** 0.5)),
        ),
    ],
    ids=lambda value: value.get("type", "") if isinstance(value, dict) else "",
)
def test_a_joint_tail(model, copula, event, exact, method):
    data = job(model, {"probability": event}, method, relative_error=0.08)
    result = rarecast.estimate(data | {"copulas": [copula | {"variables": list(model)}]})
    assert_close(result, exact, 0.08)


def density(log_density, start=0, **more):
    return {"X": law("density", log_density=log_density, start=start, **more)}


QUARTIC = special.gamma(0.75) / special.gamma(0.25)
RIDGE = density("-(x[0]^2 - 1.8 * x[0] * x[1] / 50 + (x[1] / 50)^2) / 0.38", [3, -100])


@pytest.mark.parametrize(
    ("model", "mean", "method", "exact"),
    [
        (density("-x^4"), "X^2", "metropolis", QUARTIC),
        (density("-x^4"), "X^2", law("metropolis", step=1, chains=16, burn_in=200), QUARTIC),
        (density("-x^4", size=3), "mean(X^2)", "metropolis", QUARTIC),
        (density("2 * log(x) - x", 1, truncate=[0, None]), "X", "metropolis", 3),
        (density("-x^4") | {"Z": law("normal", sd=2)}, "(X * Z)^2", "auto", 4 * QUARTIC),
        (RIDGE, "X[0] * X[1]", "metropolis", 45),
    ],
)
def test_metropolis(model, mean, method, exact):
    result = rarecast.estimate(job(model, {"mean": mean}, method, relative_error=0.01))
    assert_close(result, exact, 0.01)
    assert 0.15 < result.diagnostics.acceptance_rate < 0.7
    assert result.diagnostics.r_hat < 1.1
    assert 0 < result.diagnostics.effective_sample_size < result.samples


def test_chains_that_cannot_mix_are_doubted():
    method = law("metropolis", step=1e-4, burn_in=10)
    result = rarecast.estimate(job(density("-x^2"), {"mean": "X^2"}, method, samples=10**6))
    assert "chains_disagree" in codes(result)


def test_a_density_under_splitting():
    data = job(density("-abs(x)"), {"probability": "X > 12"}, "splitting", relative_error=0.05)
    assert_close(rarecast.estimate(data), math.exp(-12) / 2, 0.05)
