import math

import numpy as np
import pytest
from scipy import stats

import rarecast
from tests.exact import assert_close, gamblers_ruin, job, law
from tests.processes.markov.timed import DOWN, TOP, UP, accrued, births, chain, law_at, queue

STATES = np.arange(TOP + 1)
FULL = f"n == {TOP}"
DEATHS = chain({"n": 3}, ("n", {"n": "n - 1"}), cost_rate="n")
IDLES = chain({"n": 0}, (2, {}), (1, {"n": "n + 1"}), horizon=2, cost="1 + next.n - n")
COSTLY = queue(horizon=3, until=FULL, cost_rate="n", cost="5 * (next.n > n)")
COST = accrued((STATES + 5 * UP) * (STATES < TOP), 3, [TOP])
BETWEEN = "at(C.n, 1) == 0 and at(C.n, 2.5) == 0"

PLAIN = {
    "final": (queue(horizon=3), {"mean": "final(C.n)"}, law_at(3) @ STATES),
    "max": (queue(horizon=3), {"probability": "max(C.n) >= 3"}, law_at(3, UP, [3])[3]),
    "max with the start": (DEATHS, {"mean": "max(C.n) + duration(C)"}, 3 + 11 / 6),
    "min": (queue(horizon=1), {"probability": "min(C.n) == 0"}, law_at(1, UP, [0])[0]),
    "at with no end": (queue(), {"mean": "at(C.n, 2) + at(C.n, 0)"}, law_at(2) @ STATES + 1),
    "at two times": (births(0.3), {"probability": BETWEEN}, math.exp(-0.75)),
    "at after the stop": (
        queue(until="n == 0"),
        {"probability": "at(C.n, 2) == 0 and final(C.n) == 0"},
        law_at(2, UP, [0])[0],
    ),
    "duration": (
        queue(horizon=3, until="n == 0"),
        {"mean": "duration(C)"},
        accrued(STATES > 0, 3, [0]),
    ),
    "both costs": (COSTLY, {"mean": "total_cost(C)"}, COST),
    "no move stops it": (DEATHS, {"mean": "total_cost(C)"}, 3),
    "no move stays": (
        chain({"n": 1}, ("n", {"n": 0}), horizon=4, cost_rate="1 - n"),
        {"mean": "total_cost(C) + duration(C)"},
        7 + math.exp(-4),
    ),
    "idle moves count": (IDLES, {"mean": "count(C) + total_cost(C)"}, 6 + 8),
    "steps": (births(2, steps=5, horizon=100), {"mean": "duration(C)"}, 2.5),
    "until is not of the start": (queue(until="n >= 0"), {"mean": "duration(C)"}, 1 / (UP + DOWN)),
    "drawn rate": (
        births("r", horizon=2) | {"r": law("gamma", shape=3, rate=2)},
        {"probability": "final(C.n) == 0"},
        1 / 8,
    ),
    "discrete at": (gamblers_ruin(9, until=None), {"mean": "at(C.n, 6.5)"}, -1),
    "discrete duration": (
        gamblers_ruin(4),
        {"mean": "duration(C) + count(C) + at(C.n, 0)"},
        2 * (3 - 12 / 15) + 1,
    ),
}


@pytest.mark.parametrize(("model", "estimate", "exact"), PLAIN.values(), ids=PLAIN)
def test_plain_paths(model, estimate, exact):
    result = rarecast.estimate(job(model, estimate, "crude", relative_error=0.005))
    assert_close(result, exact, 0.005)


def weights(*given):
    return law("importance", proposal={"C": {"weights": list(given)}})


def by(approximation):
    return law("zero_variance", approximation=approximation)


RARE = queue(0.3, horizon=4, until=FULL)
FILLS = {"probability": f"final(C.n) == {TOP}"}
FILLED = law_at(4, 0.3, [TOP])[TOP]
STEERED = {
    "splitting": (RARE, FILLS, "splitting", FILLED),
    "splitting by at": (
        queue(0.3),
        {"probability": "at(C.n, 4) >= 5"},
        "splitting",
        law_at(4, 0.3)[5:].sum(),
    ),
    "splitting with a drawn rate": (
        births("r", horizon=1) | {"r": law("gamma", shape=2, rate=2)},
        {"probability": "final(C.n) >= 10"},
        "splitting",
        stats.nbinom.sf(9, 2, 2 / 3),
    ),
    "splitting a long wait with a drawn rate": (
        chain({"n": 0}, ("r * (n < 3)", {"n": "n + 1"}), horizon=8, cost_rate="n < 3")
        | {"r": law("gamma", shape=20, rate=10)},
        {"probability": "total_cost(C) >= 7"},
        "splitting",
        stats.nbinom.cdf(2, 20, 10 / 17),
    ),
    "weights": (RARE, FILLS, weights(2, 1), FILLED),
    "weights on a cost": (COSTLY, {"mean": "total_cost(C)"}, weights(1, 1.2), COST),
    "approximation": (RARE, FILLS, by(f"4^(n - {TOP})"), FILLED),
    "approximation of a cost": (COSTLY, {"mean": "total_cost(C)"}, by("10 + n"), COST),
    "approximation with no move": (DEATHS, {"mean": "duration(C)"}, by("1 + n"), 11 / 6),
}


@pytest.mark.slow
@pytest.mark.parametrize(("model", "estimate", "method", "exact"), STEERED.values(), ids=STEERED)
def test_steered_paths(model, estimate, method, exact):
    result = rarecast.estimate(job(model, estimate, method, relative_error=0.03))
    restarts_a_wait = method == "splitting" and "cost_rate" in model["C"]
    assert_close(result, exact, 0.03, ["branch_left_open"] if restarts_a_wait else [])


MIXED = {
    "C": births(1, horizon=1)["C"] | {"moves": [{"rate": 1, "to": {}}, {"weight": 1, "to": {}}]}
}


@pytest.mark.parametrize(
    ("model", "formula", "message"),
    [
        (MIXED, "count(C)", r"moves\[1\] has a `weight` and moves\[0\] a `rate`"),
        (queue(horizon=3), "steady(C.n)", "take out its `horizon`"),
        (queue(horizon=3), "at(C.n, 3.5)", "take a time from 0 to 3"),
        (gamblers_ruin(9, steps=5), "at(C.n, 6)", "take a time from 0 to 5"),
        (gamblers_ruin(9, until=None), "max(C.n)", r"model\.C\.until: give `until` or `steps`"),
        (births(1), "final(C.n)", r"model\.C\.until: give `until` or `steps`"),
    ],
)
def test_the_spec_alone_refuses(model, formula, message):
    with pytest.raises(rarecast.InvalidJob, match=message):
        rarecast.Job.model_validate(job(model, {"mean": formula}))


def test_the_long_run_is_not_read_with_anything_else():
    with pytest.raises(rarecast.InvalidJob, match=r"model\.C: .*`steady`.*`at`"):
        rarecast.estimate(job(queue(), {"mean": "steady(C.n) - at(C.n, 1)"}))


@pytest.mark.parametrize("method", ["crude", "splitting", weights(1, 1), by("1 + n")])
def test_a_method_that_runs_paths_to_their_end_refuses_the_long_run(method):
    with pytest.raises(rarecast.InvalidJob, match="C runs for ever"):
        rarecast.estimate(job(queue(), {"probability": "steady(C.n) > 5"}, method))


def test_a_path_that_is_read_before_its_first_move_makes_none():
    early = job(gamblers_ruin(9), {"mean": "at(C.n, 0.5)"}, weights(1, 1), samples=100)
    assert rarecast.estimate(early).estimate == 1


def test_a_sampled_path_has_its_start_and_its_moves():
    model = queue(horizon=5) | {"early": "at(C.n, 1)"}
    model["C"]["moves"][0]["name"] = "arrival"
    entries = rarecast.sample({"model": model, "seed": 1}, 20)
    steps = {"arrival": 1, "n -> n - 1": -1}
    for path, early in zip(entries["C"], entries["early"], strict=True):
        times, (first, *moves), states = path["times"], path["moves"], path["states"]["n"]
        assert (times[0], first, states[0], path["duration"]) == (0, "start", 1, 5)
        assert np.diff(states).tolist() == [steps[move] for move in moves]
        assert states[np.searchsorted(times, 1) - 1] == early


@pytest.mark.parametrize(
    ("model", "points"),
    [(queue() | {"busy": "steady(C.n) > 0"}, 101), (gamblers_ruin(9, until=None), 100)],
)
def test_a_chain_with_no_end_is_sampled_for_a_while(model, points):
    (path,) = rarecast.sample({"model": model, "seed": 1}, 1)["C"]
    assert len(path["times"]) == len(path["moves"]) == len(path["states"]["n"]) == points
