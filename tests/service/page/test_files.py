"""Tables and data that are uploaded, and what they put into the job."""

import base64
import io
import re

import numpy as np
import openpyxl
import pytest
from playwright.sync_api import expect

import rarecast
from rarecast_spec.parsing.yaml_text import read_yaml
from tests.service.page.steps import HOSTILE, finished, run, upload

pytestmark = pytest.mark.slow

JOB = """\
# Mine.
model:
    down: {type: bernoulli, p: parts.p}  # Each part.
estimate: {probability: any(down)}
method: crude
"""
CLAIMS = np.random.default_rng(1).lognormal(1, 0.5, 150).round(3).tolist()


def test_a_table_goes_into_the_job_as_typed_and_its_labels_stay_text(page, editor, server):
    editor.fill(JOB)
    upload(page, "Table", "parts.csv", f"name;p\nfan, left;0,1\n{HOSTILE[:30]};0,5\n")
    expect(page.locator("#table-rows")).to_contain_text("<script>")
    page.get_by_role("button", name="Add the table").click()
    text = editor.input_value()
    assert text.startswith(JOB[: JOB.index("estimate")] + "    parts:")
    page.keyboard.press("Control+z")
    expect(editor).to_have_value(JOB)
    run(page, text)
    columns = finished(page, server)["job"]["model"]["parts"]["columns"]
    assert columns == {"name": ["fan, left", HOSTILE[:30]], "p": [0.1, 0.5]}
    expect(page.locator("#tables")).to_contain_text(re.compile(r"<script>.* 0\.9\d*, fan, left 0"))


def test_a_long_table_stays_beside_the_draft_through_a_reload_and_a_copy(page, editor, server):
    rates = [n / 2**20 for n in range(1, 1201)]
    editor.fill(
        '{"model": {"N": {"type": "poisson", "mean": "sum(book.rate)"}},\n'
        '"estimate": {"mean": "N"}}'
    )
    upload(page, "Table", "book.csv", "\n".join(map(str, ["rate", *rates])))
    page.get_by_role("button", name="Add the table").click()
    expect(page.locator("#draft:not(.unchecked) #verdict")).to_have_text("No errors found")
    page.reload()
    assert len(editor.input_value()) < 200
    page.get_by_role("button", name="Run").click()
    job = finished(page, server)["job"]
    assert job["model"]["book"]["columns"] == {"rate": rates}

    page.get_by_role("button", name="Edit a copy").click()
    expect(editor).to_have_value(re.compile(r"book: \{type: table, file: book\}"))
    page.get_by_role("button", name="Run").click()
    assert finished(page, server)["job"] == job


def test_a_workbook_with_two_sheets_asks_which(page, editor):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for sheet, header in ((book.active, "old"), (book.create_sheet("Later"), "new")):
        for row in ([header, "cost"], [1.5, 7], [2.5, 9]):
            sheet.append(row)
    book.save(saved)
    upload(page, "Table", "Two years.xlsx", saved.getvalue())
    expect(page.locator("#table-faults")).to_contain_text("name one with the sheet box")
    page.get_by_role("textbox", name="Sheet").fill("Later")
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Add the table").click()
    added = read_yaml(editor.input_value())["model"]["Two_years"]
    assert added == {"type": "table", "columns": {"new": [1.5, 2.5], "cost": [7, 9]}}


def test_a_fit_is_the_librarys_and_goes_into_the_job(page, editor, server):
    fits = rarecast.fit(CLAIMS, families=["lognormal", "normal"], limit=6, bootstrap=0)
    editor.fill("model:\n  claim: 1\nestimate: {probability: claim > 5}\n")
    rows = (f"{7 * n % 13},{claim}" for n, claim in enumerate(CLAIMS))
    upload(page, "Fit", "claims.csv", "\n".join(["age,<b>paid</b>", *rows]))
    page.get_by_role("button", name="Fit the data").click()
    expect(page.locator("#fit-faults")).to_contain_text("several columns of numbers")

    page.locator("#fit-form [name=column]").select_option("<b>paid</b>")
    for summary, box, text in (
        ("Return levels", "Only these families", "lognormal, normal"),
        ("Values that are censored", "Limit:", "6"),
    ):
        page.locator("summary", has_text=summary).click()
        page.get_by_label(box).fill(text)
    page.keyboard.press("Enter")
    heading = f"150 values of <b>paid</b>, {fits.censored} censored"
    expect(page.locator("#fit-heading")).to_have_text(heading)
    expect(page.locator("#fit-ranking td:first-child")).to_have_text(["lognormal", "normal"])
    page.locator("#fit-law").select_option("normal")
    expect(page.locator("#law-warnings")).to_contain_text(fits.fits[1].warnings[0].code)
    page.locator("#fit-law").select_option(index=0)

    page.locator("#fit-name").fill("claim")
    page.get_by_role("button", name="Replace claim").click()
    pasted, fitted = read_yaml(editor.input_value())["model"]["claim"], fits.fits[0].distribution
    assert pasted.pop("type") == fitted.pop("type")
    assert pasted == pytest.approx(fitted, rel=1e-9)
    page.get_by_label("With the uncertainty").check()
    page.get_by_role("button", name="Replace claim").click()
    page.get_by_role("button", name="Run").click()
    model = finished(page, server)["job"]["model"]
    assert model.keys() == fits.recommended.uncertain_as("claim").keys()


def test_any_column_that_may_be_numbers_is_read_so_or_says_why_not(server):
    def read(*lines, **layout):
        content = base64.b64encode("\n".join(lines).encode()).decode()
        file = {"name": "a.csv", "content": content, "layout": layout}
        table = server.http.post("/page/files/table", json=file).json()
        warned = " ".join(warning["message"] for warning in table["warnings"])
        return read_yaml(table["entry"]["flow"])["columns"], warned

    columns, warned = read("code,is_open,p", "007,TRUE,0.5", "012,FALSE,#DIV/0!", "013,TRUE,0.2")
    assert (columns["code"], columns["is_open"]) == (["007", "012", "013"], [1, 0, 1])
    assert "`p` has the text `#DIV/0!` in row 2" in warned

    ambiguous = ("name\tcost", "a\t1,234", "b\t2,500")
    columns, warned = read(*ambiguous)
    assert (columns["cost"], "the decimal box" in warned) == (["1,234", "2,500"], True)
    assert read(*ambiguous, decimal=".") == ({"name": ["a", "b"], "cost": [1234, 2500]}, "")
