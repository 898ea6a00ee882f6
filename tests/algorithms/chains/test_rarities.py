"""Rare moves and turns that decide a mean: they are sampled, or else they are named."""

import math

import numpy as np
import pytest
from scipy import stats

import rarecast
from rarecast_workers.numerics import clock
from tests.exact import assert_close, codes, job, law
from tests.exact_chains import Fleet, reaches
from tests.processes.markov.timed import births, chain

pytestmark = pytest.mark.slow

PRICE = {"price": law("uniform", low=0, high=2)}
ARRIVALS = births(5, horizon=1)
COUNT = stats.poisson(5)
SHOCKED = chain({"n": 0}, (5, {"n": "n + 1"}), (1e-8, {"n": "n + 1e9"}), horizon=1)
LIFE = chain({"n": 0}, (2, {"n": 1}), horizon=10, until="n == 1")


def walk_of(start, *moves, **fields):
    """A chain in discrete time. Each move is a weight and where it takes `n`."""
    listed = [{"weight": weight, "to": {"n": target}} for weight, target in moves]
    return {"C": law("markov_chain", start={"n": start}, moves=listed, **fields)}


WALK = walk_of(0, (1, "n + 1"), ("4 * (n > 0)", "n - 1"), steps=40, until="n == 12")


def walks_to(top):
    """The chance that the walk gets there within its steps."""
    step = np.diag([1] + [0.2] * (top - 1), 1) + np.diag([0.8] * (top - 1) + [0], -1)
    step[top, top] = 1
    return np.linalg.matrix_power(step, 40)[0, top]


def second(model):
    return {"D": model["C"]}


def answer(model, estimate, method="auto", relative_error=0.1):
    return rarecast.estimate(job(model, estimate, method, relative_error=relative_error))


PENALTIES = {
    "a step": "100 + 1e9 * (final(C.n) >= 12)",
    "a hinge": "100 + 1e9 * max(final(C.n) - 11, 0)",
    "the other side of a choice": "where(final(C.n) < 12, 100, 1e9 + 100)",
    "a table": "fees[final(C.n)]",
    "a curve": "interp(final(C.n), [0, 11, 12], [100, 100, 1e9 + 100])",
    "an item of a vector": "100 + sum([0, 1e9] * (final(C.n) >= [1, 12]))",
}


@pytest.mark.parametrize("penalty", PENALTIES.values(), ids=PENALTIES)
def test_a_rare_penalty_inside_a_product_is_sampled(penalty):
    model = WALK | PRICE | {"fees": [100] * 12 + [1e9 + 100]}
    assert_close(answer(model, {"mean": f"price * ({penalty})"}), 100 + 1e9 * walks_to(12), 0.1)


def test_a_penalty_that_is_paid_does_not_hide_a_rarer_one():
    mean = "price * (100 + 1e4 * (max(C.n) >= 5) + 1e9 * (max(C.n) >= 12))"
    exact = 100 + 1e4 * walks_to(5) + 1e9 * walks_to(12)
    assert_close(answer(WALK | PRICE, {"mean": mean}), exact, 0.1)


def test_a_rare_penalty_within_a_condition():
    estimate = {"mean": "100 + 1e6 * (max(C.n) >= 12)", "given": "max(C.n) >= 4"}
    exact = 100 + 1e6 * walks_to(12) / walks_to(4)
    assert_close(answer(WALK, estimate, "weighted_ensemble"), exact, 0.1)


def test_a_rare_penalty_in_the_parameter_of_another_variable():
    model = WALK | {"loss": law("normal", mean="100 + 1e9 * (final(C.n) >= 12)")}
    assert_close(answer(model, {"mean": "loss"}), 100 + 1e9 * walks_to(12), 0.1)


def test_a_state_that_is_common_on_the_way_and_rare_at_the_end():
    mean = "price * (1 + 1e9 * (final(C.n) == 0))"
    assert_close(
        answer(births(20, horizon=1) | PRICE, {"mean": mean}), 1 + 1e9 * math.exp(-20), 0.1
    )


def test_few_moves_within_a_horizon_are_not_left_to_the_draws_of_their_waits():
    arrivals = stats.poisson(14)
    estimate = {"probability": "final(C.n) + price < 3"}
    result = answer(births(14, horizon=1) | PRICE, estimate, "weighted_ensemble")
    assert_close(result, arrivals.cdf(1) + arrivals.pmf(2) / 2, 0.1)


def test_a_turn_that_long_paths_meet_late_and_often_is_left_to_crude_sampling():
    model = births(3000, horizon=1) | PRICE
    result = answer(model, {"mean": "price * (1 + (final(C.n) > 3000))"})
    assert_close(result, 1 + stats.poisson.sf(3000, 3000), 0.1)
    assert result.method.type == "crude"


def test_crude_sampling_stands_in_where_ensembles_have_no_time():
    """The choice is by counted work, so it is the same with the clock stopped."""
    moves = (300, {"n": "n + 1"}), ("n > 1500", {"late": "late + 1"})
    model = chain({"n": 0, "late": 0}, *moves, horizon=10) | PRICE
    asked = job(model, {"mean": "price * final(C.n)"}, "auto", relative_error=0.1, seconds=2)
    with clock.paused():
        result = rarecast.estimate(asked)
    assert_close(result, 3000, 0.1)
    assert result.method.type == "crude"


def test_a_rare_survival_to_the_horizon():
    result = answer(LIFE | PRICE, {"mean": "price * (1 + 1e9 * (duration(C) >= 10))"})
    assert_close(result, 1 + 1e9 * math.exp(-20), 0.1)


@pytest.mark.parametrize(
    ("penalty", "price", "method"),
    [
        ("2 * (count(C) > 30)", "price", "weighted_ensemble"),
        ("max(count(C) - 30, 0)", "price", "weighted_ensemble"),
        ("max(count(C) - 30, 0)", 1, "zero_variance"),
    ],
)
def test_a_rare_long_life_with_no_horizon(penalty, price, method):
    model = walk_of(0, (1, 1), (1, 0), until="n == 1") | PRICE
    result = answer(model, {"mean": f"{price} * (1 + 1e9 * {penalty})"})
    assert_close(result, 1 + 2e9 * 2.0**-30, 0.1)
    assert result.method.type == method


UNMET = {
    "a move": (
        ARRIVALS | second(SHOCKED),
        "final(C.n) + final(D.n)",
        "the move `n -> n + 1e9` of `D`",
    ),
    "a cost": (
        ARRIVALS | second(births(5, horizon=1, cost="1 + 1e9 * (next.n == 20)")),
        "final(C.n) + total_cost(D)",
        "a rare cost of `D`",
    ),
    "an event": (
        ARRIVALS | second(ARRIVALS),
        "final(C.n) + 1e9 * (at(D.n, 1) >= 20)",
        "`at(D.n, 1) >= 20`",
    ),
    "an event of both": (
        ARRIVALS | second(ARRIVALS),
        "final(C.n) + 1e9 * (final(C.n) >= 14 and final(D.n) >= 14)",
        "`final(C.n) >= 14 and final(D.n) >= 14`",
    ),
    "a survival": (
        LIFE | second(ARRIVALS),
        "final(D.n) + 1e10 * (duration(C) >= 10)",
        "`duration(C) >= 10`",
    ),
}


@pytest.mark.parametrize(("model", "mean", "words"), UNMET.values(), ids=UNMET)
def test_what_plain_paths_of_two_chains_do_not_meet_is_named(model, mean, words):
    (warning,) = answer(model, {"mean": mean}).warnings
    assert warning.code == "branch_left_open"
    assert words in warning.message


def test_a_run_goes_on_until_it_has_met_a_move_that_is_within_its_reach():
    model = ARRIVALS | second(chain({"n": 0}, (2e-4, {"n": 1}), horizon=1))
    result = answer(model, {"mean": "final(C.n) + final(D.n)"})
    assert_close(result, 5 - math.expm1(-2e-4), 0.1)
    assert result.samples >= 10 / 2e-4


def test_a_turn_too_rare_to_matter_at_its_stakes_is_not_named():
    mean = "final(C.n) + max(final(D.n) - 40, 0)"
    assert_close(answer(ARRIVALS | second(ARRIVALS), {"mean": mean}), 5, 0.1)


def test_a_share_of_plain_paths_needs_no_rare_move():
    estimate = {"probability": "final(C.n) + final(D.n) >= 15"}
    assert_close(answer(SHOCKED | second(ARRIVALS), estimate), stats.poisson.sf(14, 10), 0.1)


def test_a_rare_flag_beside_a_common_state_is_forced():
    model = ARRIVALS | {"quake": law("bernoulli", p=1e-7)}
    result = answer(model, {"mean": "final(C.n) + 1e9 * (quake and final(C.n) >= 3)"})
    assert_close(result, 5 + 100 * COUNT.sf(2), 0.1)


def test_crude_sampling_of_a_chain_too_large_to_list_names_its_rare_move():
    model = Fleet(10).model((1e-8, {"n0": 1e9}), horizon=10, until="n0 > 12")
    assert codes(answer(model, {"mean": "1 + final(C.n0)"}, "crude")) == {"branch_left_open"}


@pytest.mark.parametrize("shock", [1e-9, 0])
def test_splitting_of_a_chain_with_a_drawn_rate_names_its_rare_move(shock):
    moves = ("up", {"n": "n + 1"}), ("4 * (n > 0)", {"n": "n - 1"}), (shock, {"n": 15})
    model = chain({"n": 0}, *moves, horizon=2, until="n >= 15")
    model |= {"up": law("uniform", low=0.999, high=1.001)}
    result = answer(model, {"probability": "final(C.n) >= 15"}, "splitting", 0.2)
    if shock:
        assert codes(result) == {"branch_left_open"}
    else:
        assert_close(result, reaches(lambda n: 1, lambda n: 4, 15, 2), 0.2)


def test_weights_that_leave_a_move_rare_are_checked_against_the_listed_states():
    model = walk_of(1, (1, "n + 1"), (3, "n - 1"), (4e-8, 20), until="n == 0 or n >= 20")
    method = law("importance", proposal={"C": {"weights": [3, 1, 4e-8]}})
    assert "branch_missed" in codes(answer(model, {"probability": "final(C.n) >= 20"}, method))


UP = {"up": law("uniform", low=0.999, high=1.001)}
CLIMB = ("up", "n + 1"), (3, "n - 1")
TO_EITHER_END = "n == 0 or n >= 20"
REACHES_THE_TOP = {"probability": "final(C.n) >= 20"}
# The gambler's ruin. The spread of `up` changes it by under 1e-4 of itself.
BY_CLIMBING = 2 / (3**20 - 1)


def weighted(*weights):
    return law("importance", proposal={"C": {"weights": list(weights)}})


def named_by(result):
    (warning,) = [each for each in result.warnings if each.code == "branch_left_open"]
    return warning.message


def test_a_move_that_weights_leave_rare_is_named_where_states_are_not_listed():
    model = UP | walk_of(1, *CLIMB, (4e-8, 20), until=TO_EITHER_END)
    assert "`n -> 20`" in named_by(answer(model, REACHES_THE_TOP, weighted(3, 1, 4e-8)))


def test_a_rare_move_that_weights_favour_is_not_named():
    model = UP | walk_of(1, *CLIMB, (4e-8, 20), until=TO_EITHER_END)
    # A path makes two moves on average, and each is the leap once in 1e8.
    assert_close(answer(model, REACHES_THE_TOP, weighted(3, 1, 0.01)), BY_CLIMBING + 2e-8, 0.1)


def test_a_move_that_an_approximation_is_blind_to_is_named():
    moves = [
        {"weight": "up * (1 + 5 * worn)", "to": {"n": "n + 1"}},
        {"weight": 3, "to": {"n": "n - 1"}},
        {"weight": 4e-8, "to": {"worn": 1}},
    ]
    worn = law("markov_chain", start={"n": 1, "worn": 0}, moves=moves, until=TO_EITHER_END)
    method = law("zero_variance", approximation="3**(n - 20)")
    assert "`worn -> 1`" in named_by(answer(UP | {"C": worn}, REACHES_THE_TOP, method))


@pytest.mark.parametrize(
    ("mean", "words"),
    [
        ("total_cost(C)", "a rare cost of `C`"),
        ("1 + 1e10 * (final(C.n) >= 20)", "`final(C.n) >= 20`"),
    ],
)
def test_a_turn_is_named_unless_the_weights_lead_to_it(mean, words):
    cost = "(n == 1 and next.n == 0) + 1e10 * (next.n == 20)"
    model = UP | walk_of(1, *CLIMB, until=TO_EITHER_END, cost=cost)
    assert words in named_by(answer(model, {"mean": mean}, weighted(1, 3)))
    assert_close(answer(model, {"mean": mean}, weighted(3, 1)), 1 + 1e10 * BY_CLIMBING, 0.1)
