"""The first chart answers the question."""

import json

import numpy as np
import pytest
from scipy import stats

import rarecast
from rarecast_spec.display.charts import as_json, charts_of_result
from rarecast_spec.display.charts.chart import Diagonal, Rule
from rarecast_spec.results.result import Result
from tests.charts.reading import by_title, marks, names, paths_in, shown
from tests.exact import NORMAL, RARE_RUIN, job, law

BEAM = {"span": 2, "load": law("normal", mean=10, sd=2), "w": law("normal", mean=30, size=2)}
WALK = law("brownian", horizon=2, steps=40)
CHAIN = law(
    "markov_chain",
    start={"n": 0, "m": 0},
    moves=[{"rate": 2, "to": {"n": "n + 1"}}, {"rate": 9, "to": {"m": "m + 1"}}],
    horizon=1,
)


def rules(chart):
    return [(mark.axis, mark.at) for mark in chart.marks if isinstance(mark, Rule)]


def test_a_quantile_is_marked_on_a_tail_that_reaches_past_it():
    result, (tail, *_) = shown(NORMAL, {"quantile": "2 * X", "tail": 1e-6}, "tilting", 50_000)
    assert "2 * X" in tail.title
    assert float(tail.title.split()[-1]) == pytest.approx(result.estimate, abs=result.std_error)
    ordinary, own, _, answer = tail.marks
    assert (answer.at, answer.shaded) == (result.estimate, result.interval)
    assert rules(tail)[0] == ("y", 1e-6)
    assert (tail.y.is_log, own.x.min() < result.estimate < own.x.max() - 1) == (True, True)
    exact = stats.norm.sf(ordinary.x / 2)
    assert np.nanmax(abs(ordinary.y - exact) / np.sqrt(exact / 2000)) < 4


def test_a_lower_shortfall_shades_the_tail_below_its_quantile():
    estimate = {"expected_shortfall": "X", "level": 0.01, "side": "lower"}
    result, (tail, *_) = shown(NORMAL, estimate, samples=200_000)
    averaged = marks(tail)["the tail that is averaged"]
    assert max(averaged.x) == pytest.approx(stats.norm.ppf(0.01), abs=0.03)
    assert min(averaged.x) < result.estimate < max(averaged.x)
    assert tail.y.label == "probability of a smaller value"


def test_ordinary_draws_are_not_passed_off_as_those_given_a_condition():
    data = job(NORMAL, {"quantile": "X", "tail": 0.1, "given": "X > 1"}, samples=20_000)
    tail, *_ = charts_of_result(rarecast.estimate(data), rarecast.sample(data, 500))
    assert [mark.colour for mark in tail.marks] == ["answer", "ink", "event"]


def test_a_threshold_lies_between_ordinary_draws_and_those_in_the_event():
    model = {"N": law("poisson", mean=2), "X": law("exponential", rate=1, size="N"), "c": 4}
    result, (law_of_sum, items, *_) = shown(model, {"probability": "2 * c < sum(X)"})
    threshold, in_event = marks(law_of_sum)["sum(X) > 8"], marks(law_of_sum)["draws in the event"]
    assert threshold.shaded == (8, np.inf)
    claims = [draw["X"]["values"] for draw in result.scenarios.draws]
    assert list(in_event.x) == pytest.approx(list(map(sum, claims)))
    assert marks(law_of_sum)["ordinary draws"].y.sum() == pytest.approx(2)
    assert list(marks(items)["draws in the event"].y) == list(np.concatenate(claims))


def test_two_formulas_that_are_compared_are_a_scatter_across_the_diagonal():
    event = "load * span > sum([0.3, 0.5] * w)"
    result, (scatter, *_) = shown(BEAM, {"probability": event})
    ordinary, in_event, diagonal = scatter.marks
    draws = result.scenarios.draws
    assert list(in_event.y) == pytest.approx([2 * draw["load"] for draw in draws])
    assert list(in_event.x) == pytest.approx([np.dot([0.3, 0.5], draw["w"]) for draw in draws])
    assert (ordinary.x.mean(), ordinary.y.mean()) == pytest.approx((24, 20), abs=0.3)
    assert (type(diagonal), diagonal.is_shaded_above) == (Diagonal, True)


def test_a_side_is_worked_out_from_samples_only_if_it_reads_no_constant():
    def has_ordinary_draws(event):
        data = job(BEAM | {"e": 2.5}, {"probability": event}, samples=2000)
        scatter, *_ = charts_of_result(rarecast.estimate(data), rarecast.sample(data, 50))
        return "ordinary draws" in marks(scatter)

    assert has_ordinary_draws("2.5 * load > w[0]")
    assert not has_ordinary_draws("e * load > w[0]")


def test_two_thresholds_are_a_corner_of_a_scatter():
    _, (corner, *_) = shown(BEAM, {"probability": "load > 12 and w[1] <= 29"})
    assert (corner.x.label, corner.y.label) == ("load", "w[1]")
    assert rules(corner) == [("x", 12), ("y", 29)]


def test_ruin_shows_its_paths_and_then_how_it_was_found():
    ruin = {"probability": "min(R) <= 0"}
    result, charts = shown(RARE_RUIN, ruin, "splitting", 3e5, replications=3)
    paths, convergence, replications, levels = charts
    assert "1 in " in paths.notes[0]
    assert rules(paths) == [("y", 0)]
    ordinary, in_event = (paths_in(line) for line in paths.marks[:2])
    assert [path[:, 1].min() <= 0 for path in ordinary + in_event] == [False] * 30 + [True] * 5
    assert all(path[0].tolist() == [0, 100] and path[-1, 0] == 1 for path in ordinary + in_event)
    assert convergence.marks[0].y[-1] == result.estimate
    assert replications.title == "3 replications"
    assert levels.marks[0].y == [level.probability for level in result.levels]


@pytest.mark.parametrize(
    ("event", "subject", "levels"),
    [
        ("knocked_out", "W", [-1.5]),
        ("2 < max(W) or final(W) < -c", "W", [2, -1.5]),
        ("any(W > 2)", "W", [2]),
        ("max(abs(W)) > 2", "abs(W)", [2]),
        ("max(C.n) >= 4", "C.n", [4]),
    ],
)
def test_paths_in_the_event_pass_its_barrier(event, subject, levels):
    model = {"W": WALK, "C": CHAIN, "c": "3 / 2", "knocked_out": "min(W) < -c"}
    method = "zero_variance" if subject == "C.n" else "crude"
    _, (chart, *_) = shown(model, {"probability": event}, method, samples=500)
    assert (chart.y.label, rules(chart)) == (subject, [("y", level) for level in levels])
    for path in paths_in(marks(chart)["draws in the event"]):
        times, values = path.T
        assert any(values.min() <= level <= values.max() for level in levels)
        assert times[-1] <= 1 if subject == "C.n" else times[-1] == 2


def test_a_walk_with_no_end_is_drawn_up_to_its_barrier():
    steps = {"type": "discrete", "values": [-1, 1], "probabilities": [0.7, 0.3]}
    model = {"W": {"type": "random_walk", "increment": steps}}
    _, (chart, *_) = shown(model, {"probability": "max(W) >= 20"}, "tilting", samples=2000)
    assert rules(chart) == [("y", 20)]
    assert {path[-1, 1] for path in paths_in(marks(chart)["draws in the event"])} == {20}


@pytest.mark.parametrize(
    "event",
    ["max(W) - min(W) > 3", "2 * max(W) > 3", "mean(W) > 1", "max(W) > X", "max(X, final(W)) > 1"],
)
def test_what_is_no_constant_height_of_a_path_is_no_barrier(event):
    result, charts = shown({"W": WALK, **NORMAL}, {"probability": event}, samples=500)
    assert (result.outline.barriers, rules(by_title(charts)["Paths of W"])) == ([], [])


def test_a_long_path_is_thinned_and_keeps_its_extremes():
    model = {"W": law("brownian", horizon=1, steps=9000)}
    result, charts = shown(model, {"probability": "max(W) > 1"}, samples=100)
    drawn = paths_in(marks(charts[0])["draws in the event"])
    assert [path[:, 1].max() for path in drawn] == [max(d["W"]) for d in result.scenarios.draws]
    assert len(as_json(charts)) < 400_000


def test_the_parts_of_a_system_share_a_chart():
    model = {"a": law("bernoulli", p=0.1), "b": law("bernoulli", p=[0.1, 0.3])}
    result, (chart, *_) = shown(model, {"probability": "a and any(b)"})
    assert names(chart) == ["a", "b[0]", "b[1]"]
    assert list(chart.marks[-1].x) == pytest.approx([1, *result.scenarios.means["b"]])


def test_a_wide_vector_is_drawn_by_what_it_holds():
    model = {
        "D": law("bernoulli", p=0.02, size=500),
        "X": law("normal", size=1500),
        "W": law("brownian", horizon=1, steps=1500),
    }
    result, charts = shown(model, {"probability": "sum(D) + X[0] + final(W) > 15"}, samples=1000)
    titles = [chart.title for chart in charts[1:4]]
    assert titles == ["Running total of D", "Paths of W", "Draws of X, each sorted"]
    assert paths_in(charts[1].marks[-1])[-1][-1, 1] == sum(result.scenarios.draws[-1]["D"])
    assert "500 items from" in result._repr_html_()


def test_with_no_hit_a_bound_is_shown_and_never_a_zero():
    result, (curve,) = shown(NORMAL, {"survival": "X", "at": [0, 2, 9]})
    bound = marks(curve)["no hit: an upper bound"]
    assert (curve.y.is_log, *bound.x, *bound.y) == (True, 9, result.points[2].interval[1])
    result, (chart,) = shown(NORMAL, {"probability": "X > 9"})
    assert chart.title.endswith(f"is between 0 and {result.interval[1]:.3g}")
    assert "no_hits" in chart.notes[0]


def test_a_result_stored_without_its_question_is_still_drawn():
    result, _ = shown(RARE_RUIN, {"probability": "min(R) <= 80"})
    stored = result.model_dump_json(exclude={"question", "model", "outline", "name"})
    first, *_ = json.loads(as_json(charts_of_result(Result.model_validate_json(stored))))
    assert first["title"].startswith("The estimate is 0.0")
    assert [mark["name"] for mark in first["marks"]] == ["draws in the event"]
