"""The likeliest way into an event, as text and as a plot."""

import pytest

import rarecast
from rarecast._cli import display
from rarecast_spec.display.wording import brief, rows
from rarecast_spec.results.result import Scenarios, TimedMove, Way
from tests.exact import NORMAL, job
from tests.processes.markov.timed import disks

NAME = "<b>$\\x$ [red]\x1b[2J\nx"
SHOWN = "<b>$\\x$ [red] [2J x"


def result_with(times, names):
    """Each move adds 1 to n, after a detour long before."""
    states = [{"n": n + 1, "spare": 2} for n in range(len(times))]
    moves = [
        TimedMove(time=time, move=name, state=state)
        for time, name, state in zip(times, names, states, strict=True)
    ]
    path = {
        "times": [0, 10, 12, *times],
        "moves": ["start", names[0], "repair", *names],
        "states": {"n": [0, 1, *range(len(times) + 1)], "spare": [2] * (len(times) + 3)},
    }
    way = Way(entry="C", share=0.9, start={"n": 0, "spare": 2}, moves=moves)
    scenarios = Scenarios(draws=[{"C": path}], means={}, likeliest=way)
    result = rarecast.estimate(job(NORMAL, {"mean": "X"}, samples=100))
    return result.model_copy(update={"scenarios": scenarios})


def moves_in(result):
    return [(time.strip(), text) for time, text in rows(result) if time.startswith(" ")]


@pytest.fixture(scope="module")
def late_failure():
    return result_with([81234.56, 81236.06, 81237.31], ["first", "second", NAME])


def test_each_move_has_its_time_and_what_it_changed(late_failure):
    assert moves_in(late_failure) == [
        ("at 81234.56", "first: n 1"),
        ("at 81236.06", "second: n 2"),
        ("at 81237.31", f"{SHOWN}: n 3"),
    ]
    assert dict(rows(late_failure))["likeliest way"].startswith("C from n 0, spare 2; 90% ")


def test_a_name_stays_text(late_failure, capsys):
    display.print_result(late_failure, None)
    assert SHOWN in capsys.readouterr().out
    assert "&lt;b&gt;$" in late_failure._repr_html_()
    assert SHOWN in brief([NAME])


def test_a_long_way_joins_its_repeats_or_loses_its_middle():
    times = list(range(20, 60))
    assert moves_in(result_with(times, ["up"] * 40)) == [("at 59", "up (40 times): n 40")]
    varied = moves_in(result_with(times, ["left", "right"] * 20))
    assert (len(varied), varied[6], varied[-1]) == (
        13,
        ("...", "40 moves in all"),
        ("at 59", "right: n 40"),
    )


def test_the_plot_names_the_moves_and_shows_the_last_approach(late_failure):
    figure = late_failure.plot()
    assert figure.png()
    shown = {axes.get_title(): axes for axes in figure.axes}
    way = shown["The likeliest way of C (90% of paths)"]
    assert way.get_xticklabels()[0].get_text() == f"{SHOWN} at 81237.31"
    assert [line.get_label() for line in way.lines] == ["n"]
    assert shown["The last approach of C"].get_xlim() == pytest.approx((-3.025, 0.275))
    assert figure.axes[0].lines[0].get_xydata()[:3].tolist() == [[0, 0], [10, 0], [10, 1]]


@pytest.mark.slow
def test_a_chains_own_result_shows_its_way():
    data = disks("a disk fails")
    result = rarecast.estimate(data)
    assert [text for _, text in moves_in(result)] == [f"a disk fails: n {n}" for n in (1, 2, 3)]
    assert result.plot(samples=rarecast.sample(data, 5)).png()
