"""Pictures and notebooks. What the charts hold is in `test_charts`."""

import io

import numpy as np
import pytest
from IPython.core.interactiveshell import InteractiveShell
from IPython.utils.capture import capture_output
from matplotlib import rc_context
from matplotlib.figure import Figure

import rarecast
from rarecast_spec.display.plots.results import picture_of
from tests.exact import NORMAL, RARE_RUIN, job
from tests.processes.catalogue import CASES
from tests.reports import HOSTILE, result, risk_report


def panels(figure):
    assert figure._repr_png_().startswith(b"\x89PNG")
    return {axes.get_title().replace("\n", " "): axes for axes in figure.axes}


def test_ruin_is_drawn_with_its_answer_its_paths_and_its_barrier(tmp_path):
    data = job(RARE_RUIN, {"probability": "min(R) <= 0"}, "tilting", relative_error=0.01)
    ruin = rarecast.estimate(data | {"name": "Ruin"})
    figure = ruin.plot(tmp_path / "ruin.pdf", samples=rarecast.sample(data, 7))
    assert isinstance(figure, Figure)
    assert (tmp_path / "ruin.pdf").read_bytes().startswith(b"%PDF")
    (title, paths), (_, convergence) = panels(figure).items()
    assert figure.get_suptitle() == "Ruin"
    assert title == f"The probability that min(R) <= 0 is {ruin.estimate:.3e}"
    _, in_event, barrier = paths.lines
    assert np.nanmin(in_event.get_ydata()) <= 0
    assert set(barrier.get_ydata()) == {0}
    assert convergence.lines[0].get_ydata()[-1] == ruin.estimate


@pytest.mark.parametrize("name", ["spatial", "varta", "gaussian copula", "to an arrival"])
def test_each_shape_of_entry_is_drawn(name):
    data = CASES[name].job({"probability": "Y > 1"}, "crude", samples=1000)
    figure = rarecast.estimate(data).plot(samples=rarecast.sample(data, 5))
    assert {axes.has_data() for axes in panels(figure).values()} == {True}


def test_a_users_text_is_drawn_as_it_was_written():
    figure = picture_of(risk_report())
    components = picture_of(
        None, {"C": [{"times": [0, 1], "states": {"_$x$": [1, 2], "y": [2, 3]}}]}
    )
    written = io.StringIO()
    with rc_context({"svg.fonttype": "none"}):
        for each in (figure, components):
            each.savefig(written, format="svg")
    shown = HOSTILE.replace("\x1b", " ").replace("<", "&lt;").replace(">", "&gt;")
    # As a row of the contributions, a row of the items, and a question.
    assert written.getvalue().count(f">{shown}") == 3
    assert ">_$x$<" in written.getvalue()


def test_one_column_has_the_same_charts_and_nothing_to_draw_is_said():
    assert (
        panels(picture_of(risk_report(), columns=1)).keys() == panels(risk_report().plot()).keys()
    )
    assert list(panels(result().plot())) == ["The estimate is not known"]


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
