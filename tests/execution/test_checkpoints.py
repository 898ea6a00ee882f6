"""A run that is resumed or refined ends with the digits of one that was left alone."""

import math
import threading
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import rarecast
from rarecast_workers.execution import (
    Checkpoints,
    InProcess,
    checkpoints,
    codec,
    driver,
    merging,
    run,
    validate,
)
from rarecast_workers.execution.tasks import MainTask
from tests.exact import NORMAL, digits, gamblers_ruin, job
from tests.execution.jobs import JOBS, Disorderly

pytestmark = pytest.mark.slow

INDEPENDENT = {"type": "splitting", "scheme": "independent"}


@pytest.fixture(autouse=True)
def even_small_runs_are_saved(monkeypatch):
    monkeypatch.setattr(driver, "_LEAST_SECONDS_SAVED", 0)


class Counting(InProcess):
    """Counts the chunks of the main stage, and cancels the run after `most` of them."""

    def __init__(self, most=math.inf):
        super().__init__()
        self.chunks, self.most, self.cancel = 0, most, threading.Event()

    def wait(self, timeout):
        task, done = super().wait(timeout)
        self.chunks += len(task.numbers) * isinstance(task, MainTask)
        if self.chunks >= self.most:
            self.cancel.set()
        return task, done


def go(data, rows, most=math.inf):
    """Its result and its chunks. It updates `rows`."""
    executor, kept = Counting(most), Checkpoints(dict(rows), lambda new: not rows.update(new))
    return run(validate(data), executor, cancel=executor.cancel, checkpoints=kept), executor.chunks


@pytest.mark.parametrize("name", JOBS)
def test_a_resumed_run_repeats_one_round_at_most(name):
    whole, chunks = go(JOBS[name], {})
    rows = {}
    _, first = go(JOBS[name], rows, most=max(2 * chunks // 3, 1))
    resumed, second = go(JOBS[name], rows)
    assert digits(resumed) == digits(whole)
    assert first + second <= chunks + 2 * len(whole.levels or [0])
    assert go(JOBS[name], rows)[1] == 0


@pytest.mark.parametrize("name", JOBS)
def test_a_refined_run_has_a_fresh_ones_digits(name):
    tighter, rows = JOBS[name], {}
    stop = tighter["stop"]
    looser = (
        {"relative_error": 1.3 * stop["relative_error"]}
        if "relative_error" in stop
        else {"samples": stop["samples"] // 2}
    )
    go(tighter | {"stop": stop | looser}, rows)
    assert digits(go(tighter, rows)[0]) == digits(rarecast.estimate(tighter))


@pytest.mark.parametrize(
    ("method", "looser", "tighter"),
    [
        ("crude", {"samples": 4_000_001}, {"samples": 6_000_000}),
        ("crude", {"samples": 4e6}, {"relative_error": 0.003}),
        ("splitting", {"relative_error": 0.004}, {"relative_error": 0.003}),
        ("auto", {"relative_error": 4e-4}, {"relative_error": 3e-4}),
    ],
)
def test_refining_reuses_the_work(method, looser, tighter):
    base, rows = job(NORMAL, {"probability": "X > 2.2"}, method), {}
    before = go(base | {"stop": looser}, rows)[1]
    fresh, chunks = go(base | {"stop": tighter}, {})
    refined, more = go(base | {"stop": tighter}, rows)
    assert digits(refined) == digits(fresh)
    assert more == chunks - before + merging.batch_size(before - 1)


@pytest.mark.parametrize("name", ["crude mean", "independent levels", "strata"])
def test_batches_change_no_digit_however_they_are_split_resumed_or_refined(name, monkeypatch):
    monkeypatch.setattr(merging, "_LOOKS_A_DOUBLING", 2)
    data = JOBS[name]
    whole, chunks = go(data, {})
    assert digits(run(validate(data), Disorderly())) == digits(whole)
    for most in (chunks // 2, chunks - 3, chunks - 1):
        first = go(data, rows := {}, most)[1]
        resumed, second = go(data, rows)
        assert (digits(resumed), first + second) == (digits(whole), chunks)
    go(data | {"stop": data["stop"] | {"seconds": 999}}, rows := {}, chunks - 2)
    assert digits(go(data, rows)[0]) == digits(whole)


def test_a_stop_that_would_have_come_sooner_starts_again():
    base, rows = job(NORMAL, {"probability": "X > 1"}), {}
    go(base | {"stop": {"samples": 1e6}}, rows)
    sooner = base | {"stop": {"samples": 1e7, "relative_error": 0.01}}
    assert digits(go(sooner, rows)[0]) == digits(rarecast.estimate(sooner))


def test_many_replications_resume_and_keep_small_rows():
    data, rows = job(NORMAL, {"mean": "X^2"}, samples=10_000) | {"replications": 100}, {}
    go(data, rows, most=270)
    result, chunks = go(data, rows)
    assert (digits(result), chunks) == (digits(rarecast.estimate(data)), 30)
    assert len(rows[99]) < 1000 < len(rows[0])


@pytest.mark.parametrize("harm", ["other mathematics", "damage"])
def test_a_checkpoint_that_cannot_be_trusted_restarts_its_run(harm, monkeypatch):
    data, rows = JOBS["crude mean"], {}
    whole, chunks = go(data, rows)
    if harm == "damage":
        rows[0] = rows[0][:-20]
    else:
        monkeypatch.setattr(checkpoints, "mathematics", lambda: {"numpy": "1.0"})
    again, repeated = go(data, rows)
    assert (digits(again), repeated) == (digits(whole), chunks)


PLAIN = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | arrays(float, (2, 3)),
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.text(), inner),
    max_leaves=8,
)


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(PLAIN)
def test_the_codec_keeps_every_bit(value):
    with np.printoptions(floatmode="unique"):
        assert repr(codec.decode(codec.encode(value))) == repr(value)


@pytest.mark.parametrize(
    "text", ['["record", "pathlib", "Path", {}]', '["function", "os", "system"]', '["what"]']
)
def test_the_codec_builds_only_this_projects_records(text):
    with pytest.raises(ValueError, match="not a state"):
        codec.decode(zlib.compress(text.encode()))


@pytest.mark.parametrize(
    ("data", "tighter"),
    [
        (job(NORMAL, {"probability": "X > 4"}, "splitting"), {"relative_error": 0.02}),
        (job(NORMAL, {"probability": "X > 4"}, "splitting"), {"samples": 500_000}),
        (job(NORMAL, {"probability": "X > 4"}, INDEPENDENT), {"relative_error": 0.03}),
        (job(NORMAL, {"mean": "max(X - 4, 0)"}, "splitting"), {"relative_error": 0.02}),
        (
            job(gamblers_ruin(6), {"probability": "max(C.n) >= 6"}, "splitting"),
            {"samples": 200_000},
        ),
    ],
    ids=["particles", "more samples", "independent", "weighted", "restarts"],
)
def test_a_short_splitting_run_is_the_start_of_a_long_one(data, tighter):
    short, before = go(data | {"stop": {"relative_error": 0.1}}, rows := {})
    fresh, chunks = go(data | {"stop": tighter}, {})
    refined, more = go(data | {"stop": tighter}, rows)
    assert digits(refined) == digits(fresh)
    # The last round is made again, which has a chunk for each independent level.
    assert 0 < chunks - before < more <= chunks - before + len(short.levels)
