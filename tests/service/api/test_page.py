"""The web page, in headless Chromium."""

import json
import os
import re
import shutil
import subprocess
import sys

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.exact import NORMAL
from tests.processes.markov.timed import disks
from tests.servers import ENDLESS, QUICK, serving

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not CHROMIUM and not os.environ.get("CI"),
        reason="the page's tests need `chromium` on the PATH",
    ),
]
NAME = "<script>window.ran = 1</script> it's $HOME"
expect.set_options(timeout=90_000)


@pytest.fixture(scope="module")
def browser():
    quiet = ["--disable-background-networking", "--disable-quic", "--disable-component-update"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=quiet)


@pytest.fixture
def page(browser):
    """On a phone's screen. It must raise no error, and ask nothing of any other address."""
    faults = []
    with browser.new_context(viewport={"width": 380, "height": 740}) as context:
        opened = context.new_page()
        opened.on("pageerror", lambda error: faults.append(error))
        opened.on("request", lambda r: "://127.0.0.1:" in r.url or faults.append(r.url))
        yield opened
        assert opened.evaluate("document.documentElement.scrollWidth") <= 380
    assert faults == []


def run(page, job):
    page.get_by_label("The job").fill(job if isinstance(job, str) else json.dumps(job))
    page.keyboard.press("Control+Enter")


def test_an_example_runs_by_keyboard_and_shows_how_it_happens(page, server):
    page.goto(server.url)
    page.get_by_label("example").select_option("structure.yaml")
    page.get_by_label("example").focus()
    for key in ("Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#state")).to_have_text("succeeded")
    expect(page.locator("#tables")).to_contain_text("strength")
    expect(page.locator("#plot")).to_have_js_property("naturalWidth", 672)
    expect(page.locator("#cluster")).to_contain_text("2 workers")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download").click()
    record = server.http.get(f"/v1/jobs/{page.url.split('/')[-1]}").json()
    assert json.loads(download.value.path().read_text()) == record["result"]


def test_an_example_with_a_table_runs_and_can_be_edited(page, server):
    page.goto(server.url)
    page.get_by_label("example").select_option("event-loss-table.yaml")
    model, _ = page.get_by_label("The job").input_value().split("\nestimate:")
    run(page, model + "\nestimate: {probability: sum(losses) > 50}\nstop: {samples: 5000}")
    expect(page.locator("#state")).to_have_text("succeeded")
    expect(page.locator("#tables")).to_contain_text(re.compile(r"lossescount [^[]*\d\[\d"))
    record = server.http.get(f"/v1/jobs/{page.url.split('/')[-1]}").json()
    page.get_by_role("button", name="Edit a copy").click()
    copy = page.get_by_label("The job").input_value()
    assert (json.loads(copy), copy.count("\n") < 100) == (record["job"], True)


def test_a_tables_labels_are_shown_as_text(page, server):
    page.goto(server.url)
    parts = "{type: table, columns: {name: [fan, <b>pump</b>], p: [0.1, 0.5]}}"
    model = f"model: {{parts: {parts}, down: {{type: bernoulli, p: parts.p}}}}"
    run(page, model + "\nestimate: {probability: any(down)}\nmethod: crude")
    expect(page.locator("#tables")).to_contain_text(re.compile(r"<b>pump</b> 0\.9\d*, fan 0\."))


def test_the_likeliest_way_is_listed_with_its_moves_as_text(page, server):
    page.goto(server.url)
    run(page, disks("<b>fails</b>"))
    expect(page.locator("#tables")).to_contain_text("The likeliest way of C")
    expect(page.locator("#tables")).to_contain_text(re.compile(r"\+ [\d.]+<b>fails</b>n 3"))


def test_several_questions_are_shown_as_text_and_can_be_refined(page, server):
    estimates = {
        "<b>bust</b>": {"probability": "X > 3"},
        "flood": {"quantile": "X", "return_period": [10, 1000]},
    }
    page.goto(server.url)
    run(page, {"model": NORMAL, "estimates": estimates, "stop": {"relative_error": 0.05}})
    expect(page.locator("#state")).to_have_text("succeeded")
    expect(page.locator("#estimate")).to_have_text("2 answers")
    expect(page.locator("#answers h2")).to_have_text(["The questions", "flood: by return period"])
    expect(page.locator("#answers")).to_contain_text(re.compile(r"<b>bust</b>0\.001"))
    expect(page.locator("#plot")).to_be_visible()
    first = page.url
    page.get_by_role("button", name="Refine").click()
    expect(page).not_to_have_url(first)
    expect(page.locator("#figures")).to_contain_text(re.compile(r"error(0\.|1|2%)[\d.%]* at worst"))


def test_failures_are_counted_and_shown(page, server, client):
    failing = QUICK | {"estimate": {"probability": "sqrt(X) > 1"}, "on_nan": "bound"}
    page.goto(f"{server.url}/#/jobs/{client.submit(failing).id}")
    expect(page.locator("#figures")).to_contain_text(re.compile(r"failed samples.*probability 0.5"))
    expect(page.locator("#answers")).to_contain_text("X = -")


def test_errors_name_their_fields(page, server):
    page.goto(server.url)
    run(page, "model: {X: {type: normal, sd: -1}}\nestimate: {mean: X}\nsede: 1")
    expect(page.locator("#faults code")).to_have_text(["sede", "model.X.sd"])


def test_a_job_is_watched_cancelled_and_refined(page, server):
    page.goto(server.url)
    run(page, ENDLESS)
    expect(page.locator("#plot")).to_be_visible()
    expect(page.locator("#figures")).not_to_have_text(page.locator("#figures").text_content())
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator("#state")).to_have_text("cancelled")
    page.get_by_label("Refine to").fill("0.001")
    page.keyboard.press("Enter")
    expect(page.locator("#state")).to_have_text("succeeded")


def test_a_name_stays_text_in_the_list_the_job_and_what_is_copied(page, server, client):
    result = client.submit(QUICK | {"name": NAME}).result(60)
    page.goto(f"{server.url}/#/jobs")
    page.get_by_role("link", name=NAME).click()
    page.reload()
    expect(page.locator("#name")).to_have_text(NAME)
    assert page.evaluate("window.ran") is None

    def copied_and_run(kind, *program):
        page.get_by_role("button", name=kind).click()
        line = [*program, "-c", page.locator("#copied").text_content()]
        env = os.environ | {"no_proxy": "*"}
        return subprocess.run(line, capture_output=True, text=True, env=env).stdout

    assert json.loads(copied_and_run("curl", "sh"))["job"]["name"] == NAME
    assert copied_and_run("Python", sys.executable).startswith(f"{result.estimate} ")


def test_it_asks_for_the_token(page, tmp_path):
    with serving(tmp_path, workers=1, token="s3cret") as server:
        assert httpx.get(f"{server.url}/page/jobs/a/tables", trust_env=False).status_code == 401
        page.goto(server.url)
        for token, shown in (("wrong", "#notice"), ("s3cret", "#editor")):
            page.get_by_label("Token").fill(token)
            page.keyboard.press("Enter")
            expect(page.locator(shown)).to_be_visible()
        expect(page.locator("#cluster")).to_have_text(re.compile("running"))


def test_the_apis_own_page_loads_nothing_from_elsewhere(page, server):
    page.goto(f"{server.url}/docs")
    expect(page.get_by_text("Submit Job")).to_be_visible()
    page.goto(server.url)
