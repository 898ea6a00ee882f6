import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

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
    poisson_mixture,
    queue,
    ruin_by_fixed_claims,
    surplus,
)

sf = stats.norm.sf
COIN = law("discrete", values=[-1, 1], probabilities=[0.7, 0.3])
FOR_EVER = {"R": surplus(200, 1.25, 1, exponential())}
RUIN = 0.8 * math.exp(-0.2 * 200)
TWO_PHASES = law("mixture", components=[exponential(1), exponential(1)], weights=[1, 2])


def walk_passes(level, steps, up=0.3):
    """P(max of a simple walk >= level within so many steps), by carrying its law forward."""
    alive, passed = np.zeros(level + steps + 1), 0.0
    alive[steps] = 1
    for _ in range(steps):
        alive = up * np.roll(alive, 1) + (1 - up) * np.roll(alive, -1)
        passed, alive[-1] = passed + alive[-1], 0
    return passed


def renewal_root(transform, service_rate):
    """The chance of waiting in GI/M/1."""
    return optimize.brentq(lambda s: transform(service_rate * (1 - s)) - s, 1e-9, 1 - 1e-6)


ERLANG_ROOT = renewal_root(lambda s: (2 / (2 + s)) ** 2, 1.5)
LOMAX_ROOT = renewal_root(lambda s: stats.lomax(3, scale=2).expect(lambda x: np.exp(-s * x)), 2)
CLOCKWORK_ROOT = renewal_root(lambda s: math.exp(-s), 2)

SUMS = [
    ({"X": law("normal", size=10)}, "sum(X) > 100", sf(100 / 10**0.5)),
    ({"X": exponential(size=20), "c": 0.05}, "c > mean(X)", stats.gamma.cdf(1, 20)),
    ({"X": law("bernoulli", p=0.01, size=50)}, "sum(X) >= 50", 1e-100),
    ({"X": law("bernoulli", p=0.1, size=50)}, "not sum(X) <= 30", stats.binom.sf(30, 50, 0.1)),
    ({"X": law("poisson", mean=2, size=5)}, "sum(X) > 60", stats.poisson.sf(60, 10)),
    ({"X": law("binomial", n=10, p=0.5, size=9)}, "sum(X) < 9", stats.binom.cdf(8, 90, 0.5)),
    ({"X": law("gamma", shape=0.5, rate=2, size=6)}, "sum(X) > 30", stats.gamma.sf(60, 3)),
    (
        {"X": law("inverse_gaussian", mean=1, shape=2, size=4)},
        "sum(X) > 30",
        stats.invgauss.sf(30, 4 / 32, scale=32),
    ),
    ({"X": law("uniform", low=0, high=1, size=12)}, "sum(X) > 11", 1 / math.factorial(12)),
    ({"X": law("weibull", shape=1, scale=1, size=8)}, "sum(X) > 50", stats.gamma.sf(50, 8)),
    ({"X": TWO_PHASES | {"size": 8}}, "sum(X) > 50", stats.gamma.sf(50, 8)),
    ({"X": law("lognormal", log_mean=0, log_sd=1)}, "X < 0.001", sf(math.log(1000))),
    ({"X": law("normal", size=3)}, "sum(X * [1, 2, -2]) > 21", sf(7)),
    ({"X": law("normal", size=3)}, "X[0] - X[2] > 10", sf(10 / 2**0.5)),
    ({"X": law("normal", size=9)}, "sum(X^2) > 90", stats.chi2.sf(90, 9)),
    (NORMAL | {"Y": law("normal", mean=20, sd=2)}, "X > Y", sf(20 / 5**0.5)),
    (NORMAL, "exp(2 * X) > exp(14)", sf(7)),
    (NORMAL, "abs(X) > 6", 2 * sf(6)),
    (NORMAL, "X > -1", sf(-1)),
    (
        {"W": law("random_walk", increment=law("normal"), start=3, steps=50)},
        "mean(W) > 33",
        sf(30 / math.hypot(*np.arange(1, 51) / 50)),
    ),
    (compound(1, 0.1), "final(L) > 0.9", stats.poisson.sf(9, 1)),
    (compound(1, exponential()), "sum(jumps(L)) > 30", compound_exponential_tail(1, 30)),
    (compound(1, exponential()), "count(L) >= 20", stats.poisson.sf(19, 1)),
    (compound(50, 1), "final(L) <= 10", stats.poisson.cdf(10, 50)),
    (compound(2, TWO_PHASES), "final(L) > 30", compound_exponential_tail(2, 30)),
    (
        compound(3, law("normal", mean=0.5)),
        "final(L) < -20",
        poisson_mixture(3, lambda n: sf((20 + n / 2) / n**0.5)),
    ),
    (
        compound(4, law("lomax", shape=2, scale=1)),
        "sum(jumps(L) > 1) >= 15",
        stats.poisson.sf(14, 1),
    ),
    (
        {"R": surplus(25, 5, 1, exponential(), horizon=1)},
        "final(R) < 0",
        compound_exponential_tail(1, 30),
    ),
]
WALKS = [
    (FOR_EVER, "0 > min(R)", RUIN),
    (FOR_EVER | {"floor": 50, "low": "min(R) - floor"}, "low <= 0", RUIN * math.exp(10)),
    (FOR_EVER, "min(R) < 0 and min(R) > -5", RUIN * -math.expm1(-1)),
    (FOR_EVER, "min(R) <= 200", 1),
    ({"R": surplus(0, 1.25, 1, exponential())}, "min(R) < 0", 0.8),
    ({"R": surplus(200, 1.25, 1, TWO_PHASES)}, "min(R) < 0", RUIN),
    (
        {"R": surplus(30, 1, None, exponential(1.5), interarrival=law("gamma", shape=2, rate=2))},
        "min(R) < 0",
        ERLANG_ROOT * math.exp(-1.5 * (1 - ERLANG_ROOT) * 30),
    ),
    (RARE_RUIN, "min(R) <= 0", ruin_by_fixed_claims(0.05)),
    ({"R": surplus(400, 30, 2, 30, horizon=1)}, "min(R) <= 0", ruin_by_fixed_claims(2, 400)),
    ({"W": law("random_walk", increment=COIN)}, "max(W) > 50", (3 / 7) ** 51),
    ({"W": law("random_walk", increment=COIN)}, "max(W) >= 0", 0.3 + 0.7 * 3 / 7),
    ({"W": law("random_walk", increment=COIN, start=-650)}, "max(W) >= 29", (3 / 7) ** 679),
    (
        {"W": law("random_walk", increment=COIN | {"values": [0.1, -0.1]})},
        "min(W) <= -3",
        (3 / 7) ** 30,
    ),
    ({"W": law("random_walk", increment=COIN, steps=40)}, "max(W) >= 30", walk_passes(30, 40)),
    (MM1, "steady_wait(Q) > 40", math.exp(-40) / 2),
    (MM1, "steady_wait(Q) <= 1", 1 - math.exp(-1) / 2),
    (
        queue(law("lomax", shape=3, scale=2), exponential(2)),
        "steady_wait(Q) > 30",
        LOMAX_ROOT * math.exp(-2 * (1 - LOMAX_ROOT) * 30),
    ),
    (
        queue(1, exponential(2)),
        "steady_wait(Q) > 20",
        CLOCKWORK_ROOT * math.exp(-2 * (1 - CLOCKWORK_ROOT) * 20),
    ),
    (MM1, "busy_peak(Q) > 39", 1 / (2**40 - 1)),
]


def tilting(model, estimate, relative_error=0.01, **settings):
    estimate = {"probability": estimate} if isinstance(estimate, str) else estimate
    method = {"type": "tilting", **settings}
    return rarecast.estimate(job(model, estimate, method, relative_error=relative_error))


@pytest.mark.parametrize(
    ("model", "event", "exact"), SUMS + WALKS, ids=[c[1] for c in SUMS + WALKS]
)
def test_exact_answers_from_few_samples(model, event, exact):
    result = tilting(model, event)
    assert_close(result, exact, 0.01)
    assert result.samples < 2e6


def test_an_estimate_of_1e_250_keeps_its_error():
    result = tilting(NORMAL, "X > 34")
    assert_close(result, sf(34), 0.01)
    assert result.std_error > 1e-3 * result.estimate


def test_theta_and_lundbergs_bound_are_shown():
    result = tilting(FOR_EVER, "min(R) < 0")
    assert result.method.theta == pytest.approx(0.2)
    assert result.diagnostics.lundberg_bound == pytest.approx(math.exp(-40), rel=1e-9, abs=0)
    assert tilting({"X": exponential(size=20)}, "mean(X) < 0.05").method.theta == pytest.approx(-19)


@pytest.mark.parametrize(
    "settings",
    [{"theta": 0.7}, {"function": "0.8 * x"}, {"function": "0.7 * x + log1p(x) / 4"}],
    ids=str,
)
def test_a_jobs_own_tilt(settings):
    result = tilting(compound(1, exponential()), "final(L) > 20", 0.02, **settings)
    assert_close(result, compound_exponential_tail(1, 20), 0.02)


@pytest.mark.parametrize(
    "settings", [{"theta": 1.3, "quadratic": 0.03}, {"quadratic": 0.05}], ids=str
)
def test_normal_jumps_take_a_quadratic_term(settings):
    result = tilting(compound(3, law("normal", mean=0.5)), "final(L) > 40", 0.02, **settings)
    assert_close(result, poisson_mixture(3, lambda n: sf((40 - n / 2) / n**0.5)), 0.02)


@pytest.mark.parametrize(
    ("model", "estimate", "function"),
    [
        (NORMAL, "X > 4", "log(x > 4.2)"),
        ({"X": law("normal", size=2)}, "sum(X) > 6", "where(x > 2.5, 0, -1000)"),
        ({"R": surplus(20, 2, 1, exponential())}, "min(R) < 0", "where(x > 0.1, x / 2, -10)"),
        ({"R": surplus(20, 2, 1, exponential())}, "min(R) < 0", "0.6 * x + log(x < 5)"),
        (MM1, "busy_peak(Q) >= 20", "x + log(x > 0.05)"),
        (MM1, {"mean": "overflow_time(Q, 20)"}, "x + log(x > 0.05)"),
    ],
)
def test_a_function_that_shuts_out_part_of_the_event_is_warned_of(model, estimate, function):
    assert codes(tilting(model, estimate, function=function)) == {"region_missed"}


@pytest.mark.parametrize("settings", [{"theta": 0.25}, {"function": "0.22 * x"}], ids=str)
def test_ruin_takes_a_jobs_own_tilt(settings):
    result = tilting({"R": surplus(30, 1.25, 1, exponential())}, "min(R) < 0", **settings)
    assert_close(result, 0.8 * math.exp(-6), 0.01)


@pytest.mark.parametrize(
    ("model", "estimate", "exact"),
    [
        (MM1, {"mean": "overflow_time(Q, 40) / 2"}, (2**41 - 43) / 2),
        (MM1, {"mean": "overflow_time(Q, 2)"}, 3),
        (MM1, {"mean": "steady_wait(Q)"}, 0.5),
        (MM1, {"mean": "max(steady_wait(Q) - 30, 0)"}, math.exp(-30) / 2),
        (MM1, {"mean": "busy_peak(Q)"}, sum(1 / (2**k - 1) for k in range(1, 60))),
        (FOR_EVER, {"mean": "-min(R)", "given": "min(R) < 0"}, 5),
        (NORMAL, {"mean": "max(X - 7, 0)"}, integrate.quad(sf, 7, 20, epsabs=0)[0]),
    ],
    ids=lambda value: value.get("mean", "") if isinstance(value, dict) else "",
)
def test_means(model, estimate, exact):
    assert_close(tilting(model, estimate), exact, 0.01)


@pytest.mark.parametrize(
    ("model", "event", "settings", "message"),
    [
        (compound(9, law("lognormal", mean=1, sd=1)), "final(L) > 99", {}, "heavy.*`conditional`"),
        ({"X": law("weibull", shape=0.5, scale=1, size=3)}, "sum(X) > 99", {}, "`conditional`"),
        ({"X": law("pareto", shape=3, scale=1)}, "X > 99", {"theta": 0.01}, "`conditional`"),
        (
            {"R": surplus(9, 2, 1, law("lomax", shape=3, scale=2))},
            "min(R) < 0",
            {},
            "`conditional`",
        ),
        (
            {"X": law("normal", size=2)},
            "X[0] * X[1] > 6",
            {},
            "sum of independent terms.*`splitting`",
        ),
        ({"X": exponential()}, "X > 9", {"theta": 1}, r"method\.theta"),
        (FOR_EVER, "min(R) < 0", {"theta": 0.05}, r"method\.theta.*never end"),
        (compound(1, 1), "final(L) > 9", {"function": "y"}, r"method\.function"),
    ],
)
def test_refusals(model, event, settings, message):
    with pytest.raises(rarecast.InvalidJob, match=message):
        tilting(model, event, **settings)


@pytest.mark.parametrize("seed", range(1, 4))
def test_a_term_with_a_step_in_it(seed):
    event = {"probability": "sum(jumps(L) > 4.01) >= 5"}
    data = job(compound(3, exponential()), event, "tilting", seed, relative_error=0.005)
    assert_close(rarecast.estimate(data), stats.poisson.sf(4, 3 * math.exp(-4.01)), 0.005)


@pytest.mark.parametrize("wait", ["final(Q)", "Q[299]"])
def test_a_late_customers_wait_is_tilted_as_a_walk(wait):
    """By then the queue is in its steady state, to more digits than are asked for."""
    model = queue(exponential(0.5), exponential(1), steps=400)
    result = rarecast.estimate(
        job(model, {"probability": f"{wait} > 30"}, "auto", relative_error=0.02)
    )
    assert result.method.type == "tilting"
    assert_close(result, 0.5 * math.exp(-15), 0.02)
