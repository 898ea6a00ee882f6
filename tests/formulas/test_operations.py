"""Every rule of every operation, against numbers. A new record is tested with no edit here."""

import dataclasses
import math
from itertools import product

import numpy as np
import pytest

from rarecast_spec.formula.derivative import derivative
from rarecast_spec.formula.graph import SCALAR, Graph, Vector, evaluate, rows_of
from rarecast_spec.formula.operations import OPERATIONS, Operation
from rarecast_spec.formula.scope import Scope
from rarecast_workers.formulas import Routine, elementwise, instructions, reductions, steps
from rarecast_workers.formulas.analysis.affine import Affine, excess_of
from rarecast_workers.formulas.analysis.bounds import enclose
from rarecast_workers.formulas.analysis.growth import grows_slowly
from rarecast_workers.formulas.analysis.score import score_of
from rarecast_workers.formulas.analysis.support import support_of

SAMPLES = 400
ROWS = 3
ON_ARRAYS = [op for op in OPERATIONS.values() if op.evaluate]
TABLES = {
    "floor_divide": [1],
    "remainder": [1],
    "lookup": [[1, 0, 0, 1, 1]],
    "interp": [[-2, -1.5, 0, 0.5, 3], [1, -4, 2, 2, 0]],
    "take": [[2, 0, 2, 1]],
    "matmul": [[[1, -2, 0.5], [0, 3, 0], [-1, -1, 0], [2, 0, 1]]],
    "bottleneck": [[[0, 1], [1, 2], [0, 2]], [0, 2]],
}
# These are only ever made with constants there.
LATER_ARGUMENTS = {"exact": [1e13], "within": [-2, 3]}
# A rule says nothing of a NaN, so these get arguments that are mostly within their domains.
IN_ITS_DOMAIN = {
    "normal_quantile": lambda x: 0.5 + x / 9,
    "asin": lambda x: x / 5,
    "acos": lambda x: x / 5,
    "lookup": lambda x: x.round() + 2,
}


def arity(op):
    return len(op.parameters) if op.parameters else ROWS


def shape_of_arguments(op):
    return SCALAR if op.is_elementwise or op.name == "list" else Vector(ROWS)


def tables_of(op, graph):
    return [graph.constant(table) for table in TABLES.get(op.name, ())]


def items_of(graph, node):
    if node.shape == SCALAR:
        return [node]
    return [graph.rows(node, row, SCALAR) for row in range(rows_of(node))]


def having(rule):
    operations = [op for op in ON_ARRAYS if getattr(op, rule)]
    return pytest.mark.parametrize("op", operations, ids=lambda op: op.name)


class Case:
    """An operation on inputs, each of which is first made into a certain kind of argument."""

    def __init__(self, op, kinds):
        self.graph = graph = Graph()
        shape = shape_of_arguments(op)
        self.inputs = [graph.node("input", (), shape, f"x{n}") for n in range(len(kinds))]
        args = [kind(graph, x) for kind, x in zip(kinds, self.inputs, strict=True)]
        if op.name in LATER_ARGUMENTS:
            args[1:] = map(graph.constant, LATER_ARGUMENTS[op.name])
        self.node = graph.apply(op.name, *args, tables=tables_of(op, graph))
        self.rng = np.random.default_rng(1)
        self.in_domain = IN_ITS_DOMAIN.get(op.name, lambda x: x)
        axes = len(kinds), rows_of(self.inputs[0]), SAMPLES
        self.values = self.in_domain(self.rng.normal(0, 2, axes))

    def __call__(self, node, values=None):
        """Its value in each sample, with a row for each item if it is a vector."""
        values = self.values if values is None else values
        rows = Routine(items_of(self.graph, node), self.inputs)(values.reshape(-1, SAMPLES))
        return rows[0].copy() if node.shape == SCALAR else rows.copy()


def number(graph, x):
    return x


def event(graph, x):
    return graph.apply("greater", x, 0)


def payoff(graph, x):
    return graph.apply("maximum", x, 0)


def constant(value):
    return lambda graph, x: graph.constant(value)


def cases(op, *kinds):
    """The operation on every choice of arguments that is not constant."""
    every = (Case(op, choice) for choice in product(kinds, repeat=arity(op)))
    return [case for case in every if not case.node.is_constant]


def numeric_cases(op):
    constants = map(constant, (2, 3, -1, 0.5)) if op.is_elementwise else ()
    return cases(op, number, *constants)


def test_a_record_must_give_every_rule_or_none():
    for field in dataclasses.fields(Operation):
        assert field.default is field.default_factory is dataclasses.MISSING, field.name


def test_no_rule_is_none_unnoticed():
    def lacking(rule, operations=ON_ARRAYS):
        return {op.name for op in operations if getattr(op, rule) is None}

    only_in_scores_and_slopes = {"max_skipping_nan", "digamma", "in_order_of", "at_last"}
    assert lacking("derivative") == only_in_scores_and_slopes
    assert lacking("bounds") == {*only_in_scores_and_slopes, "prod", "cumprod", "tan"}
    assert lacking("score", [op for op in ON_ARRAYS if op.is_event]) == {"lookup"}


def test_the_workers_can_compute_every_operation_and_have_no_stray_kernel():
    given = {"entry", "input", "parameter", "component"}
    assert all(steps.step_for(name) for name in OPERATIONS.keys() - given)
    kernels = {*steps.STEPS, *elementwise.KERNELS, *elementwise.UFUNCS, *reductions.KERNELS}
    assert {*kernels, *instructions.FOR_OPERATION} - OPERATIONS.keys() == {"whole_power"}


@having("evaluate")
def test_the_kernel_gives_what_numpy_gives(op):
    (case,) = cases(op, number)
    awkward = case.rng.choice([0, 1, -1, 2, math.inf, -math.inf, math.nan], case.values.shape)
    for values in (case.values, awkward):
        given = dict(zip(case.inputs, values, strict=True))
        with np.errstate(all="ignore"):
            expected = op.evaluate(
                *(a.value if a.is_constant else given[a] for a in case.node.args + case.node.tables)
            )
        np.testing.assert_allclose(case(case.node, values).ravel(), expected.ravel(), 1e-12, 1e-14)


def test_a_new_function_needs_no_kernel(monkeypatch):
    cube = dataclasses.replace(OPERATIONS["tan"], name="cube", evaluate=lambda x: x**3)
    spread = dataclasses.replace(OPERATIONS["prod"], name="ptp", evaluate=lambda x: np.ptp(x, 0))
    for op in (cube, spread):
        monkeypatch.setitem(OPERATIONS, op.name, op)
        (case,) = cases(op, number)
        assert case(case.node) == pytest.approx(op.evaluate(case.values[0]).ravel())


@having("derivative")
def test_the_derivative_is_the_slope(op):
    def along_a_line(graph, x):
        slopes = graph.constant(1.5 if x.shape == SCALAR else [1.5, -1, 2])
        return graph.apply("add", x, graph.apply("multiply", slopes, graph.parameter("t")))

    for case in cases(op, along_a_line, number, *[constant(3)] * op.is_elementwise):
        graph, t = case.graph, case.graph.parameter("t")
        slope, above, below = (
            case(graph.rebuild(node, {t: graph.constant(at)}))
            for node, at in (
                (derivative(graph, case.node, t), 0),
                (case.node, 2**-24),
                (case.node, -(2**-24)),
            )
        )
        difference = (above - below) * 2**23
        if op.name == "lookup":
            # Next to an index it is NaN.
            assert not slope.any()
            continue
        is_defined = np.isfinite(difference)
        assert is_defined.sum() > SAMPLES / 4
        rounding = 1e-5 * (1 + abs(above))
        assert np.all((abs(slope - difference) < rounding + 1e-4 * abs(slope))[is_defined])


@having("bounds")
def test_bounds_hold_every_value(op):
    for case in numeric_cases(op):
        ends = case.in_domain(case.rng.normal(0, 3, (2, len(case.inputs), 1, SAMPLES)))
        ends[..., ::2] = ends[..., ::2].round()
        low, high = np.sort(ends, axis=0)
        least, most = enclose(
            case.node, dict(zip(case.inputs, zip(low, high, strict=True), strict=True))
        )
        for _ in range(5):
            share = case.rng.uniform(-0.2, 1.2, case.values.shape).clip(0, 1)
            values = case(case.node, (low + share * (high - low)).clip(low, high) + 0.0)
            slack = 1e-12 * (1 + abs(np.nan_to_num(values)))
            assert not np.any((values + slack < least) | (values - slack > most))


def assert_is_its_affine_form(node, inputs, values):
    affine = Affine.of((1, node))
    assert affine.weights.keys() <= set(inputs)
    given = dict(zip(inputs, values, strict=True))
    total = affine.constant + sum(weight @ given[x] for x, weight in affine.weights.items())
    computed = Routine([node], inputs)(np.vstack(values))[0]
    is_defined = ~np.isnan(computed)
    assert is_defined.mean() > 0.5 if node.op == "within" else is_defined.all()
    assert abs(computed - total)[is_defined].max() < 1e-11


@having("linear")
def test_the_linear_form_is_the_value(op):
    linear = [c for c in numeric_cases(op) if op.linear(c.node, np.ones(rows_of(c.node)))]
    assert linear
    for case in linear:
        for item in items_of(case.graph, case.node):
            assert_is_its_affine_form(item, case.inputs, case.values)


def test_weights_pass_through_subscripts_and_repeats():
    scope = Scope()
    inputs = [scope.declare("V", Vector(4)), scope.declare("x")]
    node = scope.read("sum(V[1:] * [1, 2, 3] - x) / 4 - 2 * mean(V + 1) + V[1:3][-1]")
    values = np.random.default_rng(1).normal(size=(5, 20))
    assert_is_its_affine_form(node, inputs, [values[:4], values[4:]])


@having("inverse")
def test_the_inverse_undoes_the_function(op):
    for x in (0.1, 0.6, 0.99):
        assert op.inverse(op.evaluate(x)) == pytest.approx(x)
    for y in (-30, -2, 2, 1000):
        x = op.inverse(y)
        assert math.isnan(x) or op.evaluate(x) == pytest.approx(y)
    (case,) = cases(op, number)
    excess = excess_of(case.graph.apply("greater", case.node, 0.7))
    assert excess.alone == (case.inputs[0], 1)
    assert op.evaluate(-excess.constant) == pytest.approx(0.7)


@having("inequality")
def test_an_inequality_and_its_negation_settle_ties(op):
    (case,) = cases(op, number)
    a, b = (values := case.values.round())[:, 0]
    for node in (case.node, case.graph.apply("not", case.node)):
        excess = excess_of(node)
        total = excess.weights[case.inputs[0]] * a + excess.weights[case.inputs[1]] * b
        assert np.array_equal(total + excess.constant > 0, case(node, values))


@having("is_event")
def test_an_event_is_0_or_1_and_its_score_has_its_sign(op):
    ones = [constant(1)] if op.name == "subtract" else []
    events = [case for case in cases(op, number, event, *ones) if case.node.is_event]
    assert events
    for case in events:
        items = items_of(case.graph, case.node)
        for node in (*items, *(case.graph.apply("not", item) for item in items)):
            score = score_of(case.graph, node)
            for values in (case.values, case.values.round()):
                values = values.clip(0, 4) if op.name == "lookup" else values
                holds, margin = case(node, values), case(score.node, values) - score.target
                assert set(holds) <= {0, 1}
                assert np.all(np.where(holds, margin >= 0, margin <= 0))
                assert margin.any() or len(set(holds)) == 1


@having("support")
def test_a_formula_is_0_outside_its_support(op):
    constants = map(constant, (0, 2, -1)) if op.is_elementwise else ()
    checked = 0
    for case in cases(op, number, payoff, *constants):
        if support := support_of(case.graph, case.node):
            assert support.is_event
            values, is_outside = np.broadcast_arrays(case(case.node), case(support) == 0)
            assert not np.nan_to_num(values)[is_outside].any()
            checked += is_outside.sum()
    assert checked


@having("decimals")
def test_decimals_write_the_result_exactly(op):
    graph = Graph()
    shape = shape_of_arguments(op)
    places = range(1, arity(op) + 1)
    args = [graph.node("input", (), shape, f"x{n}", decimals=n) for n in places]
    rng = np.random.default_rng(1)
    values = [rng.normal(0, 2, (ROWS, SAMPLES)).round(n) for n in places]
    if op.name == "exact":
        values[1] = 10.0
    tables = tables_of(op, graph)
    with np.errstate(all="ignore"):
        results = op.evaluate(*values, *(table.value for table in tables))
    scaled = results[np.isfinite(results)] * 10.0 ** op.decimals_from([*args, *tables])
    assert scaled.size > SAMPLES / 20
    assert scaled == pytest.approx(scaled.round(), abs=1e-9)


@having("growth")
@pytest.mark.parametrize("most_power", [1, 2])
def test_what_grows_slowly_stays_under_the_power(op, most_power):
    for case in numeric_cases(op):
        if grows_slowly(case.node, most_power):
            values = np.sign(case.values) * 1e6
            assert not np.any(abs(case(case.node, values)) > 10 * 1e6**most_power)


@pytest.mark.parametrize("formula", ["1 / x", "(-(-x + 0))^-1"])
def test_a_range_that_ends_at_a_pole_is_unbounded(formula):
    scope = Scope()
    x = scope.declare("x")
    assert enclose(scope.read(formula), {x: (0.0, 1.0)})[1] == math.inf


def test_the_support_under_a_negative_condition():
    scope = Scope()
    vector = scope.declare("V", Vector(2))
    support = support_of(scope.graph, scope.read("sum(where(V, V, 0))"))
    assert Routine([support], [vector])(np.array([[-1.0, 0], [0, 0]])).tolist() == [[1, 0]]


def test_plain_evaluation_keeps_items_apart_from_samples():
    scope = Scope()
    x = scope.declare("x")
    node = scope.read("sum(x * [1, 2]) + (x + [10, 20])[1]")
    assert evaluate(node, {x: np.array([1.0, 2.0])}).tolist() == [24, 28]
