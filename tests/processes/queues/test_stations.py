"""Queues with servers and a capacity, drawn plainly, and the jobs on them that are refused."""

import numpy as np
import pytest

import rarecast
from tests.exact import MM1, assert_close, exponential, job, law, queue
from tests.exact_queues import markov_counts, markov_overflow_time, markov_peak_tail

THREE_SERVERS = queue(exponential(2), exponential(1), servers=3)
FINITE_ROOM = queue(exponential(1), exponential(2), capacity=9)


def waits_by_hand(gaps, services, servers, capacity):
    now, departures, waits = 0, [], []
    for gap, service in zip(gaps, services, strict=True):
        present = sorted(end for end in departures if end > now)
        is_lost = len(present) >= (capacity or np.inf)
        start = now if is_lost or len(present) < servers else present[-servers]
        waits.append(start - now)
        departures += [] if is_lost else [start + service]
        now += gap
    return waits


@pytest.mark.parametrize(("servers", "capacity"), [(1, 1), (1, 4), (3, None), (3, 3), (4, 7)])
def test_the_first_waits_are_those_worked_out_one_by_one(servers, capacity):
    """Times are tenths, so there are ties, and sums that round. A lost customer waits 0."""
    random = np.random.default_rng(1)
    gaps, services = random.integers(0, 4, 300), random.integers(0, 4 * servers, 300)
    model = {"A": list(gaps / 10), "S": list(services / 10), "U": law("normal")}
    model |= queue("A", "S + 0 * U", servers=servers, capacity=capacity, steps=300)
    (waits,) = rarecast.sample({"model": model, "seed": 1}, 1)["Q"]
    expected = np.array(waits_by_hand(gaps, services, servers, capacity)) / 10
    np.testing.assert_allclose(waits, expected, atol=1e-9)


def test_a_queue_without_steps_is_sampled_with_its_servers_and_room():
    model = queue(1, 3.5, servers=2, capacity=3)
    (waits,) = rarecast.sample({"model": model, "seed": 1}, 1)["Q"]
    assert list(waits[:20]) == waits_by_hand([1] * 20, [3.5] * 20, 2, 3)


@pytest.mark.parametrize(
    ("model", "estimate", "exact"),
    [
        (THREE_SERVERS, {"probability": "busy_peak(Q) >= 6"}, markov_peak_tail(2, 3, 6)),
        (THREE_SERVERS, {"mean": "overflow_time(Q, 7)"}, markov_overflow_time(2, 3, 7)),
        (
            queue(exponential(3), exponential(1), servers=2, capacity=5),
            {"mean": "busy_peak(Q)"},
            sum(markov_peak_tail(3, 2, k) for k in range(1, 6)),
        ),
        (
            queue(exponential(3), exponential(1), servers=2, capacity=5, steps=100),
            {"mean": "final(Q)"},
            markov_counts(3, 2, 5)[2:5] @ [0.5, 1, 1.5],
        ),
    ],
)
def test_crude_sampling(model, estimate, exact):
    assert_close(rarecast.estimate(job(model, estimate, relative_error=0.01)), exact, 0.01)


@pytest.mark.parametrize(
    ("model", "event", "method", "message"),
    [
        (queue(1, 1, servers=3, capacity=2), "busy_peak(Q) > 1", "auto", r"Q\.capacity.*write 5"),
        (queue(1, 1, servers=0), "busy_peak(Q) > 1", "auto", r"Q\.servers.*from 1"),
        (FINITE_ROOM, "overflow_time(Q, 10) < 1", "auto", r"Q\.capacity.*ask for 9"),
        (queue(exponential(2), 1, servers=2), "steady_count(Q) > 9", "auto", "unstable.*2 times"),
        (THREE_SERVERS, "steady_wait(Q) > 9", "tilting", "one server.*use `splitting`"),
        (FINITE_ROOM, "busy_peak(Q) > 8", "tilting", "no capacity"),
        (MM1, "steady_count(Q) > 8", "tilting", "use `splitting`"),
        (FINITE_ROOM, "steady_wait(Q) > 9", "conditional", "use `splitting`"),
        (THREE_SERVERS, "steady_wait(Q) > 9", "crude", "use `splitting`"),
        (THREE_SERVERS, "steady_wait(Q) > 9", law("splitting", levels=[1]), r"method\.levels"),
        (queue(1, exponential(), servers=2, steps=9), "final(Q) > 9", "tilting", "cannot serve"),
    ],
)
def test_refusals(model, event, method, message):
    with pytest.raises(rarecast.InvalidJob, match=message):
        rarecast.estimate(job(model, {"probability": event}, method))
