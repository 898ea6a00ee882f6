"""One job for each value of a field, and their curve."""

import pytest
from playwright.sync_api import expect
from scipy.stats import norm

from tests.service.page.steps import HOSTILE

pytestmark = pytest.mark.slow

JOB = f"""\
name: {HOSTILE}
model:
  X: {{type: normal}}
  limit: 1
estimate: {{probability: X > limit}}
method: crude
stop: {{samples: 100000}}
"""


def start(page, field, values):
    page.get_by_role("tab", name="Sweep").click()
    page.get_by_label("Field to vary").fill(field)
    page.get_by_label("Its values").fill(values)
    page.keyboard.press("Enter")


def test_a_sweep_shares_one_seed_and_has_an_address(page, editor, server, new_tab):
    editor.fill(JOB)
    start(page, "model.limit", "50%, 1, 2")
    expect(page.locator("#sweep-progress")).to_have_text("3 jobs ended")

    other = new_tab()
    other.goto(page.url)
    expect(other.locator("#sweep-name")).to_have_text(f"{HOSTILE}, by model.limit")
    expect(other.locator("#sweep-table a")).to_have_text(["50%", "1", "2"])
    ids = other.locator("#sweep-table a").evaluate_all("all => all.map(a => a.hash.slice(7))")
    results = [server.http.get(f"/v1/jobs/{id}").json()["result"] for id in ids]
    assert len({result["seed"] for result in results}) == 1
    # The seed is drawn afresh, and six errors are passed once in 500 million times.
    for result, limit in zip(results, (0.5, 1, 2), strict=True):
        assert abs(result["estimate"] - norm.sf(limit)) < 6 * result["std_error"]
    curves = other.locator("#sweep-charts .js-plotly-plot").first.evaluate(
        "chart => chart.data.map(({x, y}) => [x, y])"
    )
    assert [[0.5, 1, 2], pytest.approx([r["estimate"] for r in results], rel=1e-4)] in curves


def test_a_sweep_with_a_fault_starts_no_job(page, editor, server):
    editor.fill(JOB)
    before = server.http.get("/v1/jobs?limit=1").json()["items"]
    for field, values, complaint in (
        ("model.limt", "1, 2", "did you mean limit?"),
        ("model.X.sd", "1, -1", "with -1, model.X.sd: must be greater than 0"),
        ("model.limit", "1,000, 2,000", "1000"),
        ("model.limit", "1 2 3", "with commas"),
    ):
        start(page, field, values)
        expect(page.locator("#sweep-faults")).to_contain_text(complaint)
    after = server.http.get("/v1/jobs?limit=1").json()["items"]
    assert [each["id"] for each in after] == [each["id"] for each in before]
