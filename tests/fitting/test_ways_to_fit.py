"""A fit from Python, a frame, the command line and HTTP, and how it is shown."""

import copy
import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import rarecast
from rarecast_spec.parsing.yaml_text import read_yaml
from tests.fitting.fitters import from_scipy, ranking
from tests.servers import command

pytestmark = pytest.mark.slow

LOSSES = from_scipy(stats.lognorm(1, scale=1000), 120).round(2) + 100
POLICIES = {
    "paid": [None, *np.minimum(LOSSES, 4000).tolist()],
    "floor": [0.0, *np.resize([0.0, 100.0], 120).tolist()],
    "closed": [True, *(LOSSES < 4000).tolist()],
}
FAMILIES = ["lognormal", "gamma"]


def titles(figure):
    return [axes.get_title() for axes in figure.axes]


def test_the_command_the_route_and_a_cluster_agree(tmp_path, server):
    (path := tmp_path / "claims.txt").write_text("\n".join(["$\\bad{$", *map(str, LOSSES)]))
    asked = {"families": ["gamma", "normal", "beta"], "bootstrap": 60}
    expected = rarecast.fit(LOSSES, **asked).model_dump(mode="json")
    assert server.http.post("/v1/fits", json=asked | {"values": LOSSES.tolist()}).json() == expected
    flags = "--family", "gamma,normal", "--family", "beta", "--bootstrap", 60
    done = command("fit", path, *flags, "--json", "--plot", tmp_path / "fit.svg")
    assert json.loads(done.stdout) == expected | {"column": "$\\bad{$"}
    assert "Q-Q" in (tmp_path / "fit.svg").read_text()
    assert server.http.post("/v1/fits", json={"values": [1, "2", 3]}).status_code == 422


def test_columns_by_row_are_the_same_from_a_file_a_frame_and_http(tmp_path, server):
    asked = {"families": FAMILIES, "return_periods": [10, 100], "per_year": 12}
    by_row = {"deductible": POLICIES["floor"], "observed": POLICIES["closed"]}
    body = asked | by_row | {"values": POLICIES["paid"]}
    expected = server.http.post("/v1/fits", json=body).json() | {"column": "paid"}
    assert (expected["n"], expected["skipped"]) == (120, 1)
    assert expected["censored"] == np.sum(LOSSES >= 4000)
    for frame in (pd.DataFrame(POLICIES), pl.DataFrame(POLICIES)):
        fits = rarecast.fit(frame, column="paid", deductible="floor", observed="closed", **asked)
        assert fits.model_dump(mode="json") == expected

    pd.DataFrame(POLICIES).to_csv(path := tmp_path / "policies.csv", na_rep="NA")
    flags = "--family lognormal,gamma --deductible floor --observed closed --per-year 12".split()
    flags += ["--return-periods", "10,100"]
    assert json.loads(command("fit", path, *flags, "--json").stdout) == expected
    lines = command("fit", path, *flags).stdout.splitlines()
    pasted = read_yaml("\n".join(line for line in lines if line.startswith("  X")))
    assert pasted == expected["recommended"]["uncertain"]
    assert "Return levels by lognormal" in lines

    picture = server.http.post("/v1/fits/plot", json=body)
    assert (picture.headers["content-type"], picture.content[:4]) == ("image/png", b"\x89PNG")


def test_a_bad_cell_is_named_by_its_row_of_the_file(tmp_path):
    (path := tmp_path / "lives.csv").write_text("hours,status\n10,1\n20,0\n35,2\n41,1\n")
    with pytest.raises(rarecast.InvalidJob, match="observed: row 4: must be 0 where"):
        rarecast.fit(path, observed="status")


def test_a_plot_has_return_levels_with_a_band_and_panels_for_the_threshold(tmp_path):
    fits = copy.deepcopy(ranking(LOSSES, families=FAMILIES, threshold=2000))
    figure = fits.plot(tmp_path / "fit.png")
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    assert {"Q-Q", "Return levels", "Mean excess, with its 95% band"} <= set(titles(figure))
    levels = figure.axes[titles(figure).index("Return levels")]
    assert [text.get_text() for text in levels.get_legend().texts] == ["95% band of spliced"]
    assert "Q-Q" in titles(fits.tail.fit.plot())


def test_a_plot_of_censored_rows_lies_on_the_diagonal():
    life, age = from_scipy(stats.weibull_min(2), (2, 3000))
    fits = ranking(np.minimum(life, age), observed=life <= age, families="weibull")
    figure = fits.recommended.plot()
    lines = figure.axes[titles(figure).index("P-P")].lines
    fitted, observed = max((line.get_data() for line in lines), key=lambda data: len(data[0]))
    assert len(fitted) > 50
    assert np.abs(fitted - observed).max() < 0.05


def test_a_plot_of_inspections_lies_on_the_diagonal():
    last_seen = np.minimum(from_scipy(stats.weibull_min(2, scale=9), 3000) // 2 * 2, 10)
    found_failed = np.where(last_seen < 10, last_seen + 2, np.nan)
    figure = ranking(last_seen, upper=found_failed, families="weibull").plot()
    fitted, observed = figure.axes[titles(figure).index("Q-Q")].lines[0].get_data()
    assert fitted == pytest.approx(observed, abs=0.3)


def test_a_report_read_back_from_json_is_equal_and_says_why_it_has_no_plot():
    fits = ranking(LOSSES, families=FAMILIES)
    again = rarecast.Fits.model_validate_json(fits.model_dump_json())
    assert again == fits
    with pytest.raises(rarecast.InvalidJob, match="needs the data"):
        again.plot()


def test_a_notebook_shows_a_short_table_in_which_text_stays_text():
    fits = ranking(pd.Series(LOSSES, name="<script>"), return_periods=100, per_year=12)
    page = fits._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
    assert f"Fits, by AIC (5 of {len(fits.fits)})" in page
    assert "Return levels by" in fits.recommended._repr_html_()
