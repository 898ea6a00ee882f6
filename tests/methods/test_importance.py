import math

import pytest
from scipy import integrate, stats

import rarecast
from tests.exact import (
    MM1,
    NORMAL,
    RARE_RUIN,
    assert_close,
    codes,
    compound,
    compound_exponential_tail,
    exponential,
    job,
    law,
    queue,
    ruin_by_fixed_claims,
    surplus,
)

sf = stats.norm.sf
PAIR = {"X": law("normal", size=2)}
ONE = {"X": exponential()}
FOR_EVER = {"R": surplus(100, 1.25, 1, exponential())}
SWAPPED = {"Q": {"interarrival": exponential(2), "service": exponential(1)}}


def coin(up):
    return law("discrete", values=[-1, 1], probabilities=[1 - up, up])


def by(**entries):
    return {"proposal": entries}


CASES = [
    (NORMAL, "X > 30", {"shift": 30}, sf(30)),
    (NORMAL, "abs(X) > 6", {"scale": 6}, 2 * sf(6)),
    (NORMAL, "abs(X) > 6", {"mixture": [{"shift": 6, "weight": 3}, {"shift": -6}, {}]}, 2 * sf(6)),
    (ONE, "X > 30", {"shift": {"X": 7.5}, "scale": {"X": 0.9}}, math.exp(-30)),
    (PAIR, "X[0] - X[1] > 8", {"shift": {"X": [4, -4]}}, sf(8 / 2**0.5)),
    (PAIR, "abs(sum(X)) > 7", {"covariance": {"X": [[13, 12], [12, 13]]}}, 2 * sf(7 / 2**0.5)),
    (
        NORMAL | compound(1, 1),
        "X + min(count(L), 1) / 2 > 5",
        {"shift": 4.5},
        sf(5) / math.e + sf(4.5) * (1 - 1 / math.e),
    ),
    (ONE, "X > 50", by(X=exponential(truncate=[50, None])), math.exp(-50)),
    (ONE, "sqrt(X) > 3", by(X=law("student_t", df=2, loc=9, scale=3)), math.exp(-9)),
    (ONE, "10 < X < 11", by(X=law("uniform", low=10, high=11)), math.exp(-10) - math.exp(-11)),
    ({"X": exponential(size=5)}, "sum(X) > 40", by(X=exponential(1 / 8)), stats.gamma.sf(40, 5)),
    (
        {"X": law("poisson", mean=1)},
        "X >= 20",
        by(X=law("negative_binomial", n=20, p=0.5)),
        stats.poisson.sf(19, 1),
    ),
    (
        NORMAL,
        "abs(X) > 5",
        {
            "mixture": [
                by(X=law("normal", truncate=[5, None])) | {"weight": 2},
                by(X=law("normal", truncate=[None, -5])),
            ]
        },
        2 * sf(5),
    ),
    (
        compound(1, exponential()),
        "final(L) > 25",
        by(L={"rate": 5, "jumps": exponential(0.2)}),
        compound_exponential_tail(1, 25),
    ),
    (
        compound(1, exponential()),
        "final(L) > 12",
        {"mixture": [by(L={"rate": 3, "jumps": exponential(0.3)}), by(L={"rate": 6}), {}]},
        compound_exponential_tail(1, 12),
    ),
    (RARE_RUIN, "min(R) <= 0", by(R={"rate": 6}), ruin_by_fixed_claims(0.05)),
    (FOR_EVER, "min(R) < 0", by(R={"rate": 1.25, "claims": exponential(0.8)}), 0.8 * math.exp(-20)),
    (
        {"W": law("random_walk", increment=coin(0.3))},
        "max(W) >= 20",
        by(W={"increment": coin(0.68)}),
        (3 / 7) ** 20,
    ),
    (
        {"W": law("random_walk", increment=coin(0.3), steps=30)},
        "final(W) >= 20",
        by(W={"increment": coin(0.8)}),
        stats.binom.sf(24, 30, 0.3),
    ),
    (MM1, "steady_wait(Q) > 30", {"proposal": SWAPPED}, math.exp(-30) / 2),
    (MM1, "busy_peak(Q) >= 30", {"proposal": SWAPPED}, 1 / (2**30 - 1)),
    (
        queue(exponential(1), exponential(2), steps=2),
        "sum(Q) > 10",
        by(Q={"service": exponential(0.1)}),
        math.exp(-20) / 3,
    ),
]


def importance(model, event, settings, **stop):
    return job(model, {"probability": event}, {"type": "importance", **settings}, **stop)


@pytest.mark.parametrize(("model", "event", "settings", "exact"), CASES, ids=[c[1] for c in CASES])
def test_a_jobs_own_proposal(model, event, settings, exact):
    result = rarecast.estimate(importance(model, event, settings, relative_error=0.02))
    assert_close(result, exact, 0.02)


def test_the_diagnostics_of_a_shift_are_those_of_theory():
    result = rarecast.estimate(importance(NORMAL, "X > 3", {"shift": 3}, samples=1e6))
    second_moment = math.exp(9) * sf(6)
    gain = sf(3) * sf(-3) / (second_moment - sf(3) ** 2)
    assert result.variance_reduction == pytest.approx(gain, rel=0.02)
    size = 1e6 * sf(3) ** 2 / second_moment
    assert result.diagnostics.effective_sample_size == pytest.approx(size, rel=0.02)
    assert result.diagnostics.pareto_k < 0


@pytest.mark.parametrize("settings", [{"shift": 3, "scale": 0.1}, {"shift": 8}], ids=str)
def test_uneven_weights_are_flagged(settings):
    result = rarecast.estimate(importance(NORMAL, "X > 3", settings, samples=1e5))
    assert codes(result) - {"region_missed"} == {"uneven_weights"}
    assert result.diagnostics.pareto_k > 0.5


def test_no_weighted_hit_bounds_nothing():
    result = rarecast.estimate(importance(NORMAL, "X > 3", {"shift": -9}, samples=1e4))
    assert (result.estimate, result.interval, codes(result)) == (
        0,
        (0, 1),
        {"no_hits", "region_missed"},
    )


@pytest.mark.parametrize(
    ("model", "event", "settings", "message"),
    [
        (NORMAL, "abs(X) > 3", by(X=exponential()), "X: misses part of the support"),
        (ONE, "X > 9", by(X=law("uniform", low=0, high=20)), "support.*from 20 to inf"),
        (ONE, "X > 9", by(X=law("poisson", mean=9)), "support"),
        ({"X": law("poisson", mean=1)}, "X > 9", by(X=exponential()), "support"),
        ({"X": law("poisson", mean=1)}, "X > 9", by(X=law("binomial", n=20, p=0.5)), "support"),
        (PAIR, "sum(X) > 9", by(X=exponential()), "support"),
        (compound(1, exponential()), "final(L) > 9", by(L={"jumps": 3}), r"L\.jumps.*support"),
        (FOR_EVER, "min(R) < 0", by(R={"rate": 1.1}), "never end"),
        (NORMAL, "X > 3", by(Y=law("normal")), "`Y` is not a random entry"),
        (NORMAL, "X > 3", by(X={"rate": 2}), "give a distribution"),
        (compound(1, 1), "final(L) > 9", by(L={"claims": 1}), "give `jumps` or `rate`"),
        (compound(1, 1), "final(L) > 9", {"shift": 1}, "no standard normals.*`tilting`"),
        (PAIR, "sum(X) > 9", {"shift": {"X": [1]}}, r"shift\.X: has 1 items for 2"),
        (PAIR, "sum(X) > 9", {"covariance": {"X": [[1, 1], [1, 1]]}}, "positive definite"),
        (NORMAL, "X > 3", {}, "give `proposal`"),
    ],
)
def test_refusals(model, event, settings, message):
    with pytest.raises(rarecast.InvalidJob, match=message):
        rarecast.estimate(importance(model, event, settings))


def normals(size):
    return {"X": law("normal", size=size)}


ADAPTED = [
    (NORMAL, {"probability": "X > 9"}, sf(9)),
    (NORMAL, {"probability": "X > 0"}, 0.5),
    (ONE, {"probability": "X < 1e-9"}, 1e-9),
    (normals(100), {"probability": "sum(X) > 60"}, sf(6)),
    (normals(40), {"mean": "exp(sum(X) / 2)"}, math.exp(5)),
    (NORMAL, {"mean": "exp(10 * X)"}, math.exp(50)),
    (NORMAL, {"mean": "2 * max(X - 7, 0)"}, 2 * integrate.quad(sf, 7, 20, epsabs=0)[0]),
    (NORMAL, {"mean": "X + 3"}, 3),
    ({"X": law("binomial", n=20, p=0.3)}, {"probability": "X >= 18"}, stats.binom.sf(17, 20, 0.3)),
]
SEVERAL_REGIONS = [
    (NORMAL, {"probability": "X > 6 or X < -6.5"}, sf(6) + sf(6.5)),
    (normals(30), {"probability": "abs(sum(X)) > 30"}, 2 * sf(30**0.5)),
    (normals(12), {"probability": "max(X) > 6"}, 12 * sf(6)),
    (normals(3), {"probability": "sum(X^2) > 40"}, stats.chi2.sf(40, 3)),
    (NORMAL, {"mean": "X^20"}, math.prod(range(1, 20, 2))),
]


@pytest.mark.parametrize(
    ("fit", "model", "estimate", "exact"),
    [("shift", *c) for c in ADAPTED] + [("mixture", *c) for c in ADAPTED + SEVERAL_REGIONS],
    ids=lambda value: (
        str(value.get("mean", value.get("probability", ""))) if isinstance(value, dict) else None
    ),
)
def test_a_fitted_proposal(fit, model, estimate, exact):
    method = {"type": "adaptive_importance", "fit": fit}
    result = rarecast.estimate(job(model, estimate, method, relative_error=0.01))
    assert_close(result, exact, 0.01)
    assert result.samples < 1.5e6


def test_one_shift_for_two_regions_is_flagged():
    method = {"type": "adaptive_importance", "fit": "shift"}
    result = rarecast.estimate(job(NORMAL, {"probability": "abs(X) > 6"}, method, samples=1e6))
    assert "region_missed" in codes(result)


def test_a_fitted_proposal_needs_fixed_noise():
    with pytest.raises(rarecast.InvalidJob, match=r"random number of jumps.*`splitting`"):
        rarecast.estimate(job(RARE_RUIN, {"probability": "min(R) < 0"}, "adaptive_importance"))
