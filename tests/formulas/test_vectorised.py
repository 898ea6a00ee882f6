"""A user's function must treat each row by itself, and one that does is left alone."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

import rarecast
from tests.exact import job

MODEL = {"X": {"type": "normal"}, "V": {"type": "normal", "size": 2}}
SEEDS = range(5)


def run(formula, function, seed=1, method="crude"):
    """A fresh function each time, since a process remembers which it has examined."""
    data = job(MODEL, {"mean": formula}, method, seed, samples=2000)
    return rarecast.estimate(data, functions={"f": lambda x: function(x)})


def unpacked(x):
    first, second = x
    return first + second


@pytest.mark.parametrize(
    ("formula", "function"),
    [
        ("f(X)", math.sin),
        ("f(X)", lambda x: 1.0 if x > 0 else 0.0),
        ("f(V)", np.linalg.norm),
        ("f(V)", lambda x: x[0] + x[1]),
        ("f(V)", unpacked),
        ("f(X)", lambda x: x / np.linalg.norm(x)),
        ("f(V)", lambda x: np.full(len(x), np.linalg.norm(x))),
        ("f(V)", lambda x: np.full(len(x), np.linalg.norm(x) > 3)),
        ("f(X)", lambda x: 100 + x - x.max()),
        ("f(X)", lambda x: (x - x.mean()) / x.std()),
        ("f(X)", lambda x: x - x.mean() > 1.5),
        ("f(X)", np.cumsum),
    ],
)
def test_one_that_is_not_vectorised_is_told_to_be_a_simulator(formula, function):
    for seed in SEEDS:
        with pytest.raises(rarecast.JobFailed, match=r"function f .*is not vectorised.*Simulator"):
            run(formula, function, seed)


@pytest.mark.parametrize("method", ["auto", "adaptive_importance", "splitting", "forcing"])
def test_no_pilot_passes_over_it(method):
    data = job(MODEL, {"probability": "f(V) > 5"}, method, relative_error=0.1)
    with pytest.raises(rarecast.JobFailed, match="is not vectorised"):
        rarecast.estimate(data, functions={"f": lambda x: x[:, 0] + np.linalg.norm(x)})


def cube_root_to_a_loose_tolerance(x):
    cube, root = 1 + x * x, np.ones(len(x))
    while np.abs(root**3 - cube).max() > 0.01:
        root += 0.1 * (cube - root**3) / root**2
    return root


def needing_two_rows(x):
    assert len(x) > 1
    return x.squeeze().sum(axis=1)


def from_a_table_over_the_batch(x):
    grid = np.linspace(x.min(), x.max(), 200)
    return np.interp((x - x.min()) / np.ptp(x), np.linspace(0, 1, 200), np.sin(grid))


GENERATOR = np.random.default_rng(1)


@pytest.mark.parametrize(
    ("formula", "function"),
    [
        ("f(V)", lambda x: (x.astype("f") @ np.full((2, 50), 0.1, "f")).sum(axis=1)),
        ("f(X)", cube_root_to_a_loose_tolerance),
        ("f(X)", lambda x: cube_root_to_a_loose_tolerance(x) > 1.2),
        ("where(X > 0, f(X), 0)", np.sqrt),
        ("f(V)", needing_two_rows),
        ("f(X)", from_a_table_over_the_batch),
        ("f(X)", lambda x: x + GENERATOR.normal(size=len(x))),
        ("f(X)", lambda x: GENERATOR.random(len(x)) < 0.02),
    ],
)
def test_a_sound_one_raises_no_alarm(formula, function):
    for seed in SEEDS:
        assert run(formula, function, seed).samples == 2000


@dataclass
class Counter:
    """It has no hash."""

    rows: int = 0

    def __call__(self, x):
        self.rows += len(x)
        return x


def test_a_process_examines_a_function_once_and_changes_no_digit():
    data, counter = job(MODEL, {"mean": "f(X)"}, samples=2000), Counter()
    first = rarecast.estimate(data, functions={"f": counter})
    assert 2000 < counter.rows <= 2008
    counter.rows = 0
    assert rarecast.estimate(data, functions={"f": counter}).estimate == first.estimate
    assert counter.rows == 2000


def test_one_that_is_mended_in_place_is_let_through():
    settings = {"axis": None}
    functions = {"f": lambda x: x[:, 0] + np.linalg.norm(x, **settings)}
    data = job(MODEL, {"mean": "f(V)"}, samples=2000)
    with pytest.raises(rarecast.JobFailed, match="is not vectorised"):
        rarecast.estimate(data, functions=functions)
    settings["axis"] = 1
    assert rarecast.estimate(data, functions=functions).samples == 2000
