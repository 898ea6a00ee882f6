"""A factor model is fitted in its factors alone."""

import numpy as np
import pytest
from scipy import stats

import rarecast
from rarecast_workers.algorithms.cross_entropy.factors import factor_rows
from rarecast_workers.execution.preparation import validate


def job_of(event, sectors=2, loans=200):
    model = {"Z": {"type": "normal", "size": sectors}}
    model |= {f"e{n}": {"type": "normal", "size": loans} for n in range(sectors)}
    return {"model": model, "estimate": {"probability": event}, "seed": 1}


def defaults_above(level, sectors, loading, bar, loans=200):
    """The event and its probability: a sector's count is binomial, given its factor."""
    own = (1 - loading**2) ** 0.5
    counts = [f"sum({loading} * Z[{n}] + {own} * e{n} > {bar})" for n in range(sectors)]
    z = np.linspace(-9, 9, 1801)
    given = stats.binom.pmf(
        np.arange(loans + 1)[:, None], loans, stats.norm.sf(bar, loading * z, own)
    )
    of_one, of_all = given @ stats.norm.pdf(z) * (z[1] - z[0]), np.ones(1)
    for _ in range(sectors):
        of_all = np.convolve(of_all, of_one)
    return f"{' + '.join(counts)} > {level}", of_all[level + 1 :].sum()


@pytest.mark.parametrize(
    ("level", "sectors", "loading", "bar", "most_samples"),
    [(130, 3, 0.7, 3.0, 250_000), (22, 1, 0.02, 1.6, 2_000_000)],
    ids=["the factors decide", "the items decide"],
)
def test_a_portfolio_is_right(level, sectors, loading, bar, most_samples):
    event, exact = defaults_above(level, sectors, loading, bar)
    result = rarecast.estimate(job_of(event, sectors) | {"stop": {"relative_error": 0.05}})
    assert abs(result.estimate - exact) < 4 * result.std_error
    assert result.samples < most_samples and not result.warnings


@pytest.mark.parametrize(
    ("event", "factors"),
    [
        ("sum(Z[0] + e0 > 3) + mean(Z[1] + e1 > 3) > 50", 2),
        ("sum(Z[0] + e0 > 3) + sum(e1 > 3) > 50", 0),
        ("sum(exp(Z[0] + e0)) > 5000", 0),
        ("sum(Z[0] + e0 > 3) > 50 or max(Z[1] + e1) > 9", 0),
    ],
)
def test_items_that_could_reach_the_event_alone_are_fitted_too(event, factors):
    assert factor_rows(validate(job_of(event))).size == factors
