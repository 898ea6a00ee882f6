"""No call is repeated or made in vain, and `samples` is their true count."""

import threading
import time

import numpy as np
import pytest

import rarecast
from rarecast_spec.formula.scope import Scope
from rarecast_workers.execution import InProcess, prepare, run
from rarecast_workers.execution.calls import wind_up
from rarecast_workers.formulas.routine import Routine
from rarecast_workers.formulas.user_calls import calling_through
from rarecast_workers.model import samples
from rarecast_workers.sampling.partial_evaluator import PartialEvaluator
from rarecast_workers.sampling.stopping import StopRule
from rarecast_workers.streams import Stream
from tests.exact import NORMAL, codes, exponential, gamblers_ruin, job, law, queue
from tests.logged_calls import TWO_NORMALS, added, of_a_sum

WALK = {"W": law("random_walk", increment=law("normal"), steps=5), **NORMAL}
ROUGH = {"relative_error": 0.2}
JOBS = {
    "crude": of_a_sum(**ROUGH),
    "splitting": of_a_sum("splitting", "f(X, Y) > 2", samples=6000),
    "adaptive importance": of_a_sum("adaptive_importance", **ROUGH),
    "replications": of_a_sum(**ROUGH) | {"replications": 3},
    "two calls a sample": of_a_sum(formula="f(X, Y) + f(Y, 2 * X) > 1", **ROUGH),
    "chained": of_a_sum(formula="f(both(X, Y).sum, both(X, Y).gap) > 1", **ROUGH),
    "several": of_a_sum(**ROUGH)
    | {
        "estimate": None,
        "estimates": {"p": {"probability": "f(X, Y) > 1"}, "m": {"mean": "f(Y, 3)"}},
    },
    "explained": of_a_sum(**ROUGH)
    | {"estimate": {"probability": "f(X, Y) > 1", "sensitivities": ["m"], "design_points": True}},
    "a path": job(WALK, {"probability": "peak(W) > 2"}, **ROUGH),
    "a chain": job(gamblers_ruin(4) | NORMAL, {"probability": "f(max(C.n), X) > 2"}, **ROUGH),
    "a queue": job(
        queue(exponential(1), exponential(2), steps=5), {"mean": "f(max(Q), 1)"}, **ROUGH
    ),
    "a drawn rate": job(
        {**NORMAL, "L": law("compound_poisson", rate="f(X, 0)^2 + 1", jumps=1, horizon=1)},
        {"probability": "at(L, 1) > 2"},
        **ROUGH,
    ),
}


@pytest.fixture
def functions(log):
    def both(x, y):
        return x + y, x - y

    return {
        "f": log.simulator(),
        "both": log.simulator(both, outputs=["sum", "gap"]),
        "peak": log.simulator(max),
    }


@pytest.mark.parametrize("name", JOBS)
def test_samples_is_the_count_of_calls_and_none_is_repeated(name, functions, log):
    result = rarecast.estimate(JOBS[name], functions=functions)
    assert result.samples == sum(result.calls.values()) == log.count() > 0
    assert result.relative_error


@pytest.mark.parametrize("method", ["crude", "splitting", "adaptive_importance"])
@pytest.mark.parametrize("most", [1, 5, 50])
@pytest.mark.parametrize("formula", ["f(X, Y) > 3", "f(X, Y) + f(Y, 2 * X) > 6"])
def test_a_small_budget_is_never_passed_and_gives_a_warning(method, most, formula, functions, log):
    result = rarecast.estimate(of_a_sum(method, formula, samples=most), functions=functions)
    assert result.samples == log.count() <= most
    assert result.stopped_by == "samples"
    assert result.warnings


def test_explanations_that_get_no_calls_blame_the_budget(functions, log):
    result = rarecast.estimate(JOBS["explained"] | {"stop": {"samples": 100}}, functions=functions)
    assert log.count() == 100
    assert {"not_explained", "out_of_calls"} <= codes(result)


def test_no_call_begins_once_time_has_run_out(log):
    def slow(x, y):
        time.sleep(0.2)
        return x

    result = rarecast.estimate(of_a_sum(seconds=0.5), functions={"f": log.simulator(slow)})
    assert result.samples == log.count() <= 3
    assert (result.stopped_by, codes(result)) == ("seconds", {"out_of_time"})


def test_no_call_begins_that_could_not_end_in_time(log, monkeypatch):
    monkeypatch.setattr(wind_up, "SECONDS_TO_FINISH", 0)

    def slow(x, y):
        time.sleep(0.4)
        return x

    rarecast.estimate(of_a_sum(seconds=0.7), functions={"f": log.simulator(slow)})
    assert log.count() <= 1


def test_a_failed_call_ends_the_job_at_once_with_its_inputs(log):
    def fragile(x, y):
        if x > 1:
            raise ValueError("no convergence")
        return x

    with pytest.raises(rarecast.JobFailed, match=r"f failed when X = .*, Y = .*no convergence"):
        rarecast.estimate(of_a_sum(samples=1000), functions={"f": log.simulator(fragile)})
    xs = [float(line.split("[")[1].split(",")[0]) for line in log.lines()]
    assert max(xs[:-1], default=0) <= 1 < xs[-1]


def test_a_step_cannot_call_a_simulator(functions):
    entry = law("recurrence", start={"x": 0}, draws=NORMAL, next={"x": "f(x, X)"}, steps=3)
    with pytest.raises(rarecast.InvalidJob, match=r"model\.R\.next\.x: .* cannot call your own"):
        rarecast.estimate(job({"R": entry}, {"mean": "max(R.x)"}), functions=functions)


class Points:
    """A `Caller` that only gathers the different points."""

    def __init__(self):
        self.met = set()

    def replies(self, function, names, points, may_fail):
        self.met.update(map(tuple, points))
        return [rarecast.Simulator(added, seconds=1)._reply_to(each, None) for each in points]


def test_spare_lanes_cost_no_call(functions):
    problem = prepare(job(WALK, {"mean": "f(max(W), X)"}), functions).problem
    (readers,) = problem.main.having(object)[:1]
    evaluator = PartialEvaluator(problem, Stream(1), readers.readers)
    scope = Scope(functions)
    x = scope.declare("x")
    routine = Routine([scope.read("f(x, 1)")], [x], functions)
    three = np.array([[1.0, 2.0, 3.0]])
    for evaluate in (lambda: list(evaluator.blocks(three, three[0])), lambda: routine(three)):
        with calling_through(points := Points()):
            evaluate()
        assert len(points.met) == 3


def test_draws_make_only_the_calls_that_are_asked_for(functions, log):
    model = {**TWO_NORMALS, "y": "both(X, Y)", "Z": law("normal", mean="y.gap"), "twice": "2 * X"}
    asked = {"model": model, "estimate": {"probability": "Z > 3"}}
    assert list(samples.ordinary(asked, functions)) == ["X", "Y", "twice"]
    assert log.count() == 0
    draws = rarecast.sample({"model": model}, 7, functions=functions)
    assert log.count() == 7
    assert draws["y"][:, 0] == pytest.approx(draws["X"] + draws["Y"])


@pytest.mark.parametrize(
    ("seconds", "given", "expected"),
    [
        (1e-4, {}, (0.01, 60, False)),
        (40, {}, (0.05, 400_000, False)),
        (0.1, {"stop": {"relative_error": 0.1}}, (0.1, 3600, False)),
        (40, {"stop": {"relative_error": 0.1}}, (0.1, 400_000, False)),
        (40, {"stop": {"seconds": 9}}, (0, 9, False)),
        (40, {"stop": {"samples": 9}}, (0, np.inf, False)),
        (40, {"method": {"type": "splitting", "samples_per_level": 100}}, (0, 400_000, True)),
    ],
)
def test_what_a_stop_leaves_unsaid_follows_the_cost_of_a_call(seconds, given, expected, log):
    prepared = prepare(of_a_sum() | given, {"f": log.simulator(seconds=seconds)})
    rule = StopRule.of(prepared.problem.job)
    assert (rule.relative_error, rule.seconds, rule.is_one_pass) == expected
    # The service holds this job, and not the problem's, to its own limit on time.
    assert prepared.job.as_data().get("stop") == given.get("stop")


@pytest.fixture
def progress_of(log, monkeypatch):
    """Gives a job's progress after each of its calls."""
    monkeypatch.setattr("rarecast_workers.execution.driver._SECONDS_BETWEEN_REPORTS", 0)
    monkeypatch.setattr("rarecast_workers.execution.driver._PERIOD_OVER_COST", 0)

    def shown_by(data, until=np.inf):
        shown, cancel = [], threading.Event()

        def show(progress):
            shown.append(progress)
            if progress.calls.made >= until:
                cancel.set()

        run(prepare(data, {"f": log.simulator()}), InProcess(), on_progress=show, cancel=cancel)
        return shown

    return shown_by


def test_progress_counts_the_calls_made_and_to_come(progress_of):
    shown = [progress.calls for progress in progress_of(of_a_sum(samples=40))]
    assert {calls.made for calls in shown} == set(range(1, 41))
    assert all(calls.made + calls.remaining == 40 for calls in shown)


def test_progress_in_a_pilot_has_a_clock_but_no_guess_of_the_calls_to_come(progress_of):
    shown = progress_of(of_a_sum("adaptive_importance", **ROUGH), until=10)
    assert {progress.calls.remaining for progress in shown} == {None}
    assert shown[0].seconds < shown[1].seconds < shown[2].seconds
