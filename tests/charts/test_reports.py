"""The charts of several questions, of points, of explanations and of a chain's way."""

import json

import numpy as np
import pytest

from rarecast_spec.display.charts import as_json, charts_of_result
from rarecast_spec.results.result import NO_BOUND, Scenarios, TimedMove, Way
from tests.charts.reading import by_title, marks, names, paths_in
from tests.reports import HOSTILE, answer, parts, point, result, risk_report, sensitivity


@pytest.fixture(scope="module")
def report():
    return by_title(charts_of_result(risk_report()))


def test_a_level_is_drawn_at_the_period_of_its_nearer_tail(report):
    chart = report["var: the estimate"]
    upper, lower, missing = (marks(chart)[n] for n in ("upper tail", "lower tail", "not reached"))
    assert (*upper.x[:2], *upper.y[:2]) == pytest.approx([10, 100, 9, 18])
    assert (*lower.x, *lower.y) == pytest.approx([1000, 10, -3, 1])
    assert (chart.x.is_log, *missing.x) == (True, pytest.approx(1e12, rel=1e-3))


def test_bars_have_their_names_sizes_and_intervals(report):
    tornado = report["bust: elasticities"]
    rising, falling = tornado.marks
    assert names(tornado) == ["strength.mean", "load.sd", "shift"]
    assert (*falling.x, *rising.x, *falling.y, *rising.y) == (-25.2, 12.3, 0, 0, 1, 2)
    assert np.ravel(falling.interval) == pytest.approx([-27.72, -22.68])
    assert report["tvar: the largest contributions"].notes == ["The other 10 add 55 (28%)."]
    assert names(report["bust: design point 1: 80% of the probability"])[0] == "X[1] = -1.5"
    name = HOSTILE.replace("\x1b", " ")
    assert names(report[f"{name}: the estimate"]) == ["pump", name]


def test_an_open_end_is_marked_at_the_edge_and_does_not_set_the_scale():
    points = [point(0.1, 5.0), point(1e-280, 9.0, interval=(8, NO_BOUND))]
    (chart,) = json.loads(as_json(charts_of_result(result(points=points, points_at="tail"))))
    *_, dots, arrow = chart["marks"]
    top = chart["y"]["limits"][1]
    assert (arrow["name"], arrow["x"], arrow["y"]) == (
        "no upper bound",
        [1e280],
        [pytest.approx(top)],
    )
    assert top < 10
    assert dots["tips"][0] == "tail 1e-280\nestimate: 9\ninterval: 8 to no bound"


def test_each_question_gets_a_chart_before_any_gets_two():
    one = answer(3.0, contributions=parts(("a", 3)), sensitivities=[sensitivity("p", 1, 1)])
    listed, *others = charts_of_result(result(estimates={f"q{n}": one for n in range(20)}))
    assert (listed.title, len(listed.notes)) == ("The first 15 of 20 answers", 15)
    assert listed.notes[0] == "q0: the estimate is 3.000 (2.940 to 3.060)"
    assert [chart.title.split(":")[0] for chart in others] == [f"q{n}" for n in range(11)]
    assert others[-1].notes[-1] == "More are not drawn."


def test_a_chain_shows_its_moves_by_name_and_its_last_approach():
    times = [0, 10, 11, 81237.31, 81238.5, 81240.06]
    path = {"times": times, "states": {"n": [0, 1, 0, 1, 2, 3]}}
    moves = [TimedMove(time=t, move="fails", state={"n": n}) for n, t in enumerate(times[3:], 1)]
    way = Way(entry="C", share=0.9, start={"n": 0}, moves=moves)
    scenarios = Scenarios(draws=[{"C": path}], means={}, likeliest=way)
    paths, likeliest, approach = charts_of_result(result(1e-6, scenarios=scenarios))
    assert paths_in(paths.marks[0])[0][:3].tolist() == [[0, 0], [10, 0], [10, 1]]
    assert likeliest.title == "The likeliest way of C (90% of paths)"
    assert (likeliest.x.names[1], list(marks(likeliest))) == ("fails at 81237.31", ["n"])
    assert approach.x.limits == pytest.approx((-3.025, 0.275))
