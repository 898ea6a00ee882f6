import pytest
from scipy import stats

import rarecast
from rarecast_workers.processes.markov import chain
from tests.exact import NORMAL, assert_close, codes, coin_runs, gamblers_ruin, job, law

pytestmark = pytest.mark.slow

TOP = {"probability": "final(C.n) == 40"}
EXACT = 1 / (2**40 - 1)
MATRIX = [[0, 1, 0, 0], [0.99, 0, 0.01, 0], [0, 0.99, 0, 0.01], [0, 0, 1, 0]]
REPAIRS = {"C": law("markov_chain", start=0, transitions=MATRIX, until="state == 0 or state == 3")}
FAILURE = {"probability": "final(C.state) == 3"}
FAILS = 1e-4 / (1 - 0.0099)


def mean_steps(top):
    return 3 - 3 * top / (2**top - 1)


def guided(**change):
    return {"type": "importance", "proposal": {"C": change}}


def by(approximation):
    return {"type": "zero_variance", "approximation": approximation}


BY_N = {"type": "splitting", "score": "n"}
TENTHS = law(
    "markov_chain",
    start={"x": 0, "kept": 7},
    moves=[{"weight": "p", "to": {"x": "x + 0.1"}}, {"weight": "1 - p", "to": {}}],
    until="x == 0.3",
    cost="next.x - x + kept",
)
CASES = [
    (gamblers_ruin(10), {"mean": "count(C)"}, "crude", mean_steps(10)),
    (gamblers_ruin(5), {"probability": "max(C.n) >= 4"}, "crude", 1 / 15),
    (gamblers_ruin(5), {"probability": "min(C.n) >= 2"}, "crude", 1 / 3 / 15),
    (gamblers_ruin(9, until=None, steps=12), {"mean": "final(C.n)"}, "crude", -3),
    ({"p": 0.25, "C": TENTHS}, {"mean": "total_cost(C)"}, "crude", 12 * 7 + 0.3),
    (gamblers_ruin(40), TOP, guided(weights=[2, 1]), EXACT),
    (gamblers_ruin(40), TOP, guided(weights=[2, "n > 1"]), EXACT),
    (
        gamblers_ruin(10, cost=2),
        {"mean": "total_cost(C)"},
        guided(weights=[2, 3]),
        2 * mean_steps(10),
    ),
    (gamblers_ruin(15), {"mean": "final(C.n)", "given": "max(C.n) > 14"}, "splitting", 15),
    (
        REPAIRS,
        FAILURE,
        guided(transitions=[[0, 1, 0, 0], [0, 0, 1, 0], [0, 0.1, 0, 0.9], [0, 0, 1, 0]]),
        FAILS,
    ),
    (REPAIRS, FAILURE, by("0.01^(3 - state)"), FAILS),
    (REPAIRS, FAILURE, "splitting", FAILS),
    (gamblers_ruin(40), TOP, by("2^(n - 40)"), EXACT),
    (gamblers_ruin(40), {"probability": "max(C.n) >= 40"}, by("2^(n - 40)"), EXACT),
    (gamblers_ruin(10, cost=1), {"mean": "total_cost(C)"}, by("3 * n"), mean_steps(10)),
    (gamblers_ruin(20), {"probability": "final(C.n) == 20"}, BY_N, 1 / (2**20 - 1)),
    (gamblers_ruin(12), {"probability": "final(C.n) > 11"}, "auto", 1 / 4095),
    (
        gamblers_ruin(9),
        {"probability": "max(C.n) > 8"},
        {"type": "splitting", "levels": [3, 6, 9]},
        1 / 511,
    ),
    (
        gamblers_ruin(20) | NORMAL,
        {"probability": "final(C.n) + X > 19"},
        BY_N,
        stats.norm.cdf(1) / (2**20 - 1),
    ),
    (
        gamblers_ruin(9, until=None, steps=30),
        {"probability": "final(C.n) >= 15"},
        "splitting",
        stats.binom.sf(21, 30, 1 / 3),
    ),
]


@pytest.mark.parametrize(("model", "estimate", "method", "exact"), CASES)
def test_exact_answers(model, estimate, method, exact):
    result = rarecast.estimate(job(model, estimate, method, relative_error=0.02))
    assert_close(result, exact, 0.02, {"no_variation"} if "given" in estimate else ())


@pytest.mark.parametrize(
    ("model", "estimate", "value", "exact"),
    [
        (gamblers_ruin(40), TOP, "(2^n - 1) / (2^40 - 1)", EXACT),
        (gamblers_ruin(10), {"mean": "count(C)"}, "3 * n - 30 * (2^n - 1) / 1023", mean_steps(10)),
    ],
)
def test_the_exact_value_leaves_no_variance(model, estimate, value, exact):
    result = rarecast.estimate(job(model, estimate, by(value), samples=1000))
    assert_close(result, exact, 1e-12)
    assert result.interval[0] <= exact <= result.interval[1]


def test_a_chain_that_may_never_stop_is_cut_and_says_so(monkeypatch):
    monkeypatch.setattr(chain, "MOST_STEPS", 500)
    model = gamblers_ruin(9, until="n == 5")
    result = rarecast.estimate(job(model, {"mean": "count(C)"}, samples=1e10))
    assert "runs_cut_short" in codes(result)
    assert (result.stopped_by, result.samples < 1e4) == ("complete", True)


def test_a_chain_takes_all_its_steps_though_they_are_more_than_the_cap(monkeypatch):
    monkeypatch.setattr(chain, "MOST_STEPS", 50)
    result = rarecast.estimate(job(coin_runs(120), {"mean": "count(C)"}, samples=100))
    assert result.estimate == 120
    assert "runs_cut_short" not in codes(result)


def test_a_state_with_no_move_fails_the_job():
    model = gamblers_ruin(9, moves=[{"weight": "n < 3", "to": {"n": "n + 1"}}])
    with pytest.raises(rarecast.JobFailed, match="at n = 3"):
        rarecast.estimate(job(model, TOP, samples=100))


@pytest.mark.parametrize(
    ("model", "estimate", "method", "message"),
    [
        (gamblers_ruin(40), TOP, by("n - 3"), r"method\.approximation.*positive"),
        (gamblers_ruin(40), TOP, by("m"), r"method\.approximation: `m`"),
        (gamblers_ruin(40), TOP, guided(weights=[1, 0]), "support"),
        (gamblers_ruin(40), TOP, guided(weights=[1]), "has 1 items"),
        (gamblers_ruin(40), TOP, "tilting", "`splitting` or `crude`"),
        (NORMAL, {"mean": "X"}, by("1"), "markov_chain"),
        (gamblers_ruin(9), {"mean": "final(C.m)"}, "crude", "no component `m`"),
        (gamblers_ruin(9), {"mean": "C.n"}, "crude", "read it with final"),
        (gamblers_ruin(9), {"mean": "total_cost(C)"}, "crude", "give it a `cost`"),
        (gamblers_ruin(9, until=None), TOP, "crude", r"model\.C\.until"),
        (gamblers_ruin(9, until="n"), TOP, "crude", "not an event"),
        (gamblers_ruin(9, cost="next.m"), TOP, "crude", r"model\.C\.cost.*next\.n"),
        (gamblers_ruin(9, until="n > Y") | NORMAL, TOP, "crude", "an entry of the model"),
        ({"C": REPAIRS["C"] | {"start": 4}}, FAILURE, "crude", r"model\.C\.start"),
        ({"C": REPAIRS["C"] | {"transitions": [[1, 1], [0, 1]]}}, FAILURE, "crude", "row 0"),
    ],
)
def test_refusals(model, estimate, method, message):
    with pytest.raises(rarecast.InvalidJob, match=message):
        rarecast.estimate(job(model, estimate, method))
