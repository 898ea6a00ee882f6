"""Tables and matrices as entries of a model."""

import datetime
import re

import jsonschema_rs
import numpy as np
import pytest

import rarecast
from rarecast_spec import limits
from rarecast_spec.catalogue.table import name_in_formulas
from rarecast_spec.data import FileLayout
from rarecast_spec.display.wording import rows
from rarecast_spec.job import job_schema, read_job
from rarecast_spec.job.model import constants_of
from rarecast_spec.job.overrides import overridden
from rarecast_spec.job.paths import job_with
from rarecast_workers.model import Problem
from tests.exact import law


def job_of(formula, **entries):
    model = {"X": law("normal", size=3), **entries}
    return {"model": model, "estimate": {"mean": formula}, "stop": {"samples": 100}, "seed": 1}


def value_of(formula, **entries):
    job = read_job(job_of("X[0]", **entries))
    assert read_job(job.as_data()) == job
    return np.asarray(constants_of(job.model).read(formula).value).tolist()


def table(**columns):
    return law("table", columns=columns)


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("pd", "pd"),
        ("Exposure (EUR)", "Exposure_EUR"),
        ("loss given\ndefault", "loss_given_default"),
        ("from", "from_"),
        (2024, "_2024"),
        ("Fläche, m²", "Fläche_m2"),
        ("=1+1", "_1_1"),
    ],
)
def test_every_header_has_a_name_in_formulas(header, name):
    assert name_in_formulas(str(header)) == name
    assert value_of(f"t.{name}", t=law("table", columns={header: [4, 5]})) == [4, 5]


def test_columns_may_be_arrays_and_those_unread_may_hold_anything():
    columns = {
        "a": np.arange(3),
        "b": (True, False, np.float32(0.5)),
        "gaps": np.array([1, np.nan, np.inf]),
        "day": [datetime.date(2024, 1, 31), "soon", None],
    }
    assert value_of("t.a + t.b", t=table(**columns)) == [1, 1, 2.5]
    kept = read_job(job_of("X[0]", t=table(**columns))).as_data()["model"]["t"]["columns"]
    assert (kept["gaps"], kept["day"]) == ([1, None, "inf"], ["2024-01-31", "soon", None])


def test_a_list_of_lists_is_a_matrix_and_its_items_may_be_formulas():
    assert value_of("A @ [1, 10]", A=np.array([[1, 2], [3, 4]])) == [21, 43]
    assert value_of("A[1] * v", k=5, A=[[1, 2], [3, "2 * k"]], v=["k", 1]) == [15, 10]


@pytest.mark.parametrize(
    ("entry", "formula", "message"),
    [
        (table(pd=[1, "n/a", "x"]), "sum(t.pd)", "estimate.mean.*`t.pd`.*`n/a` in row 2"),
        (table(pd=[1, 2, None]), "sum(t.pd)", "`t.pd` is empty in row 3"),
        (table(pd=[1], exposure=[2]), "sum(t.exposures)", "did you mean `t.exposure`"),
        (table(pd=[1]), "sum(t)", "is a table.*`t.pd`"),
        (table(pd=[1, 2], lgd=[1, 2, 3]), "X[0]", "model.t.columns: `lgd` has 3 rows and `pd`"),
        (table(**{"a b": [1], "a-b": [2]}), "sum(t.a_b)", "`a b` or `a-b`"),
        (table(pd=[]), "X[0]", "model.t.columns.pd"),
        (table(pd=[[1]]), "X[0]", "model.t.columns.pd.*not a list"),
        (table(pd=[10**400]), "X[0]", "too large"),
        (table(pd=["\ud800"]), "X[0]", "Unicode"),
        (law("table", file="t.csv"), "X[0]", "model.t.file.*never by a server"),
        ([[1, 2], [3]], "X[0]", "model.t: row 1 has 1 items and row 0 has 2"),
        ([[1, 2], [3, None]], "X[0]", r"model.t\[1\]\[1\]: must be a number"),
        ([1, True], "X[0]", r"model.t\[1\]: must be a number"),
        ([1, float("nan")], "X[0]", r"model.t\[1\]: must be a finite number"),
        ([[0] * 2001] * 1000, "X[0]", "the limit is 2,000,000"),
    ],
)
def test_a_fault_is_named(entry, formula, message):
    with pytest.raises(rarecast.InvalidJob, match=message):
        read_job(job_of(formula, t=entry))


def test_a_table_past_the_limit_is_refused():
    column = np.zeros(limits.LIST_LENGTH)
    with pytest.raises(rarecast.InvalidJob, match="3,000,000 cells"):
        read_job(job_of("X[0]", t=table(a=column, b=column, c=column)))


def test_the_rest_of_a_model_takes_tables_and_matrices():
    data = job_of(
        "k * sum(t.a * Y) + A[0] @ X",
        k=2,
        t=table(a=[1, 2, 3], id=["u", "v", "w"]),
        A=[[1, 0, "k"]],
        Y=law("normal", mean="t.a", sd="1e-9 * k"),
    )
    draws = rarecast.sample(overridden(data, "model.t.columns.a[1]=7"), 1)
    assert set(draws) == {"X", "Y"}
    assert draws["Y"][0] == pytest.approx([1, 7, 3])
    parameters = Problem(read_job(data), {}).parameters
    assert parameters.values == {"k": 2}
    assert job_with(read_job(data), [(("model", "k"), 3)]).model["A"] == [[1, 0, 3]]
    rows = rarecast.compare(data, methods=["crude"], sweep={"model.k": [0.5, 2]})
    assert [row["estimate"] for row in rows] == pytest.approx([7, 28], abs=1)


@pytest.mark.parametrize(
    ("entry", "is_valid"),
    [
        (table(a=[1, "x", None, True]), True),
        (law("table", file="a.xlsx", **dict.fromkeys(FileLayout.model_fields, ",")), True),
        ([[1, 2], [3, "2 * 2"]], True),
        (law("table"), False),
        (table(a=[1]) | {"file": "a.csv"}, False),
    ],
)
def test_the_schema_takes_what_a_client_does(entry, is_valid):
    assert jsonschema_rs.is_valid(job_schema(), job_of("X[0]", t=entry)) == is_valid


def test_a_column_of_text_labels_the_items_of_scenarios():
    model = {
        "parts": table(kind=["a", "a", "b"], name=["fan", "$pump\x1b", "valve"], p=[0.1, 0.5, 0.2]),
        "down": law("bernoulli", p="parts.p"),
        "spares": law("poisson", mean="sum(parts.p)", size=3),
    }
    question = {"model": model, "estimate": {"probability": "sum(down) > sum(spares)"}, "seed": 1}
    result = rarecast.estimate(question | {"method": "crude"})
    assert result.scenarios.labels == {"down": ["fan", "$pump\x1b", "valve"]}
    assert re.search(
        r"down \(\$pump  [\d.]+, valve [\d.]+, fan ", dict(rows(result))["means in the event"]
    )
    ticks = [tick.get_text() for axes in result.plot().axes for tick in axes.get_yticklabels()]
    assert "down[valve]" in ticks
