"""A result as one tidy table."""

import csv
import json

import pytest

import rarecast
from rarecast._csv import write_csv
from rarecast_spec.display.plots import check_path
from rarecast_spec.display.rows import COLUMNS, DETAIL_COLUMNS, PLACE_COLUMNS, rows_of
from tests.reports import HOSTILE, parts, point, result, risk_report
from tests.servers import ENDLESS, QUICK, command


def read(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_every_number_has_a_row_with_all_its_digits(tmp_path):
    report = risk_report()
    write_csv(tmp_path / "rows.csv", COLUMNS, rows_of(report))
    rows = read(tmp_path / "rows.csv")
    kinds = [row["kind"] for row in rows]
    counts = {"answer": 9, "contribution": 22, "sensitivity": 3, "design_point": 3}
    assert {kind: kinds.count(kind) for kind in kinds} == counts
    assert (float(rows[4]["at"]), rows[4]["estimate"]) == (1 - 1e-12, "")
    by_part = {row["part"]: row for row in rows}
    assert (by_part["hedge"]["estimate"], by_part["hedge"]["share"]) == ("-110.0", "-0.55")
    assert by_part[f"'{HOSTILE}"]["question"] == "tvar"
    row, expected = by_part["load.sd"], report.estimates["bust"].sensitivities[0]
    assert (float(row["low"]), float(row["high"])) == expected.interval
    assert (row["elasticity"], row["warnings"]) == ("12.3", "few_hits")
    variable = [by_part["X[1]"][key] for key in ("region", "estimate", "importance_factor")]
    assert variable == ["1", "-1.5", "0.6"]


def test_a_points_parts_say_which_point_and_are_shares_of_it():
    points = [point(at, total, contributions=parts(("a", 1))) for at, total in ((10, 2), (50, 4))]
    rows = rows_of(result(points=points, points_at="return_period"))
    assert [(row["at"], row["share"]) for row in rows if row["part"]] == [(10, 0.5), (50, 0.25)]


def test_any_text_is_one_cell_and_no_formula(tmp_path):
    plain, risky = ['a,"b"\r\nc', "x;=1", "é"], ["-1+1", "\n=1", "\tx", "\uff1d1", "@a"]
    texts = [*plain, *risky, "\ud800"]
    write_csv(tmp_path / "rows.csv", ["=t"], ({"=t": text} for text in texts))
    cells = [row["'=t"] for row in read(tmp_path / "rows.csv")]
    assert cells == [*plain, *(f"'{text}" for text in risky), "\\ud800"]
    assert b'"x;=1"' in (tmp_path / "rows.csv").read_bytes()


def test_no_column_that_compare_adds_can_be_a_swept_field():
    assert not {*PLACE_COLUMNS, *DETAIL_COLUMNS} & rarecast.Job.model_fields.keys()


@pytest.mark.parametrize("name", ["", "missing/rows.csv", "x" * 300])
def test_a_path_that_cannot_be_written_is_refused(name, tmp_path):
    with pytest.raises(rarecast.InvalidJob, match="csv"):
        check_path(tmp_path / name, "csv")


@pytest.mark.slow
def test_run_checks_the_path_first_and_writes_a_plain_estimate(server, tmp_path):
    refused = command("run", "-", "--csv", tmp_path, input=json.dumps(ENDLESS))
    assert (refused.returncode, "is a folder" in refused.stderr) == (2, True)
    flags = "--json", "--csv", tmp_path / "rows.csv", "--server", server.url
    printed = json.loads(command("run", "-", *flags, input=json.dumps(QUICK)).stdout)
    (row,) = read(tmp_path / "rows.csv")
    assert [float(row[key]) for key in ("estimate", "low", "high")] == [
        printed["estimate"],
        *printed["interval"],
    ]
