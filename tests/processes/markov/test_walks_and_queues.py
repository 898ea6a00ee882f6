"""Walks and queues against exact answers, and the questions on them that are refused."""

import pytest

import rarecast
from tests.exact import MM1, assert_close, codes, exponential, job, law, queue, surplus

DOWNWARD = law("random_walk", increment=law("normal", mean=-1))
LOMAX = law("lomax", shape=3, scale=1)


@pytest.mark.parametrize(
    ("model", "estimate", "exact"),
    [
        (MM1, {"probability": "busy_peak(Q) >= 4"}, 1 / 15),
        (MM1, {"mean": "overflow_time(Q, 4)"}, 2**5 - 7),
        (queue(exponential(2), exponential(1)), {"mean": "overflow_time(Q, 2)"}, 0.75),
        (queue(exponential(1), exponential(2), steps=2), {"mean": "final(Q)"}, 1 / 6),
        (queue(exponential(1), exponential(2), steps=200), {"mean": "final(Q)"}, 0.5),
        ({"W": DOWNWARD | {"steps": 5, "start": 2}}, {"mean": "W[0] * final(W)"}, -3 + 1),
    ],
)
def test_crude_sampling_of_walks_and_queues(model, estimate, exact):
    assert_close(rarecast.estimate(job(model, estimate, relative_error=0.01)), exact, 0.01)


def test_a_departure_comes_before_an_arrival_at_the_same_time():
    service = law("discrete", values=[0.1, 0.3], probabilities=[0.5, 0.5])
    result = rarecast.estimate(job(queue(0.3, service), {"mean": "busy_peak(Q)"}, samples=1000))
    assert (result.estimate, codes(result)) == (1, {"no_variation"})


@pytest.mark.parametrize(
    ("model", "event", "method", "message"),
    [
        ({"W": DOWNWARD}, "max(W) > 5", "crude", "for ever; use `tilting`"),
        ({"W": DOWNWARD}, "max(W) > 5", "splitting", "for ever; use `tilting`"),
        ({"W": DOWNWARD}, "min(W) < -5", "auto", r"W\.increment.*certain"),
        ({"W": DOWNWARD}, "final(W) > 5", "auto", r"read it with max\(W\)"),
        (
            {"W": DOWNWARD | {"increment": law("uniform", low=-1, high=1)}},
            "max(W) > 5",
            "auto",
            "certain",
        ),
        ({"W": DOWNWARD | {"increment": law("cauchy", loc=-1)}}, "max(W) > 5", "auto", "certain"),
        (
            {"W": DOWNWARD | {"increment": law("student_t", df=3, loc=-1)}},
            "max(W) > 5",
            "auto",
            "heavy tail.*`steps`",
        ),
        ({"R": surplus(9, 1, 1, exponential())}, "min(R) < 0", "auto", "ruin is certain"),
        ({"R": surplus(9, 9, 1, LOMAX | {"shape": 1})}, "min(R) < 0", "auto", "ruin is certain"),
        ({"R": surplus(9, 1, 1, LOMAX)}, "min(R) < 0", "crude", "use `conditional`"),
        (queue(exponential(1), exponential(1)), "busy_peak(Q) > 5", "auto", "Q: is unstable"),
        (queue(law("normal", mean=9), 1), "busy_peak(Q) > 5", "auto", r"Q\.interarrival.*negative"),
        (MM1, "busy_peak(Q) > steady_wait(Q)", "auto", "several ways"),
        (MM1, "overflow_time(Q, 0.5) > 1", "auto", "whole number"),
        (MM1, "exp(exp(steady_wait(Q)) - steady_wait(Q)) > 9", "tilting", "cannot serve"),
    ],
)
def test_refusals(model, event, method, message):
    with pytest.raises(rarecast.InvalidJob, match=message):
        rarecast.estimate(job(model, {"probability": event}, method))
