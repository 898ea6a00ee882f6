"""Comparisons of methods, and sweeps of a field."""

import csv
import json

import numpy as np
import pytest
from scipy import stats

import rarecast
from rarecast_spec.display.comparisons import lines_of
from rarecast_spec.display.plots.comparisons import picture_of
from rarecast_spec.display.text import joined
from tests import reports
from tests.client.test_plots import panels
from tests.exact import NORMAL, job, law
from tests.servers import command

RARE = job(NORMAL, {"probability": "X > 3"}, "splitting", relative_error=0.05)


def test_methods_are_compared_and_one_that_cannot_serve_says_why():
    rows = rarecast.compare(RARE, methods=["crude", law("importance", shift=3), "metropolis"])
    for row in rows[:2]:
        assert abs(row["estimate"] - stats.norm.sf(3)) < 4 * row["std_error"] < 0.0003
        assert row["efficiency"] == pytest.approx(
            1 / row["relative_error"] ** 2 / row["cpu_seconds"]
        )
    assert (rows[2]["estimate"], "density" in rows[2]["error"]) == (None, True)
    (keys,) = {" ".join(row) for row in rows}
    assert keys == (
        "run method estimate std_error relative_error samples cpu_seconds low high efficiency "
        "warnings error"
    )


def test_a_curve_has_a_row_for_each_run_and_point_and_a_line_for_each_run():
    curve = job(NORMAL, {"survival": "X", "at": [2, 0]}, samples=1e4)
    rows = rarecast.compare(curve, methods=["metropolis", "crude"])
    assert [(row["run"], row["at"], bool(row["error"])) for row in rows] == [
        ("metropolis", None, True),
        ("crude", 2, False),
        ("crude", 0, False),
    ]
    assert len({tuple(row) for row in rows}) == 1
    assert abs(rows[1]["estimate"] - stats.norm.sf(2)) < 4 * rows[1]["std_error"] < 0.01
    line, _ = panels(picture_of(rows, None))["The estimate"].lines
    assert line.get_xydata().tolist() == [[0, rows[2]["estimate"]], [2, rows[1]["estimate"]]]


def test_a_sweep_of_an_entry_that_the_model_lacks_is_refused():
    job = {"model": {"limit": 3, "X": {"type": "normal"}}, "estimate": {"probability": "X > limit"}}
    with pytest.raises(rarecast.InvalidJob, match="did you mean `limit`"):
        rarecast.compare(job, sweep={"model.limt": [1, 2]})


def test_the_runs_of_the_weightiest_parts_are_side_by_side_though_names_repeat(monkeypatch):
    loans = reports.parts(*((f"loan {n}", 1) for n in range(500)), ("$_{$", 70), ("$_{$", -90))
    allocation = reports.result(480.0, contributions=loans)
    monkeypatch.setattr("rarecast_workers.execution.run", lambda *_, **__: allocation)
    rows = rarecast.compare(RARE, sweep={"seed": [1, 2]})
    assert (len(rows), rows[-1]["efficiency"]) == (2 * 503, pytest.approx(1 / 0.05**2 / 2))
    title, *_, first, second, third, fourth = joined(lines_of(rows)).splitlines()
    assert title.startswith("60 of 503 numbers")
    assert [line.split()[-5:-3] for line in (first, second, third, fourth)] == [
        [f"seed={seed}", value] for value in ("70.0", "-90.0") for seed in (1, 2)
    ]
    headings = [axes.get_title() for axes in picture_of(rows, None).axes[::3]]
    assert (headings[0], headings[-2:]) == ("The estimate", ["contribution of $_{$"] * 2)


@pytest.mark.slow
def test_a_sweep_on_a_cluster_has_the_digits_of_single_runs(tmp_path):
    flags = "--sweep", "method.keep=0.5,0.9", "--workers", 2, "--plot", tmp_path / "sweep.svg"
    rows = json.loads(command("compare", "-", *flags, "--json", input=json.dumps(RARE)).stdout)
    for row, keep in zip(rows, (0.5, 0.9), strict=True):
        alone = rarecast.estimate(RARE | {"method": law("splitting", keep=keep)})
        assert (row["method.keep"], row["estimate"]) == (keep, alone.estimate)
    assert "Efficiency" in (tmp_path / "sweep.svg").read_text()


def test_text_in_a_table_cannot_become_a_formula(tmp_path):
    sweep = {"name": ["=1+1", " @x"], "model.X.mean": np.array([-1.0])}
    rarecast.compare(RARE | {"method": "tilting"}, sweep=sweep, csv=tmp_path / "rows.csv")
    rows = list(csv.DictReader((tmp_path / "rows.csv").read_text().splitlines()))
    assert [(row["name"], row["model.X.mean"]) for row in rows] == [
        ("'=1+1", "-1.0"),
        ("' @x", "-1.0"),
    ]


@pytest.mark.parametrize(
    "settings",
    [{}, {"methods": "crude"}, {"sweep": {"seed": []}}, {"methods": ["crude"], "csv": "no/x"}],
)
def test_a_comparison_of_nothing_is_refused(settings):
    with pytest.raises(rarecast.InvalidJob):
        rarecast.compare(RARE, **settings)


def test_each_question_point_and_part_has_its_own_rows(tmp_path):
    estimates = {
        "var": {"quantile": "X + Y", "level": [0.9, 0.99]},
        "tvar": {
            "expected_shortfall": "X + Y",
            "level": 0.9,
            "contributions": {"=x": "X", "y": "Y"},
        },
    }
    model = NORMAL | {"Y": law("normal", sd=2)}
    data = {"model": model, "estimates": estimates, "stop": {"samples": 2e4}, "seed": 1}
    rows = rarecast.compare(data, methods=["crude"], csv=tmp_path / "rows.csv")
    written = csv.DictReader((tmp_path / "rows.csv").read_text().splitlines())
    assert [(row["question"], row["at"], row["part"]) for row in written] == [
        *(("var", "0.9", ""), ("var", "0.99", "")),
        *(("tvar", "", ""), ("tvar", "", "'=x"), ("tvar", "", "y")),
    ]
    # Each part of a sum of independent normals has its share of the variance.
    assert [row["share"] for row in rows[-2:]] == pytest.approx([0.2, 0.8], abs=0.03)
