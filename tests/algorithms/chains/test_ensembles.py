"""Chains whose states cannot be listed, and questions that are no mean."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import rarecast
from rarecast_spec.errors import JobFailed
from rarecast_workers.algorithms.chains.ensembles import resampling
from rarecast_workers.streams import Stream
from tests.exact import assert_close, assert_curve, codes, digits, job, law
from tests.exact_chains import Fleet, birth_and_death, in_line, in_line_tail, reaches
from tests.processes.markov.timed import chain

pytestmark = pytest.mark.slow

FLEET = Fleet(10)
LOST = f"{FLEET.worst()} >= 8"
IS_LOST = {"probability": f"{FLEET.worst('final(C.{})')} >= 8"}
MISSION = {"horizon": 10, "until": LOST}
SINGLE_SERVER = birth_and_death(1, "2 * (n > 0)")


def parts_down(count, least):
    """Parts that fail and are repaired apart, and how often that many are down."""
    rates = [1e-4 * (1 + part % 7) for part in range(count)]
    moves, law_of_count = [], np.ones(1)
    for part, rate in enumerate(rates):
        moves += [(f"(1 - x{part}) * {rate}", {f"x{part}": 1}), (f"x{part}", {f"x{part}": 0})]
        law_of_count = np.convolve(law_of_count, np.array([1, rate]) / (1 + rate))
    total = " + ".join(f"steady(C.x{part})" for part in range(count))
    model = chain({f"x{part}": 0 for part in range(count)}, *moves)
    return model, {"probability": f"{total} >= {least}"}, law_of_count[least:].sum()


LARGE = {
    "a rare shock": (
        FLEET.model((1e-10, {"n0": 8}), **MISSION),
        IS_LOST,
        FLEET.loses(8, 10) + 1e-9,
    ),
    "a rare storm that brings nothing nearer": (
        FLEET.model(
            ("1e-10 * (1 - storm)", {"storm": 1}),
            start={"storm": 0},
            stress="(1 + 1e6 * storm)",
            **MISSION,
        ),
        IS_LOST,
        FLEET.loses(8, 10) + 1e-9,
    ),
    "a flag behind a condition": (
        FLEET.model(
            (f"1e6 * ({LOST})", {"down": 1}), start={"down": 0}, horizon=10, until="down == 1"
        ),
        {"probability": "final(C.down) == 1"},
        FLEET.loses(8, 10),
    ),
    "a rare penalty": (
        FLEET.model(cost=f"1e10 * ({FLEET.worst('next.{}')} >= 8)", **MISSION),
        {"mean": "total_cost(C) + 1"},
        1e10 * FLEET.loses(8, 10) + 1,
    ),
    "a mean life": (FLEET.model(until=LOST), {"mean": "duration(C)"}, FLEET.life(8)),
    "six of 30 parts down": parts_down(30, 6),
}


@pytest.mark.parametrize(("model", "estimate", "exact"), LARGE.values(), ids=LARGE)
def test_auto_serves_a_billion_states(model, estimate, exact):
    result = rarecast.estimate(job(model, estimate, "auto", relative_error=0.05))
    assert_close(result, exact, 0.05)
    assert result.method.type == "weighted_ensemble"
    assert "explored" in result.reason


def test_queues_in_line_are_served_by_the_tilt_that_it_learns():
    loads = [0.5, 0.6, 0.3]
    estimate = {"probability": "steady(C.q0) + steady(C.q1) + steady(C.q2) >= 20"}
    data = job(in_line(*loads), estimate, "weighted_ensemble", relative_error=0.05)
    result = rarecast.estimate(data)
    assert_close(result, in_line_tail(loads, 20), 0.05)
    assert sum(result.scenarios.likeliest.moves[-1].state.values()) >= 20


def test_ensembles_too_small_for_what_their_bins_hide_are_said_to_be_uneven():
    method = law("weighted_ensemble", particles=64)
    estimate = {"probability": "steady(C.q2) >= 12"}
    result = rarecast.estimate(job(in_line(0.6, 0.5, 0.2), estimate, method, samples=4096))
    assert "uneven_ensembles" in codes(result)


def test_the_law_in_the_long_run():
    def answer(**estimate):
        return rarecast.estimate(job(SINGLE_SERVER, estimate, "auto", relative_error=0.05))

    assert_curve(answer(survival="steady(C.n)", at=[2, 12]), [2.0**-3, 2.0**-13], 0.05)
    assert answer(quantile="steady(C.n)", tail=1.5 * 2.0**-13).estimate == 12
    assert_close(answer(mean="steady(C.n)", given="steady(C.n) >= 12"), 13, 0.05)


def test_the_long_run_beside_another_variable():
    model = SINGLE_SERVER | {"room": law("uniform", low=10, high=12)}
    data = job(model, {"probability": "steady(C.n) > room"}, "auto", relative_error=0.05)
    assert_close(rarecast.estimate(data), (2.0**-11 + 2.0**-12) / 2, 0.05)


def test_a_long_downtime():
    """It is down for over 60 hours if its repairs in the other 940 add up to that."""
    model = chain(
        {"n": 0}, ("1e-3 * (1 - n)", {"n": 1}), ("n / 2", {"n": 0}), horizon=1000, cost_rate="n"
    )
    failures = np.arange(1, 40)
    exact = stats.poisson.pmf(failures, 0.94) @ stats.gamma.sf(60, failures, scale=2)
    data = job(model, {"probability": "total_cost(C) > 60"}, "auto", relative_error=0.1)
    assert_close(rarecast.estimate(data), exact, 0.1)


def test_the_tail_of_a_downtime_that_one_long_repair_decides():
    model = chain(
        {"n": 0}, ("2e-3 * (1 - n)", {"n": 1}), ("n", {"n": 0}), horizon=100, cost_rate="n"
    )
    failures = np.arange(1, 25)

    def tail(hours):
        return stats.poisson.pmf(failures, 2e-3 * (100 - hours)) @ stats.gamma.sf(hours, failures)

    estimate = {"expected_shortfall": "total_cost(C)", "tail": tail(12)}
    result = rarecast.estimate(job(model, estimate, "auto", relative_error=0.01))
    assert_close(result, 12 + integrate.quad(tail, 12, 90)[0] / tail(12), 0.01)
    by_restarts = rarecast.estimate(job(model, estimate, "splitting", relative_error=0.1))
    assert "branch_left_open" in codes(by_restarts)


def test_a_rare_penalty_that_a_path_must_carry_to_its_end():
    """The price is no part of the chain, so no cost can be counted as it accrues."""
    model = birth_and_death("1e-4 * (2 - n)", "n", horizon=100, cost_rate="1 + 1e8 * (n == 2)")
    model |= {"price": law("uniform", low=1, high=3)}
    both_down = integrate.quad(lambda t: (1e-4 / 1.0001 * np.expm1(-1.0001 * t)) ** 2, 0, 100)[0]
    data = job(model, {"mean": "price * total_cost(C)"}, "auto", relative_error=0.03)
    assert_close(rarecast.estimate(data), 2 * (100 + 1e8 * both_down), 0.03)


def test_a_reading_at_a_time_and_its_digits():
    model = birth_and_death(1, "2 * (n > 0)", until="n == 15", horizon=8)
    data = job(model, {"probability": "at(C.n, 5) == 15"}, "weighted_ensemble", relative_error=0.05)
    result = rarecast.estimate(data)
    assert_close(result, reaches(lambda n: 1, lambda n: 2, 15, 5), 0.05)
    assert digits(result) == digits(rarecast.estimate(data))


def test_crude_sampling_of_a_large_chain_still_shows_its_ways():
    estimate = {"probability": f"{FLEET.worst('max(C.{})')} >= 3"}
    result = rarecast.estimate(job(FLEET.model(horizon=100), estimate, "auto", relative_error=0.05))
    assert_close(result, FLEET.loses(3, 100), 0.05)
    assert max(result.scenarios.likeliest.moves[-1].state.values()) == 3


def test_an_unstable_chain_has_no_long_run():
    data = job(birth_and_death(2, "n > 0"), {"mean": "steady(C.n)"}, "weighted_ensemble")
    with pytest.raises(JobFailed, match=r"does not come back.*unstable"):
        rarecast.estimate(data)


def test_one_that_runs_away_only_rarely_is_warned_of():
    model = birth_and_death("where(n < 30, 1, 3)", "2 * (n > 0)")
    result = rarecast.estimate(job(model, {"mean": "steady(C.n)"}, "auto", relative_error=0.1))
    assert codes(result) == {"may_not_come_back"}


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.lists(st.floats(-30, 0), min_size=1, max_size=6), st.floats(-2, 2), st.floats(0, 1e-3))
def test_resampling_keeps_each_childs_weight_on_average(log_weights, slope, floor):
    """Each is one particle's wait, in one of two bins."""
    weights, stream, rounds = np.exp(log_weights), Stream(1), 2000
    lanes = np.arange(weights.size, dtype=float)
    nothing, no_items = np.empty((0, lanes.size)), np.empty(0, dtype=np.int64)
    options = nothing, lanes[None] % 2, weights, weights
    origins = lanes[None], nothing, np.zeros(3, dtype=np.int64), no_items, no_items
    tilt = resampling.Tilt(np.full((2, 1), slope), np.zeros(2))
    children, bins = np.empty((lanes.size, resampling.CHILD_COLUMNS)), resampling.Bins.new()
    copies, each = np.zeros(lanes.size), np.full(lanes.size, np.inf)
    for _ in range(rounds):
        occupied = resampling.weigh(options, origins, tilt, bins, children)
        most = resampling.allot(bins, occupied, 8.0, False, floor + 1e-200)
        kept, given_weights = np.empty(most, dtype=np.int64), np.empty(most)
        count = resampling.pick(
            children, bins.slots, stream.uniform(np.empty(most)), kept, given_weights
        )
        np.add.at(copies, kept[:count], 1)
        each[kept[:count]] = given_weights[:count]
    expected = rounds * weights / each
    assert np.all(np.abs(copies - expected) <= 5 * np.sqrt(expected) + 5)
    assert copies[np.argmax(weights)] or weights.max() < floor / 100
