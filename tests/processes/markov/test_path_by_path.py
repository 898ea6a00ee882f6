"""The two ways to run a chain's plain paths, against each other and on bad input."""

import math
import time

import numpy as np
import pytest
from scipy import stats

import rarecast
from rarecast_spec.job import read_job
from rarecast_workers.algorithms.model_chain import ModelChain
from rarecast_workers.model import Problem
from rarecast_workers.numerics import cancellation
from rarecast_workers.processes.capabilities.markov import COUNT
from rarecast_workers.processes.markov import chain as chains
from rarecast_workers.processes.markov.compilation import compiled
from rarecast_workers.processes.markov.direct_method import walk
from rarecast_workers.processes.markov.path_by_path import PathByPath
from rarecast_workers.streams import Stream
from tests.exact import assert_close, codes, job, law
from tests.processes.markov.timed import births, chain


def chain_of(model, formula):
    return ModelChain(Problem(read_job(job(model, {"mean": formula})), {}), {})


class Replayed:
    """A stream that gives one path in lockstep the variates that the kernel was given."""

    def __init__(self, uniforms, exponentials):
        self._uniforms, self._exponentials = iter(uniforms), iter(exponentials)

    def uniform(self, out):
        return np.array([next(self._uniforms)])

    def exponential(self, out):
        return np.array([next(self._exponentials)])


def both_ways(process, seed, batch=7):
    """One path by the kernel, which is stopped after each small batch, and the same in lockstep."""
    rng = np.random.default_rng(seed)
    uniforms, exponentials = rng.uniform(size=1000), rng.exponential(size=1000)
    (code, registers), alone = compiled(process.layout), process.new_paths(np.empty((0, 1)))
    for first in range(0, uniforms.size, batch):
        waits = exponentials[first : first + batch * process.dynamics.is_timed]
        walk(code, registers, alone, np.array([np.inf]), 0, uniforms[first:][:batch], waits, 0)
    together = process.new_paths(np.empty((0, 1)))
    stepper = process.stepper(Replayed(uniforms, exponentials))
    stepper.run(together, stepper.step)
    return alone[:, 0], together[:, 0]


FORMULAS = [
    "abs(a - b) + sqrt(abs(a)) + a^2 / (1 + b^2) + 1.1^b + abs(-a)^3 / 100",
    "floor(c) - ceil(c) + round(c) / (1 + c^2) + 2",
    "exp(-abs(c)) + log(2 + abs(a)) + log1p(abs(b)) + expm1(tanh(c)) + 1",
    "a % 3 + abs(b // 2) + c % 0.3 + abs(c // 0.2)",
    "(a < b) + (a <= b) + (a > 0) + (a >= 1) + (c == 0.3) + (b != 0)",
    "(a > 0 and b > 0 and c > 0) + (a < 0 or b < 0 or c < 0) + (not a > b)",
    "where(a > 0, log(a), 1) + isnan(sqrt(b)) + (a <= 0 or log(a) > 1)",
    "max(a, b, c, 1) - min(a, b, c, 0) + table[abs(a) % 3]",
    "0.01 * abs(a) * abs(b) * abs(c) * 2 + abs(a + b + a + 1)",
]
EFFECTS = [
    {"a": "a + 1"},
    {"a": "a - 1", "c": "c + 0.1"},
    {"a": "b", "b": "a"},
    {"b": "1 - b", "c": "c - 0.1"},
    {"b": "b + 1", "a": "min(a + b, 4)"},
    {"a": 0, "b": "b - 1"},
    {},
]
READ = (
    "count(C) + duration(C) + total_cost(C) + final(C.a) + min(C.a) + max(C.b) + max(C.c) + "
    "min(C.d) + at(C.a, 0) + at(C.c, 1.5) + at(C.b, 2) + at(C.a, 3)"
)


@pytest.mark.parametrize("moves", [3, 9, 70])
@pytest.mark.parametrize("pace", ["rate", "weight"])
def test_the_same_variates_give_the_same_path(pace, moves):
    listed = [
        {pace: f"({FORMULAS[n % len(FORMULAS)]}) / {moves}", "to": EFFECTS[n % len(EFFECTS)]}
        for n in range(moves)
    ]
    ends = {"horizon": 3, "cost_rate": "a * c"} if pace == "rate" else {}
    start = {"a": 1, "b": 0, "c": 0.2, "d": 5}
    fields = {"until": "a + b >= 7 or c > 0.9", "steps": 40, "cost": "next.a * b - a", **ends}
    model = {"C": law("markov_chain", start=start, moves=listed, **fields), "table": [1, 0, 2]}
    read = chain_of(model, READ)
    for seed in range(20):
        alone, together = (path[read.reader_rows] for path in both_ways(read.process, seed))
        np.testing.assert_allclose(alone, together, rtol=1e-11, atol=1e-11)


def test_a_move_works_out_only_what_reads_its_changes():
    names = [f"n{part}" for part in range(100)]
    moves = [(f"1 + {name}", {name: f"{name} + 1"}) for name in names]
    until = f"max({', '.join(names)}) > 5 or {' + '.join(names)} > 50"
    process = chain_of(chain(dict.fromkeys(names, 0), *moves, until=until), "count(C)").process
    assert compiled(process.layout).instructions_a_move < 25


def test_an_operation_that_the_kernel_lacks_is_run_in_lockstep():
    model = births("2 * normal_cdf(n - n)", horizon=3)
    assert not isinstance(chain_of(model, "count(C)").process.stepper(Stream(0)), PathByPath)
    result = rarecast.estimate(job(model, {"probability": "count(C) > 5"}, relative_error=0.01))
    assert_close(result, stats.poisson.sf(5, 3), 0.01)


def test_a_path_with_a_horizon_may_have_millions_of_moves():
    model = births(1e6, horizon=2)
    assert Problem(read_job(job(model, {"mean": "count(C)"})), {}).main.cost > 2e6 * 10
    result = rarecast.estimate(job(model, {"mean": "count(C)"}, samples=8))
    assert abs(result.estimate - 2e6) < 4 * math.sqrt(2e6 / 8)
    assert "runs_cut_short" not in codes(result)


def test_a_long_path_keeps_to_a_time_limit():
    process = chain_of(births(1e7, horizon=0.9), "count(C)").process
    paths, stepper = process.new_paths(np.empty((0, 100))), process.stepper(Stream(0))
    stepper.run(paths[:, :1].copy(), most_steps=1)
    started = time.monotonic()
    with pytest.raises(cancellation.OutOfTime), cancellation.time_limit(0.02):
        stepper.run(paths)
    assert time.monotonic() - started < 1
    assert paths[COUNT].sum() > 0


def named(rate, to="n + 1", **fields):
    move = {"name": "split", "rate": rate, "to": {"n": to}}
    return {"C": law("markov_chain", start={"n": 1}, moves=[move], horizon=50, **fields)}


@pytest.mark.parametrize("in_lockstep", [False, True])
@pytest.mark.parametrize(
    ("model", "message"),
    [
        (named("2.5 - n"), r"rate of moves\[0\] \(`split`\) is -0.5 at n = 3; make it"),
        (named("sqrt(2.5 - n)"), r"rate of moves\[0\] \(`split`\) is nan at n = 3; make it"),
        (named("1 / (3 - n)"), r"rate of moves\[0\] \(`split`\) is inf at n = 3; make it"),
        (named(1, "n + 1 + 0 * log(3 - n)"), r"\(`split`\) takes n to NaN from n = 3; guard"),
        (named(1, until="sqrt(2 - n) > 5"), "`until` is NaN at n = 3; guard"),
        (named("n^2"), r"explodes.*moves\[0\] \(`split`\) is .* at n = .*; bound that rate"),
    ],
)
def test_a_fault_names_the_move_the_state_and_the_mend(model, message, in_lockstep):
    process = chain_of(model, "final(C.n)").process
    stepper = process.stepper(Stream(1))
    with pytest.raises(rarecast.JobFailed, match=message):
        stepper.run(process.new_paths(np.empty((0, 4))), stepper.step if in_lockstep else None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "method"), [("n^1.5", "crude"), ("n^2", "splitting"), ("n^2 * normal_cdf(n)", "crude")]
)
def test_an_explosion_fails_the_job(rate, method):
    question = {"probability": "final(C.n) < 0"}
    with pytest.raises(rarecast.JobFailed, match="explodes"):
        rarecast.estimate(
            job(named(rate), question, method, samples=100_000 if method != "crude" else 8)
        )


@pytest.mark.parametrize("rate", ["n", "n * log(n + 1)", "1e9", "min(n, 1000)^2"])
def test_a_chain_that_is_only_fast_is_cut_short(rate, monkeypatch):
    monkeypatch.setattr(chains, "MOST_MOVES_TO_A_HORIZON", 200_000)
    result = rarecast.estimate(job(named(rate), {"mean": "final(C.n)"}, samples=4))
    assert "runs_cut_short" in codes(result)


def test_a_rate_that_would_explode_but_for_until_is_no_fault():
    model = named("n^2", until="n == 200000")
    result = rarecast.estimate(job(model, {"mean": "duration(C)"}, samples=40))
    assert abs(result.estimate - math.pi**2 / 6) < 4 * math.sqrt(math.pi**4 / 90 / 40)


def test_a_bad_rate_where_the_chain_has_stopped_is_no_fault():
    model = named("2.5 - n", until="n == 3")
    result = rarecast.estimate(job(model, {"mean": "duration(C)"}, relative_error=0.01))
    assert_close(result, 1 / 1.5 + 2, 0.01)
