"""Plots and notebooks."""

import pytest
from IPython.core.interactiveshell import InteractiveShell
from IPython.utils.capture import capture_output

import rarecast
from tests.exact import NORMAL, RARE_RUIN, job, law
from tests.processes.catalogue import CASES


def panels(figure):
    assert figure._repr_png_().startswith(b"\x89PNG")
    return {axes.get_title(): axes for axes in figure.axes}


@pytest.mark.slow
def test_ruin_shows_its_convergence_levels_replications_and_paths():
    data = job(RARE_RUIN, {"probability": "min(R) <= 0"}, "splitting", samples=2e6)
    result = rarecast.estimate(data | {"replications": 3})
    shown = panels(result.plot(samples=rarecast.sample(data, 7)))
    assert len(shown) == 5
    assert shown["The estimate and its 95% interval"].lines[0].get_ydata()[-1] == result.estimate
    heights = [bar.get_height() for bar in shown["Each level, given the one before"].patches]
    assert heights == [level.probability for level in result.levels]
    paths = [line.get_xydata() for line in shown["Draws of R"].lines if len(line.get_xdata())]
    assert [path[:, 1].min() <= 0 for path in paths] == [False] * 7 + [True] * 5
    assert all(path[0].tolist() == [0, 100] and path[-1, 0] == 1 for path in paths)


@pytest.mark.slow
def test_a_curve_is_on_a_log_scale_and_shows_a_bound_where_nothing_hit(tmp_path):
    result = rarecast.estimate(job(NORMAL, {"survival": "X", "at": [0, 2, 9]}, samples=1e4))
    curve = panels(result.plot(tmp_path / "curve.pdf"))["The curve and its intervals"]
    assert curve.get_yscale() == "log"
    assert curve.lines[-1].get_xydata().tolist() == [[9, result.points[2].interval[1]]]
    assert (tmp_path / "curve.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("name", ["spatial", "varta", "gaussian copula", "to an arrival"])
def test_each_shape_of_entry_is_drawn(name):
    data = CASES[name].job({"probability": "Y > 1"}, "crude", samples=1000)
    figure = rarecast.estimate(data).plot(samples=rarecast.sample(data, 5))
    assert [axes.has_data() for axes in panels(figure).values()] == [True, True]


def test_a_notebook_shows_a_bar_and_then_a_table():
    shell = InteractiveShell.instance()
    shell.kernel = object()
    try:
        with capture_output() as captured:
            data = job(NORMAL, {"mean": "X"}, relative_error=1e-9, seconds=0.6)
            result = rarecast.estimate(data)
    finally:
        InteractiveShell.clear_instance()
    first, *_, last = (each.data["text/html"] for each in captured.outputs)
    assert (first.startswith("<progress"), last) == (True, "")
    table = result.model_copy(update={"reason": "<b>"})._repr_html_()
    assert all(text in table for text in ("95% interval", "precision_not_reached", "&lt;b&gt;"))


def shown_for(model, event):
    data = job(model, {"probability": event}, "crude", samples=4000)
    result = rarecast.estimate(data)
    return result, panels(result.plot(samples=rarecast.sample(data, 8)))


def test_the_parts_of_a_system_share_a_panel():
    model = {"a": law("bernoulli", p=0.1), "b": law("bernoulli", p=[0.1, 0.3])}
    result, shown = shown_for(model, "a and any(b)")
    axes = shown["How often each is 1"]
    assert [tick.get_text() for tick in axes.get_yticklabels()] == ["a", "b[0]", "b[1]"]
    assert list(axes.lines[-1].get_xdata()) == pytest.approx([1, *result.scenarios.means["b"]])


def test_a_wide_vector_is_drawn_by_what_it_holds():
    model = {
        "D": law("bernoulli", p=0.02, size=500),
        "X": law("normal", size=1500),
        "W": law("brownian", horizon=1, steps=1500),
    }
    result, shown = shown_for(model, "sum(D) + X[0] + final(W) > 15")
    assert list(shown)[1:] == ["Running total of D", "Draws of W", "Draws of X, each sorted"]
    assert shown["Running total of D"].lines[-2].get_ydata()[-1] == sum(
        result.scenarios.draws[-1]["D"]
    )
    assert "500 items from" in result._repr_html_()


def test_a_vector_of_random_length_is_drawn_item_by_item():
    model = {"N": law("poisson", mean=1), "X": law("normal", size="N")}
    result, shown = shown_for(model, "sum(X) > 2")
    dots = shown["Draws of X"].lines[-2]
    assert list(dots.get_ydata()) == result.scenarios.draws[-1]["X"]["values"]
    assert dots.get_linestyle() == "None"
