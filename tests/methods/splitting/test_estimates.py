import math

import pytest
from scipy import stats

import rarecast
from tests.exact import (
    NORMAL,
    RARE_RUIN,
    assert_close,
    codes,
    compound_exponential_tail,
    job,
    ruin_by_fixed_claims,
)

pytestmark = pytest.mark.slow

SCHEMES = pytest.mark.parametrize("scheme", ["particles", "independent"])
sf = stats.norm.sf
PAIR = {**NORMAL, "Y": {"type": "normal"}}
COUNT = {"N": {"type": "poisson_process", "rate": 1, "horizon": 1}}
EXPONENTIAL = {"type": "exponential", "rate": 1}
LOSSES = {"L": {"type": "compound_poisson", "rate": 1, "jumps": EXPONENTIAL, "horizon": 1}}
UNIFORM = {"U": {"type": "uniform", "low": 0, "high": 1}}

CASES = [
    (NORMAL, "X > 6", sf(6)),
    (NORMAL, "-5 > X", sf(5)),
    (NORMAL, "not X < 5", sf(5)),
    (NORMAL, "X > -1", sf(-1)),
    (NORMAL, "X > 5 or X < -5.2", sf(5) + sf(5.2)),
    (NORMAL, "5 < X < 5.01", sf(5) - sf(5.01)),
    (NORMAL, "X > 0 and sqrt(X) > 2.2", sf(4.84)),
    (NORMAL, "where(X > 3.5, 1, 0) > 0.5", sf(3.5)),
    (PAIR, "X > 3 and not Y > -3", sf(3) ** 2),
    (PAIR, "X > Y + 7", sf(7 / 2**0.5)),
    ({"V": {"type": "normal", "size": 5}}, "max(V > 5)", -math.expm1(5 * stats.norm.logcdf(5))),
    ({"V": EXPONENTIAL | {"size": 20}}, "sum(V) > 50", stats.gamma.sf(50, 20)),
    (UNIFORM, "U < 1e-12", 1e-12),
    ({"B": {"type": "binomial", "n": 20, "p": 0.3}}, "B == 18", stats.binom.pmf(18, 20, 0.3)),
    (COUNT, "count(N) >= 12", stats.poisson.sf(11, 1)),
    (COUNT, "count(N) > 12", stats.poisson.sf(12, 1)),
    (COUNT, "at(N, 0.2) >= 6", stats.poisson.sf(5, 0.2)),
    (RARE_RUIN, "min(R) <= 0", ruin_by_fixed_claims(0.05)),
    (LOSSES, "final(L) > 20", compound_exponential_tail(1, 20)),
    (
        NORMAL | COUNT,
        "count(N) + X > 11",
        sum(stats.poisson.pmf(n, 1) * sf(11 - n) for n in range(40)),
    ),
]


def splitting(model, event, settings=(), seed=1, **stop):
    method = {"type": "splitting", **dict(settings)}
    return job(model, {"probability": event}, method, seed, **stop)


@SCHEMES
@pytest.mark.parametrize(("model", "event", "exact"), CASES, ids=[case[1] for case in CASES])
def test_exact_answers(model, event, exact, scheme):
    result = rarecast.estimate(splitting(model, event, {"scheme": scheme}, relative_error=0.03))
    assert_close(result, exact, 0.03)
    product = math.prod(level.probability for level in result.levels)
    assert product == pytest.approx(result.estimate, rel=1e-9, abs=0)


def test_a_very_rare_event_keeps_its_error():
    assert_close(rarecast.estimate(splitting(NORMAL, "X > 28", relative_error=0.1)), sf(28), 0.1)


@SCHEMES
def test_given_levels_report_their_own_probabilities(scheme):
    settings = {"scheme": scheme, "levels": [2, 4, 6], "keep": 0.8}
    result = rarecast.estimate(splitting(COUNT, "count(N) >= 8", settings, relative_error=0.005))
    tails = [1, *stats.poisson.sf([1, 3, 5, 7], 1)]
    assert [level.threshold for level in result.levels] == [2, 4, 6, 8]
    for level, before, after in zip(result.levels, tails, tails[1:], strict=False):
        assert level.probability == pytest.approx(after / before, rel=0.02)
        assert level.trace[-1].probability == level.probability
    assert result.method.keep == [0, 0.8, 0.8, 0.8]


def test_the_pilot_tunes_the_kernels_and_its_method_can_be_pasted():
    first = rarecast.estimate(splitting(NORMAL, "X > 6", relative_error=0.03))
    assert all(0.35 < level.acceptance_rate < 0.55 for level in first.levels[1:])
    again = rarecast.estimate(job(NORMAL, {"probability": "X > 6"}, first.method, 2, samples=3e6))
    assert again.method == first.method
    assert again.stopped_by == "samples"
    assert 2e6 < again.samples <= 3e6
    assert_close(again, sf(6), 0.06)


def test_the_published_ruin_exercise():
    """École Polytechnique's MAP474 prints a relative error of 0.37 for one replication."""
    levels = [100 * (1 - (k / 8) ** 2) for k in range(1, 9)]
    settings = {"scheme": "independent", "levels": levels, "keep": 0.6, "samples_per_level": 150e3}
    result = rarecast.estimate(splitting(RARE_RUIN, "min(R) <= 0", settings) | {"replications": 40})
    assert_close(result, ruin_by_fixed_claims(0.05), 0.2 / math.sqrt(40))
    assert result.stopped_by == "complete"


@SCHEMES
def test_chains_that_cannot_cross_between_two_regions_still_weigh_them_rightly(scheme):
    settings = {"scheme": scheme, "samples_per_level": 64_000}
    data = splitting(NORMAL, "max(X, -3 * X - 7.2) > 3.9", settings, relative_error=0.03)
    assert_close(rarecast.estimate(data), sf(3.9) + sf(3.7), 0.03)


@pytest.mark.parametrize(
    ("model", "event", "exact", "scheme"),
    [
        (NORMAL, "X > 4.5", sf(4.5), "independent"),
        (COUNT, "count(N) >= 8", stats.poisson.sf(7, 1), "particles"),
    ],
)
def test_intervals_hold(model, event, exact, scheme):
    held = 0
    for seed in range(100):
        data = splitting(model, event, {"scheme": scheme}, seed, relative_error=0.1)
        low, high = rarecast.estimate(data | {"confidence": 0.8}).interval
        held += low <= exact <= high
    assert abs(held - 80) <= 12


@pytest.mark.parametrize(("model", "event"), [(UNIFORM, "U > 2"), (NORMAL, "X > 100")])
def test_an_event_out_of_reach_ends_with_a_bound_and_a_reason(model, event):
    result = rarecast.estimate(splitting(model, event, relative_error=0.01))
    assert result.estimate == 0 < result.interval[1] < 1e-5
    assert codes(result) == {"no_hits", "levels_stalled"}


@SCHEMES
def test_a_kernel_that_cannot_move_is_flagged(scheme):
    settings = {"scheme": scheme, "keep": 0, "levels": [1, 2, 3, 3.5]}
    result = rarecast.estimate(splitting(NORMAL, "X > 4", settings, samples=5e6))
    assert "poor_mixing" in codes(result)


def test_a_small_budget_is_kept():
    result = rarecast.estimate(splitting(NORMAL, "X > 4", samples=30_000))
    assert result.samples <= 30_000
    assert_close(result, sf(4), 0.35)


@pytest.mark.parametrize("levels", [[50, 70], [50, -1]])
def test_levels_must_lead_to_the_event(levels):
    with pytest.raises(rarecast.InvalidJob, match=r"method\.levels: must fall strictly toward 0"):
        rarecast.estimate(splitting(RARE_RUIN, "min(R) <= 0", {"levels": levels}))


def test_a_mean_is_refused_with_the_methods_that_can():
    with pytest.raises(rarecast.InvalidJob, match="`crude`"):
        rarecast.estimate(job(NORMAL, {"mean": "X"}, "splitting"))


@pytest.mark.parametrize(
    ("estimate", "scheme"),
    [
        ({"probability": "X > 6"}, "particles"),
        ({"probability": "X > 3"}, "particles"),
        ({"probability": "X > 4.5"}, "independent"),
    ],
)
def test_a_run_stops_near_the_error_asked(estimate, scheme):
    method = {"type": "splitting", "scheme": scheme}
    result = rarecast.estimate(job(NORMAL, estimate, method, relative_error=0.05))
    assert 0.7 * 0.05 < result.relative_error <= 0.05
