"""A sweep is a curve against its parameter."""

import numpy as np
import pytest
from scipy import stats

import rarecast
from rarecast_spec.display.charts import as_json, charts_of_sweep
from rarecast_spec.display.charts.sweeps import charts_of_runs
from tests.charts.reading import marks, names
from tests.exact import NORMAL, job


def above(c, estimate=None):
    return job(NORMAL | {"c": c, "s": 1}, estimate or {"probability": "s * X > c"}, samples=20_000)


def test_results_make_a_band_that_holds_the_exact_curve():
    values = [2.5, 0, 9, 1]
    (chart,) = charts_of_sweep("model.c", values, [rarecast.estimate(above(c)) for c in values])
    line, _, bound = chart.marks
    assert chart.title == "The probability that s * X > c, by c"
    assert (list(line.x), list(bound.x), chart.y.is_log) == ([0, 1, 2.5], [9], True)
    low, high = line.interval
    assert (abs(line.y - stats.norm.sf(line.x)) < high - low).all()
    assert "Warnings came with 1 run." in chart.notes


def test_a_second_field_and_the_points_of_an_answer_are_lines_of_their_own():
    rows = rarecast.compare(above(1), sweep={"model.s": [1, 2], "model.c": [0, 1, 2]})
    (chart,) = charts_of_runs(rows, {})
    assert (chart.x.label, marks(chart).keys()) == ("c", {"s=1", "s=2"})
    assert marks(chart)["s=2"].y == pytest.approx(stats.norm.sf([0, 0.5, 1]), abs=0.015)

    levels = above(1, {"quantile": "X + c", "level": [0.5, 0.9]})
    (chart,) = charts_of_runs(rarecast.compare(levels, sweep={"model.c": [1, 10, 100]}), {})
    exact = stats.norm.ppf(0.9) + np.array([1, 10, 100])
    assert (chart.x.is_log, marks(chart)["level 0.9"].y) == (True, pytest.approx(exact, abs=0.05))


def test_the_methods_own_settings_come_with_their_cost_and_seeds_are_rows():
    rows = rarecast.compare(above(1), sweep={"stop.samples": [1000, 4000]})
    _, error, efficiency = charts_of_runs(rows, {})
    assert (error.marks[0].x, efficiency.title) == ([1000, 4000], "Efficiency")
    assert error.marks[0].y[0] / error.marks[0].y[1] == pytest.approx(2, rel=0.15)
    first, *_ = charts_of_runs(rarecast.compare(above(1), sweep={"seed": [1, 2]}), {})
    assert names(first) == ["seed=1", "seed=2"]


def test_values_that_are_no_numbers_or_too_few_are_rows():
    one = rarecast.estimate(above(1))
    assert names(charts_of_sweep("model.c", ["a", [1]], [one, one])[0]) == [
        "model.c=a",
        "model.c=[1]",
    ]
    assert names(charts_of_sweep("model.c", [1], [one])[0]) == ["model.c=1"]
    assert b"no estimate" in as_json(charts_of_sweep("model.c", [], []))
