"""A pilot that is interrupted replays its finished stages, and runs none of them again."""

import math
import threading
import zlib
from pathlib import Path

import pytest

from rarecast_workers.algorithms.splitting import tuning
from rarecast_workers.execution import Checkpoints, InProcess, driver, pilot, run, validate
from rarecast_workers.execution.tasks import PilotTask
from tests.exact import NORMAL, RARE_RUIN, digits, gamblers_ruin, job, law
from tests.exact_chains import in_line

PAIR = {"X": law("normal", size=2)}
TWO_REGIONS = {"probability": "prod(X) > 9"}
TOP = {"probability": "final(C.n) == 12"}
JOBS = {
    "auto": job(PAIR, TWO_REGIONS, "auto", relative_error=0.05),
    "frugal fit": job(PAIR, TWO_REGIONS, "adaptive_importance", samples=20_000),
    "quantile": job(NORMAL, {"quantile": "X", "tail": 1e-6}, "splitting", relative_error=0.05),
    "jumps": job(RARE_RUIN, {"probability": "min(R) * 1 + 0 * max(R) <= 0"}, "auto", samples=3e5),
    "paths": job(gamblers_ruin(12), TOP, "splitting", relative_error=0.2),
    "a tilted ensemble": job(
        in_line(0.2, 0.2),
        {"probability": "steady(C.q1) >= 4"},
        law("weighted_ensemble", particles=64),
        samples=5000,
    ),
    "coverage check": job(
        NORMAL, {"probability": "X > 4"}, law("importance", shift=4), samples=5e4
    ),
}


@pytest.fixture(autouse=True)
def even_small_pilots_have_several_stages_and_are_saved(monkeypatch):
    monkeypatch.setattr(driver, "_LEAST_SECONDS_SAVED", 0)
    monkeypatch.setattr(tuning, "NANOSECONDS_A_PILOT_CHUNK", 1e5)


class Interrupted(InProcess):
    """Counts the stages of the pilot, and cancels the run once `most` have ended."""

    def __init__(self, most):
        super().__init__()
        self.stages, self.most, self.cancel = 0, most, threading.Event()

    def submit(self, task):
        self.stages += isinstance(task, PilotTask) and task.numbers.start == 0
        super().submit(task)

    def wait(self, timeout):
        if self.stages > self.most:
            return self.cancel.set()
        return super().wait(timeout)


def go(data, rows, most=math.inf, functions=None):
    """Its result, and the stages that it began. It updates `rows`."""
    executor, kept = Interrupted(most), Checkpoints(dict(rows), lambda new: not rows.update(new))
    problem = validate(data, functions)
    return run(problem, executor, cancel=executor.cancel, checkpoints=kept), executor.stages


@pytest.mark.slow
@pytest.mark.parametrize("name", JOBS)
def test_a_pilot_resumes_to_the_same_digits(name):
    whole, stages = go(JOBS[name], {})
    assert stages > 1
    for finished in {1, stages // 2, stages - 1}:
        go(JOBS[name], rows := {}, finished)
        resumed, later = go(JOBS[name], rows)
        assert digits(resumed) == digits(whole)
        assert later == stages - finished


def test_a_costly_function_is_not_called_again_for_a_finished_stage():
    calls = []

    def margin(x):
        calls.append(len(x))
        return 5 - x.sum(axis=1)

    data, rows = job(PAIR, {"probability": "margin(X) < 0"}, "auto", samples=20_000), {}
    _, stages = go(data, {}, functions={"margin": margin})
    calls.clear()
    go(data, rows, stages - 1, {"margin": margin})
    before = sum(calls)
    result, _ = go(data, rows, functions={"margin": margin})
    assert before > 2000
    assert sum(calls) == result.samples


def test_stages_that_do_not_fit_in_the_journal_run_again(monkeypatch):
    monkeypatch.setattr(pilot, "_MOST_JOURNAL_BYTES", 100_000)
    whole, stages = go(JOBS["auto"], {})
    go(JOBS["auto"], rows := {}, stages - 1)
    resumed, later = go(JOBS["auto"], rows)
    assert digits(resumed) == digits(whole)
    assert 1 < later < stages


def test_a_journal_made_under_another_stop_is_not_replayed():
    other = JOBS["frugal fit"] | {"stop": {"samples": 6000}}
    go(JOBS["frugal fit"], rows := {}, 2)
    assert digits(go(other, rows)[0]) == digits(go(other, {})[0])


def test_a_journal_from_another_build_is_set_aside_and_the_pilot_starts_again(monkeypatch):
    monkeypatch.setattr(tuning, "NANOSECONDS_A_PILOT_CHUNK", 1e3)
    data = JOBS["paths"] | {"stop": {"samples": 1000}}
    saved = (Path(__file__).with_name("journals") / "1.json").read_bytes()
    resumed, stages = go(data, {0: zlib.compress(saved)})
    afresh, all_stages = go(data, {})
    assert (digits(resumed), stages) == (digits(afresh), all_stages)
