"""The page's `charts.js`, in headless Chromium, from a real server."""

import json
import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from rarecast_spec.display.charts import as_json, charts_of_result
from rarecast_spec.display.charts.chart import Axis, Chart, Points, rows
from tests.reports import point, result, risk_report

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not CHROMIUM and not os.environ.get("CI"),
        reason="the page's tests need `chromium` on the PATH",
    ),
]
NAME = "<b>x</b><a href='/y'>%{x}$a$ &lt;"
BARE_PAGE = '<!doctype html><meta charset="utf-8"><div id="own"></div>'
DRAW = """async (charts) => {
  const { drawCharts } = await import("./static/charts.js");
  await drawCharts(document.querySelector("#own"), JSON.parse(charts));
}"""
expect.set_options(timeout=90_000)


@pytest.fixture(scope="module")
def page(server):
    """On a phone's screen. It must raise no error, and ask nothing of any other address."""
    faults = []
    quiet = ["--disable-background-networking", "--disable-quic", "--disable-component-update"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=quiet)
        opened = browser.new_page(viewport={"width": 380, "height": 740})
        # The service's own headers stay, so its policy for scripts and styles holds.
        opened.route(f"{server.url}/", lambda to: to.fulfill(response=to.fetch(), body=BARE_PAGE))
        opened.goto(server.url)
        opened.on("pageerror", lambda error: faults.append(error))
        opened.on("console", lambda said: "Security Policy" in said.text and faults.append(said))
        opened.on("request", lambda r: r.url.startswith(server.url) or faults.append(r.url))
        yield opened
    assert faults == []


def draw(page, charts):
    page.evaluate(DRAW, as_json(charts).decode())


def hovered(page):
    """The words that come up over the first chart's first point."""
    spot = page.locator("#own .point").first
    spot.scroll_into_view_if_needed()
    box = spot.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    return page.locator("#own .hovertext")


def test_a_users_text_stays_text_wherever_it_is_shown(page):
    mark = Points([2.5], [0], name=NAME, interval=([2], [3]), along="x")
    draw(page, [Chart(NAME, [mark], Axis(NAME), rows([NAME]), [NAME])])
    for place in ("strong", "small", ".xtitle", ".ytick"):
        expect(page.locator(f"#own {place}")).to_have_text(NAME)
    expect(page.locator("#own li")).to_contain_text(NAME)
    expect(hovered(page)).to_have_text(f"{NAME}{NAME}{NAME}: 2.5interval: 2 to 3")
    assert page.locator("#own a, #own b, #own .modebar-btn").count() == 0


def test_numbers_at_the_ends_of_the_doubles_are_in_view_and_read_true(page):
    points = [point(at, estimate) for at, estimate in ((1e308, 1e-300), (1.5e308, 1e-5))]
    draw(page, charts_of_result(result(points=points)))
    expect(hovered(page)).to_contain_text("level: 1e+308probability: 1e-300")
    first, second = (each.bounding_box() for each in page.locator("#own .point").all())
    assert (second["x"] - first["x"] > 150, first["y"] - second["y"] > 150) == (True, True)


def test_charts_are_replaced_and_follow_the_width_and_the_colours(page):
    charts = charts_of_result(risk_report())
    draw(page, charts)
    expect(page.locator("#own .js-plotly-plot")).to_have_count(len(charts))
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    for figure in page.locator("#own figure").all():
        assert figure.evaluate("figure => figure.scrollHeight <= figure.clientHeight")
    draw(page, charts[:1])
    expect(page.locator("#own figure")).to_have_count(1)

    picture, tick = page.locator("#own .main-svg").first, page.locator("#own .xtick text").first
    page.set_viewport_size({"width": 700, "height": 740})
    expect(picture).to_have_attribute("width", json.dumps(page.evaluate("own.clientWidth")))
    page.evaluate("document.documentElement.style.setProperty('--ink', '#010203')")
    expect(tick).to_have_css("fill", "rgb(1, 2, 3)")
