"""Paths whose steps are far from normal, and that reach an event in one burst."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import rarecast
from rarecast_workers.algorithms.proposals.bursts import Bursts, SplitNormal, Steps, Windows
from rarecast_workers.streams import Stream
from tests.exact import assert_close, codes, exponential, job, law, queue
from tests.exact_queues import markov_counts, wait_tail


def longest_wait_tail(arrival_rate, customers, level):
    """P(max wait > level) at one server of rate 1, by Lindley's recursion.

    The wait's law is carried on a grid, with an atom at 0. A step is a difference of exponentials.
    """
    edges = np.linspace(0, level, 1201)
    waits = np.concatenate([[0], (edges[1:] + edges[:-1]) / 2])
    rises = edges - waits[:, None]
    up = arrival_rate / (1 + arrival_rate)
    beyond = np.where(rises > 0, up * np.exp(-rises), 1 - (1 - up) * np.exp(arrival_rate * rises))
    moves = np.column_stack([1 - beyond[:, 0], -np.diff(beyond, axis=1)])
    masses, passed = 1.0 * (waits == 0), 0.0
    for _ in range(customers - 1):
        masses, passed = masses @ moves, passed + masses @ beyond[:, -1]
    return passed


def sum_over_a_capacity():
    def chance(y):
        return stats.norm.pdf(y) * stats.gamma.sf(290 + 10 * y, 200)

    return integrate.quad(chance, -10, 5, epsabs=0)[0]


@pytest.mark.parametrize(
    ("model", "event", "exact"),
    [
        (
            queue(exponential(0.4), exponential(1), steps=80),
            "max(Q) > 25",
            lambda: longest_wait_tail(0.4, 80, 25),
        ),
        (
            queue(exponential(0.6), exponential(1), servers=2, steps=80),
            "final(Q) > 9",
            lambda: wait_tail(markov_counts(0.6, 2), 2, 9),
        ),
        (
            {"x": exponential(size=200), "c": law("normal", mean=290, sd=10)},
            "sum(x) / c > 1",
            sum_over_a_capacity,
        ),
    ],
    ids=["the longest wait", "two servers", "every step, and one other variable"],
)
def test_auto_tilts_a_burst(model, event, exact):
    result = rarecast.estimate(job(model, {"probability": event}, "auto", relative_error=0.04))
    assert "one burst" in result.reason
    assert_close(result, exact(), 0.04)


WITH_A_SHOCK = queue(exponential(0.4), exponential(1), steps=80) | {"hit": law("bernoulli", p=2e-7)}


def test_a_rare_cause_does_not_hide_a_queues_own_way():
    question = {"probability": "max(Q) + 50 * hit > 30"}
    result = rarecast.estimate(job(WITH_A_SHOCK, question, "auto", relative_error=0.04))
    assert_close(result, longest_wait_tail(0.4, 80, 30) + 2e-7, 0.04)


def test_a_queue_that_splitting_passes_over_is_warned_of():
    question = {"probability": "1000 * max(Q) > 30000 or hit"}
    result = rarecast.estimate(job(WITH_A_SHOCK, question, "forcing", relative_error=0.04))
    assert "branch_left_open" in codes(result)


def test_its_weights_are_those_of_the_law_that_it_draws_from():
    """Weighted, its draws have the standard normal's moments, in and out of the steps."""
    steps, windows = Steps((1, 7), 6, 13), Windows.along(6)
    chances = np.arange(1.0, windows.ends.size + 1)
    bursts = Bursts(
        steps,
        windows,
        chances / chances.sum(),
        laws=(SplitNormal(0.1, 1.0, 1.3), SplitNormal(-0.2, 1.1, 0.95)),
        other_shifts=np.array([0.4]),
    )
    z = np.empty((13, 200_000))
    bursts.draw(Stream(1), z)
    terms = bursts.ratios(z) * np.vstack([np.ones_like(z[:1]), z, z * z - 1])
    errors = terms.std(axis=1) / math.sqrt(z.shape[1])
    assert errors.max() < 0.01
    assert (np.abs(terms.mean(axis=1) - np.eye(27)[0]) < 4 * errors).all()
