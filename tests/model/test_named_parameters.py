"""A job's fields as functions of its named parameters."""

import json
from dataclasses import replace

import numpy as np
import pytest

import rarecast
from rarecast_spec.errors import InvalidJob
from rarecast_spec.formula.derivative import derivative
from rarecast_spec.formula.graph import evaluate
from rarecast_spec.formula.syntax import FormulaError
from rarecast_spec.job import read_job
from rarecast_spec.job.paths import job_with
from rarecast_workers.model import Evaluator, Problem
from rarecast_workers.noise import NominalSource
from rarecast_workers.streams import Stream
from tests.exact import digits

GRID = {"horizon": 1, "steps": 4}
MODEL = {
    "a": 2,
    "t": "1 / 4",
    "k": 1,
    "square": "a^2",
    "w": ["square", 3],
    "X": {"type": "exponential", "rate": "3 * square"},
    "V": {"type": "normal", "size": "k + 2"},
    "M": {"type": "mixture", "components": [{"type": "normal", "sd": "a"}, 0], "weights": [1, "t"]},
    "N": {"type": "compound_poisson", "rate": "a * X", "jumps": {"type": "normal"}, "horizon": 9},
    "S": {"type": "sde", "start": 0, "drift": "square * x + t", "diffusion": 1, **GRID},
    "T": {
        "type": "time_changed",
        "process": {"type": "brownian", "drift": "a"},
        "clock": "t",
        **GRID,
    },
    "loss": "square * X",
}


def problem_of(formula, **changes):
    """The problem as a worker has it, from the job's JSON."""
    job = read_job({"model": MODEL | changes, "estimate": {"mean": formula}})
    return Problem(read_job(json.loads(json.dumps(job.as_data()))), {"f": np.exp})


def slope_of(symbolic):
    node = derivative(symbolic.scope.graph, symbolic.node, symbolic.parameter)
    return replace(symbolic, node=node)


def at(symbolic, value):
    graph = symbolic.scope.graph
    return graph.rebuild(symbolic.node, {symbolic.parameter: graph.constant(value)})


def draws(problem, *nodes):
    return Evaluator(problem.program(*nodes), NominalSource(Stream(1), 64))()


def test_a_worker_sees_which_fields_depend_on_each_parameter():
    parameters = problem_of("loss + 1").parameters
    assert parameters.values == {"a": 2, "t": 0.25, "k": 1}
    assert parameters.fields_using("a") == [
        "model.square",
        "model.w[0]",
        "model.X.rate",
        "model.M.components[0].sd",
        "model.N.rate",
        "model.S.drift",
        "model.T.process.drift",
        "model.loss",
        "estimate.mean",
    ]
    assert parameters.fields_using("k") == ["model.V.size"]
    # In the drift and the clock, `t` is the time.
    assert parameters.fields_using("t") == ["model.M.weights[1]"]


def test_the_derivative_of_a_field_of_a_law():
    rate = problem_of("X").parameters.symbolic("model.X.rate", "a")
    assert at(rate, 5).value == 75
    assert at(slope_of(rate), 5).value == 30
    assert at(slope_of(slope_of(rate)), 5).value == 6


def test_the_derivative_of_a_local_formula():
    drift = problem_of("X").parameters.symbolic("model.S.drift", "a")
    assert evaluate(at(slope_of(drift), 3), {drift.scope.names["x"]: 7.0}) == 42


@pytest.mark.parametrize(
    ("formula", "slope"),
    [
        ("loss + sin(a)", "2 * a * X + cos(a)"),
        ("max(X * 40 - a, 0)", "-(X * 40 > a)"),
        ("sum(w * V[1:]) + mean(V + a)", "2 * a * V[1] + 1"),
        ("([a, 1, a^3] + V)[2]", "3 * a^2"),
        ("prod(a * V * [1, 0, 1] + [0, a - 2, 0])", "a^2 * V[0] * V[2]"),
        ("sum(exp(-a * times(N)) * jumps(N))", "-sum(times(N) * exp(-a * times(N)) * jumps(N))"),
        ("sum((jumps(N) + a)[1:])", "count(jumps(N)[1:])"),
        ("where(count(N), max(a * times(N)), 0)", "where(count(N), max(times(N)), 0)"),
        ("where(count(N), min(jumps(N) + a) + mean(times(N) + a), 0)", "2 * (count(N) > 0)"),
        ("where(count(N), (a * jumps(N))[0], 0)", "where(count(N), jumps(N)[0], 0)"),
        ("prod(a * jumps(N))", "count(N) * prod(a * jumps(N)) / a"),
    ],
)
def test_the_derivative_of_the_estimate_can_be_sampled(formula, slope):
    problem = problem_of(formula, slope=slope)
    symbolic = problem.parameters.symbolic("estimate.mean", "a")
    nodes = at(symbolic, 2), problem.outputs[0], at(slope_of(symbolic), 2), problem.names["slope"]
    folded, written, derived, exact = draws(problem, *nodes)
    assert np.array_equal(folded, written)
    assert derived == pytest.approx(exact, rel=1e-12, abs=1e-12)


def test_folding_gives_the_very_node_that_was_compiled():
    problem = problem_of("(a * 0.1 * count(N) > 0.6) * loss")
    assert at(problem.parameters.symbolic("estimate.mean", "a"), 2) is problem.outputs[0]


def test_a_problem_at_other_values_is_the_job_written_with_them():
    formula = "loss + sum(V) + M + final(N) + final(S) + final(T) + w[0]"
    whole = problem_of(formula)
    moved = whole.varied(
        replace(whole.variant, changes=((("model", "a"), 0.7), (("model", "k"), 3)))
    )
    written = problem_of(formula, a=0.7, k=3)
    assert moved.job == written.job
    assert np.array_equal(draws(moved, *moved.outputs), draws(written, *written.outputs))
    run = {"method": "crude", "stop": {"samples": 100}, "seed": 1}
    assert digits(rarecast.estimate(moved.job.as_data() | run)) == digits(
        rarecast.estimate(written.job.as_data() | run)
    )


def test_what_cannot_be_done_is_refused_by_its_field():
    with pytest.raises(InvalidJob, match=r"estimate.mean: an index must be a constant"):
        problem_of("sum(V[:k])").parameters.symbolic("estimate.mean", "k")
    with pytest.raises(FormulaError, match=r"`f` cannot be differentiated"):
        slope_of(problem_of("f(a * X)").parameters.symbolic("estimate.mean", "a"))
    with pytest.raises(InvalidJob, match=r"model.X.rate: must be greater than 0"):
        job_with(problem_of("X").job, [(("model", "a"), 0)])
    with pytest.raises(InvalidJob, match="no parameter `square`"):
        problem_of("X").parameters.fields_using("square")
