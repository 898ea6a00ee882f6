"""Ruin within a horizon by heavy-tailed claims."""

import numpy as np
import pytest
from scipy import signal, stats

import rarecast
from tests.exact import assert_close, exponential, job, law, surplus

LOMAX = law("lomax", shape=2.5, scale=1.5), stats.lomax(2.5, scale=1.5)
LOGNORMAL = law("lognormal", log_mean=-0.5, log_sd=1), stats.lognorm(1, scale=np.exp(-0.5))
RUIN = {"probability": "min(R) < 0"}


def ruin_on_a_lattice(capital, premium_rate, rate, claims, horizon, cell=0.02):
    """Claims are rounded to whole cells, and a step of time earns one."""
    steps, start = round(horizon * premium_rate / cell), round(capital / cell)
    edges = cell * (np.arange(start + steps + 1) + 0.5)
    one = -np.diff(claims.sf(edges), prepend=1)
    two = signal.fftconvolve(one, one)[: one.size]
    # A step is so short that three claims in one may be counted as two.
    none, just_one = stats.poisson.pmf([0, 1], rate * horizon / steps)
    of_a_step = just_one * one + (1 - none - just_one) * two
    of_a_step[0] += none
    totals = np.ones(1)
    for step in range(steps):
        totals = signal.fftconvolve(totals, of_a_step)[: start + step + 1]
    return 1 - totals.sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("capital", "premium_rate", "rate", "claims", "horizon"),
    [(60, 4, 1, LOMAX, 5), (150, 6, 2, LOGNORMAL, 1), (60, 4, 1, LOMAX, 0.1)],
)
def test_auto_conditions_on_the_largest_claim(capital, premium_rate, rate, claims, horizon):
    model = {"R": surplus(capital, premium_rate, rate, claims[0], horizon=horizon)}
    result = rarecast.estimate(job(model, RUIN, "auto", relative_error=0.002))
    assert result.method.type == "conditional"
    assert_close(result, ruin_on_a_lattice(capital, premium_rate, rate, claims[1], horizon), 0.002)


@pytest.mark.parametrize(("capital", "claims"), [(40, exponential()), (20, LOMAX[0])])
def test_it_is_refused_where_many_claims_ruin_together(capital, claims):
    model = {"R": surplus(capital, 1.25, 1, claims, horizon=50)}
    with pytest.raises(rarecast.InvalidJob, match="no one claim decides"):
        rarecast.estimate(job(model, RUIN, "conditional"))
