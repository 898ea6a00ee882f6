"""A run whose time is up ends, and says what was slow. Left alone, each would take for ever."""

import threading
import time
from functools import partial

import numpy as np
import pytest
from numba.core.compiler_lock import global_compiler_lock

import rarecast
from rarecast_workers import methods
from rarecast_workers.algorithms.nominal import crude_estimator
from rarecast_workers.execution import InProcess, overruns, prepare, run
from rarecast_workers.numerics import cancellation
from rarecast_workers.sampling.plan import PilotResult
from tests.exact import NORMAL, codes, coin_runs, exponential, job, law

STABLE = law("scipy", name="levy_stable", parameters={"alpha": 1.7, "beta": 0})
RANGE = law("scipy", name="studentized_range", parameters={"k": 3, "df": 12})
LONG_CHAIN = job(coin_runs(10**9), {"probability": "max(C.r) >= 60"}, "auto", seconds=0.3)


@pytest.fixture(autouse=True)
def a_short_grace(monkeypatch):
    monkeypatch.setattr(overruns, "GRACE_SECONDS", 0.2)


def why_it_has_no_answer(result):
    assert (result.stopped_by, result.estimate, result.interval) == ("seconds", None, None)
    assert result.warnings[0].code == "out_of_time"
    return result.warnings[0].message


@pytest.mark.parametrize(
    ("entry", "name"),
    [
        (STABLE | {"size": 3}, "levy_stable"),
        # Its table is built while the model is compiled.
        (law("arta", marginal=RANGE, autocorrelations=[0.5], steps=3), "studentized_range"),
    ],
)
def test_a_slow_law_is_named_with_its_entry(entry, name):
    data = job({"X": entry, "Y": exponential()}, {"mean": "max(X) + Y"}, "auto", seconds=0.5)
    assert f"`{name}`, for the entry `X`." in why_it_has_no_answer(rarecast.estimate(data))


def test_a_long_chain_is_named_and_no_more_replications_begin():
    result = rarecast.estimate(LONG_CHAIN | {"replications": 10_000})
    assert "chain, for the entry `C`" in why_it_has_no_answer(result)


def lists_states_for(seconds, problem, stream):
    with cancellation.Activity("listing the states of a chain", "markov_chain"):
        time.sleep(seconds)
    return PilotResult(None, 1)


@pytest.mark.parametrize(
    ("seconds", "blamed"), [(0.4, "a chain, for the entry `C`"), (0, "the method's pilot")]
)
def test_work_that_has_ended_is_named_if_it_took_the_time(seconds, blamed, monkeypatch):
    def lists_and_then_draws(problem, budget, sequel=None):
        yield [partial(lists_states_for, seconds)]
        yield [draws_for_ever]

    monkeypatch.setattr(methods, "plan", lists_and_then_draws)
    assert blamed in why_it_has_no_answer(rarecast.estimate(LONG_CHAIN))


def test_a_slow_function_gets_few_rows_at_a_time():
    rows = []

    def slow(x):
        rows.append(len(x))
        time.sleep(0.1 * len(x))
        return x

    data = job(NORMAL, {"probability": "slow(X) > 5"}, "splitting", seconds=0.2)
    result = rarecast.estimate(data, functions={"slow": slow})
    assert "function `slow`" in why_it_has_no_answer(result)
    assert max(rows) < 10


def draws_for_ever(problem, stream):
    while True:
        stream.uniform(np.empty(8))


def takes_a_moment(problem, stream):
    time.sleep(0.01)
    return PilotResult(None, 1)


@pytest.mark.parametrize("chunk", [draws_for_ever, takes_a_moment])
def test_a_pilot_that_never_looks_at_its_budget_is_ended(chunk, monkeypatch):
    def endless(problem, budget, sequel=None):
        while True:
            yield [chunk]

    monkeypatch.setattr(methods, "plan", endless)
    result = rarecast.estimate(job(NORMAL, {"mean": "X"}, seconds=0.01))
    assert "pilot" in why_it_has_no_answer(result)


def test_a_run_whose_pilot_was_cut_short_is_not_complete(monkeypatch):
    def late(problem, budget, sequel=None):
        while not budget.out_of_time:
            yield [takes_a_moment]
        return (yield from crude_estimator(problem, budget, most=100))

    monkeypatch.setattr(overruns, "GRACE_SECONDS", 60)
    monkeypatch.setattr(methods, "plan", late)
    result = rarecast.estimate(job(NORMAL, {"mean": "X"}, seconds=0.01))
    assert (result.stopped_by, codes(result)) == ("seconds", {"out_of_time"})
    assert abs(result.estimate) < 4 * result.std_error < 0.5


def test_compiling_takes_none_of_the_time():
    def compiles(x):
        if not compiled:
            with global_compiler_lock:
                time.sleep(1.5)
            compiled.append(True)
        return x

    compiled = []
    data = job(NORMAL, {"mean": "compiles(X)"}, samples=64, seconds=1)
    assert rarecast.estimate(data, functions={"compiles": compiles}).stopped_by == "samples"


def test_cancelling_interrupts_a_chunk():
    cancel = threading.Event()
    threading.Timer(0.2, cancel.set).start()
    assert run(prepare(LONG_CHAIN | {"stop": {"samples": 10}}), InProcess(), cancel=cancel) is None
