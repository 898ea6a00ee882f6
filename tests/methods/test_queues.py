"""Rare events of queues that no tilt serves, under `auto`, against exact answers."""

import math

import numpy as np
import pytest
from scipy import stats

import rarecast
from rarecast_workers import methods
from rarecast_workers.execution import codec
from rarecast_workers.execution.pilot import FinishedStage, RunningPilot
from rarecast_workers.model import Problem
from rarecast_workers.streams import Stream
from tests import exact_queues as exact
from tests.exact import MM1, assert_close, assert_curve, codes, exponential, job, law, queue


def markov(load, servers, **more):
    return queue(exponential(load), exponential(1), servers=servers, **more)


def loss_system(load, service, servers):
    return queue(exponential(load), service, servers=servers, capacity=servers)


def estimate(model, question, relative_error=0.1, method="auto"):
    question = {"probability": question} if isinstance(question, str) else question
    return rarecast.estimate(job(model, question, method, relative_error=relative_error))


TEN_SERVERS = markov(7, 10)
TEN_WAIT = exact.wait_tail(exact.markov_counts(7, 10), 10, 0)
"""The chance of a wait there, which is then exponential with the rate 3."""
LOMAX, SCIPY_LOMAX = law("lomax", shape=3, scale=2), stats.lomax(3, scale=2)
ERLANG_LOMAX = queue(law("gamma", shape=2, scale=1), LOMAX)
# Waits move by a tenth, up with chance 1/3, and sums of tenths round.
ON_A_LATTICE = queue(0.1, law("discrete", values=[0, 0.2], probabilities=[2 / 3, 1 / 3]))

PROBABILITIES = {
    "Erlang C": (TEN_SERVERS, "steady_wait(Q) > 5", lambda: TEN_WAIT * math.exp(-15)),
    "a hundred servers": (
        markov(60, 100),
        "steady_wait(Q) > 0",
        lambda: exact.markov_counts(60, 100)[100:].sum(),
    ),
    "Erlang B, lognormal": (
        loss_system(10, law("lognormal", mean=1, sd=2), 30),
        "steady_count(Q) >= 30",
        lambda: exact.markov_counts(10, 30, 30)[-1],
    ),
    "Erlang B, fixed": (
        loss_system(10, 1, 30),
        "steady_count(Q) == 30",
        lambda: exact.markov_counts(10, 30, 30)[-1],
    ),
    "the wait of those let in": (
        markov(3, 2, capacity=8),
        "steady_wait(Q) > 11",
        lambda: exact.wait_tail(exact.markov_counts(3, 2, 8), 2, 11),
    ),
    "an overloaded queue is empty": (
        markov(3, 2, capacity=40),
        "steady_count(Q) == 0",
        lambda: exact.markov_counts(3, 2, 40)[0],
    ),
    "even arrivals": (
        queue(0.25, exponential(1), servers=5, capacity=35),
        "steady_count(Q) >= 35",
        lambda: exact.counts_found_after_even_gaps(0.25, 5, 35)[-1],
    ),
    "fixed service": (
        queue(exponential(3), 1, servers=4),
        "steady_wait(Q) > 7",
        lambda: exact.counts_with_fixed_service(3, 4, 150)[32:].sum(),
    ),
    "a heavy tail's count": (
        queue(exponential(0.5), LOMAX),
        "steady_count(Q) >= 100",
        lambda: 1 - exact.single_server_counts(0.5, SCIPY_LOMAX, 100).sum(),
    ),
    "a heavy tail's peak": (
        queue(exponential(0.5), LOMAX),
        "busy_peak(Q) >= 100",
        lambda: exact.single_server_peak_tail(0.5, SCIPY_LOMAX, 100),
    ),
    "a peak": (markov(2, 3), "busy_peak(Q) >= 45", lambda: exact.markov_peak_tail(2, 3, 45)),
    "an early overflow": (
        TEN_SERVERS,
        "overflow_time(Q, 60) < 50",
        lambda: exact.markov_overflow_by(7, 10, 60, 50),
    ),
    "beside another entry": (
        TEN_SERVERS | {"X": exponential()},
        "steady_wait(Q) > 3 + X",
        lambda: TEN_WAIT * math.exp(-9) / 4,
    ),
    "ties": (ON_A_LATTICE, "steady_wait(Q) > 2", lambda: 2.0**-21),
    "a heavy tail's wait": (
        ERLANG_LOMAX,
        "steady_wait(Q) > 200",
        lambda: exact.erlang_arrivals_wait_tail(1, SCIPY_LOMAX, 200, cells=2000),
    ),
}


@pytest.mark.parametrize("name", PROBABILITIES)
def test_a_probability_by_splitting(name):
    model, event, answer = PROBABILITIES[name]
    assert_close(estimate(model, event, method="splitting"), answer(), 0.1)


@pytest.mark.parametrize(
    ("model", "question", "answer", "relative_error"),
    [
        (TEN_SERVERS, {"mean": "steady_wait(Q)"}, TEN_WAIT / 3, 0.03),
        (MM1, {"mean": "steady_count(Q)"}, 1, 0.01),
        (queue(exponential(0.5), LOMAX), {"mean": "steady_count(Q)"}, 1.5, 0.02),
        (TEN_SERVERS, {"mean": "steady_wait(Q)", "given": "steady_wait(Q) > 5"}, 16 / 3, 0.003),
        (
            TEN_SERVERS,
            {"quantile": "steady_wait(Q)", "tail": 1e-9},
            math.log(1e9 * TEN_WAIT) / 3,
            0.01,
        ),
        (markov(2, 3), {"mean": "overflow_time(Q, 50)"}, exact.markov_overflow_time(2, 3, 50), 0.1),
        (markov(3, 2), {"mean": "overflow_time(Q, 9)"}, exact.markov_overflow_time(3, 2, 9), 0.01),
        (
            markov(30, 40),
            {"mean": "overflow_time(Q, 90) / 60"},
            exact.markov_overflow_time(30, 40, 90) / 60,
            0.1,
        ),
    ],
    ids=["wait", "count", "heavy", "given", "quantile", "overflow", "unstable", "never empty"],
)
def test_another_question(model, question, answer, relative_error):
    result = estimate(model, question, relative_error)
    assert result.method.type == "splitting"
    assert_close(result, answer, relative_error)


def test_a_curve_is_right_at_both_ends():
    result = estimate(TEN_SERVERS, {"cdf": "steady_count(Q)", "at": [0, 7, 50]})
    answers = np.cumsum(exact.markov_counts(7, 10))[[0, 7, 50]]
    assert_curve(result, answers, 0.1)
    assert 0 < result.points[-1].std_error < 0.2 * (1 - answers[-1])


def test_one_large_service_serves_arrivals_that_are_not_poisson():
    tail = exact.erlang_arrivals_wait_tail(1, SCIPY_LOMAX, 2000, cells=4000)
    result = estimate(ERLANG_LOMAX, "steady_wait(Q) > 2000", 0.01)
    assert result.method.type == "conditional"
    assert_close(result, tail, 0.01)
    quantile = estimate(ERLANG_LOMAX, {"quantile": "steady_wait(Q)", "tail": tail}, 0.01)
    assert_close(quantile, 2000, 0.01)


def test_a_wait_that_many_services_make_is_left_to_splitting():
    model = queue(law("gamma", shape=2, scale=1 / 1.4), law("lognormal", mean=1, sd=0.5))
    service = stats.lognorm(math.sqrt(math.log(1.25)), scale=1.25**-0.5)
    result = estimate(model, "steady_wait(Q) > 20")
    assert "no one jump" in result.not_chosen["conditional"]
    assert_close(result, exact.erlang_arrivals_wait_tail(1.4, service, 20, cells=2000), 0.1)


def test_a_queue_on_a_lattice_keeps_to_it():
    """Every other arrival comes just as a service ends, and waits for two more."""
    result = estimate(queue(0.1, 0.2, capacity=3), {"mean": "steady_wait(Q)"})
    assert result.estimate == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("model", "event", "warning"),
    [
        (markov(3, 5, capacity=8), "steady_count(Q) > 8", "levels_stalled"),
        (markov(1.999, 2), "steady_count(Q) > 100", "not_settled"),
        (queue(2, law("lomax", shape=1.4, scale=0.4)), "steady_count(Q) > 50", "heavy_tail"),
        (loss_system(5, law("lomax", shape=2, scale=1), 9), "steady_count(Q) > 8", "heavy_tail"),
    ],
)
def test_what_cannot_be_trusted_warns(model, event, warning):
    result = rarecast.estimate(job(model, {"probability": event}, "auto", samples=2e6))
    assert warning in codes(result)


@pytest.mark.parametrize(
    ("model", "event", "method", "last_move", "least_at_the_end"),
    [
        (markov(3, 5, capacity=15), "steady_count(Q) >= 15", "splitting", "loss", 15),
        (markov(3, 5, capacity=9), "steady_wait(Q) > 2", "splitting", "departure", 5),
        (markov(2, 3), "busy_peak(Q) >= 20", "splitting", "arrival", 20),
        (MM1, "busy_peak(Q) >= 20", "tilting", "arrival", 20),
    ],
)
def test_scenarios_are_paths_into_the_event(model, event, method, last_move, least_at_the_end):
    scenarios = estimate(model, event, method=method).scenarios
    capacity = model["Q"].get("capacity", math.inf)
    assert len(scenarios.draws) > 1
    for draw in scenarios.draws:
        moves, present = draw["Q"]["moves"], np.array(draw["Q"]["states"]["present"])
        changes = [{"arrival": 1, "departure": -1, "loss": 0}[move] for move in moves[1:]]
        assert np.diff(present).tolist() == changes
        assert np.all(present[np.array(moves) == "loss"] == capacity)
        assert 0 < present.min() <= present.max() <= capacity
        assert np.all(np.diff(draw["Q"]["times"]) >= 0)
        assert (moves[-1], present[-1] >= least_at_the_end) == (last_move, True)
    assert {move.move for move in scenarios.likeliest.moves} == {"arrival"}


def test_services_with_no_variance_are_warned_of_where_arrivals_are_not_poisson():
    model = queue(law("gamma", shape=2, scale=1), law("lomax", shape=1.9, scale=0.5))
    data = job(model, {"probability": "steady_wait(Q) > 300"}, "conditional", relative_error=0.2)
    assert "heavy_tail" in codes(rarecast.estimate(data))


def test_a_tilted_wait_shows_its_walk_and_also_its_likeliest_moves():
    scenarios = estimate(MM1, "steady_wait(Q) > 15", method="tilting").scenarios
    assert all(draw["Q"]["values"][-1] > 15 for draw in scenarios.draws)
    assert scenarios.means["Q"]["final"] > 15
    assert {move.move for move in scenarios.likeliest.moves} == {"arrival"}


@pytest.mark.parametrize(
    "question", [{"probability": "steady_wait(Q) > 4"}, {"mean": "overflow_time(Q, 20)"}]
)
def test_the_pilot_and_the_estimator_can_be_stored(question):
    def stored(value):
        return codec.decode(codec.encode(value))

    problem = Problem(rarecast.Job(**job(markov(2, 3), question, "splitting")), {})
    pilot = RunningPilot(keeps_journal=False)
    pilot.start(problem, methods.plan, math.inf)
    while not pilot.estimator:
        streams = (Stream(1, (pilot.stage, place)) for place in range(len(pilot.chunks)))
        results = [chunk(problem, next(streams)) for chunk in pilot.chunks]
        pilot.finish(FinishedStage(stored(results), False))
    first, second = (
        codec.encode(estimator.run(problem, Stream(2), 0, 0))
        for estimator in (pilot.estimator, stored(pilot.estimator))
    )
    assert first == second
