"""The views of a job and of the list."""

import json
import os
import re
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from rarecast_spec.job import read_job
from rarecast_spec.parsing.yaml_text import read_yaml
from tests.exact import NORMAL
from tests.processes.markov.timed import disks
from tests.servers import ENDLESS, QUICK
from tests.service.page.steps import HOSTILE, finished, run

pytestmark = pytest.mark.slow


def test_an_example_runs_by_keyboard_and_its_copy_is_short(page, editor, server):
    page.get_by_label("example").select_option("structure.yaml")
    page.get_by_label("example").focus()
    for key in ("Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    record = finished(page, server)
    expect(page.locator("#figures")).to_contain_text("moment > strength * modulus")
    expect(page.locator("#odds")).to_contain_text("1 in ")
    expect(page.locator("#tables")).to_contain_text("strength")
    expect(page.locator("#cluster")).to_contain_text("2 workers")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download").click()
    assert json.loads(download.value.path().read_text()) == record["result"]

    page.get_by_role("button", name="Edit a copy").click()
    expect(editor).to_be_visible()
    copy = editor.input_value()
    assert read_job(read_yaml(copy)) == read_job(record["job"])
    assert copy.count("\n") < 15 and "  live: {type: gumbel, mean: 8, sd: 2}\n" in copy


def test_an_example_with_a_table_runs(page, editor, server):
    page.get_by_label("example").select_option("event-loss-table.yaml")
    model, _ = editor.input_value().split("\nestimate:")
    run(page, model + "\nestimate: {probability: sum(losses) > 50}\nstop: {samples: 5000}")
    finished(page, server)
    expect(page.locator("#tables")).to_contain_text(re.compile(r"lossescount [^[]*\d\[\d"))


def test_the_likeliest_way_is_listed_with_its_moves_as_text(page, editor):
    run(page, disks("<b>fails</b>"))
    expect(page.locator("#tables")).to_contain_text("The likeliest way of C")
    expect(page.locator("#tables")).to_contain_text(re.compile(r"[\d.]+<b>fails</b>n 3"))


def test_several_questions_are_shown_as_text_with_charts_that_give_values(page, editor, server):
    estimates = {
        "<b>bust</b>": {"probability": "X > 3"},
        "flood": {"quantile": "X", "return_period": [10, 1000]},
    }
    run(page, {"model": NORMAL, "estimates": estimates, "stop": {"relative_error": 0.05}})
    flood = finished(page, server)["result"]["estimates"]["flood"]["points"][1]["estimate"]
    expect(page).to_have_title("2 questions: <b>bust</b>, flood · Rarecast")
    expect(page.locator("#answers h2")).to_have_text(["The questions", "flood: by return period"])
    expect(page.locator("#answers")).to_contain_text(re.compile(r"<b>bust</b>0\.001"))
    expect(page.locator("#plot")).to_contain_text("<b>bust</b>")
    page.reload()
    chart = page.locator("#plot figure", has_text="return period").first
    chart.locator(".scatterlayer .point").last.hover(force=True)
    expect(chart.locator(".hoverlayer")).to_contain_text(re.compile(r"\d\.\d"))
    shown = re.findall(r"\d\.\d+", chart.locator(".hoverlayer").text_content())
    assert pytest.approx(flood, abs=0.05) in map(float, shown)


def test_failures_are_counted_and_shown(page, server, client):
    failing = QUICK | {"estimate": {"probability": "sqrt(X) > 1"}, "on_nan": "bound"}
    page.goto(f"{server.url}/#/jobs/{client.submit(failing).id}")
    expect(page.locator("#figures")).to_contain_text(re.compile(r"failed samples.*probability 0.5"))
    expect(page.locator("#answers")).to_contain_text("X = -")


def test_a_job_is_watched_cancelled_and_refined_to_a_percentage(page, editor, server):
    run(page, ENDLESS)
    expect(page.locator("#plot svg").first).to_be_visible()
    expect(page.locator("#name")).to_have_text("The mean of X^2")
    expect(page.locator("#figures")).not_to_have_text(page.locator("#figures").text_content())
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator("#state")).to_have_text("cancelled")
    for typed, complaint in (("half", "is not a number"), ("1,500", "two ways")):
        page.get_by_label("Refine to").fill(typed)
        page.keyboard.press("Enter")
        expect(page.locator("#notice")).to_contain_text(complaint)
    page.get_by_label("Refine to").fill("0,7 %")
    page.keyboard.press("Enter")
    assert finished(page, server)["job"]["stop"] == {"relative_error": 0.007}


def test_a_name_stays_text_in_the_list_the_job_and_what_is_copied(page, server, client):
    client.submit(QUICK | {"estimate": {"probability": "X > 1.25"}})
    result = client.submit(QUICK | {"name": HOSTILE}).result(60)
    page.goto(f"{server.url}/#/jobs")
    expect(page.get_by_role("link", name="The probability that X > 1.25")).to_be_visible()
    page.get_by_role("link", name=HOSTILE, exact=True).click()
    page.reload()
    expect(page.locator("#name")).to_have_text(HOSTILE)
    expect(page).to_have_title(f"{HOSTILE} · Rarecast")

    def copied_and_run(kind, *program):
        page.get_by_role("button", name=kind).click()
        line = [*program, "-c", page.locator("#copied").text_content()]
        env = os.environ | {"no_proxy": "*"}
        return subprocess.run(line, capture_output=True, text=True, env=env).stdout

    assert json.loads(copied_and_run("curl", "sh"))["job"]["name"] == HOSTILE
    assert copied_and_run("Python", sys.executable).startswith(f"{result.estimate} ")
