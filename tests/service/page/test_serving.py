"""How the page is served, and what guards its own routes."""

import base64
import json
import re

import httpx
import pytest
from playwright.sync_api import expect

from rarecast_service.api import workbench
from rarecast_spec.formula.calls import BUILTINS
from rarecast_spec.job import read_job
from tests.servers import QUICK, serving
from tests.service.page.steps import run

pytestmark = pytest.mark.slow


def test_it_asks_for_the_token_and_works_under_a_prefix(page, tmp_path):
    with serving(tmp_path, workers=1, token="s3cret", root_path="/risk") as server:
        root = f"{server.url.removesuffix('/').removesuffix('/risk')}/risk"
        for route in workbench.router.routes:
            (method,) = route.methods
            assert httpx.request(method, root + route.path, trust_env=False).status_code == 401
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        page.goto(f"{root}/")
        for token, shown in (("wrong", "#notice"), ("s3cret", "#editor")):
            page.get_by_label("Token").fill(token)
            page.keyboard.press("Enter")
            expect(page.locator(shown)).to_be_visible()
        expect(page.locator("#cluster")).to_have_text(re.compile("running"))
        expect(page.locator("#draft:not(.unchecked) #verdict")).to_have_text("No errors found")
        run(page, QUICK)
        expect(page.locator("#plot svg").first).to_be_visible()
        assert all(url.startswith(f"{root}/") for url in asked)


def test_the_apis_own_page_loads_nothing_from_elsewhere(page, server):
    page.goto(f"{server.url}/docs")
    expect(page.get_by_text("Submit Job")).to_be_visible()
    page.goto(server.url)


def test_a_file_that_the_browser_has_is_not_sent_again(server):
    first = server.http.get("/static/plotly.min.js")
    again = server.http.get(first.url, headers={"If-None-Match": first.headers["etag"]})
    assert (first.status_code, again.status_code, again.content) == (200, 304, b"")


def test_the_editor_knows_every_function(server):
    assert server.http.get("/static/editor/functions.json").json().keys() == BUILTINS.keys()


def test_the_copy_of_a_long_job_is_json_that_holds_the_same(server):
    model = {"X": {"type": "empirical", "values": [n / 7 for n in range(10_000)]}}
    record = server.http.post("/v1/jobs", json=QUICK | {"model": model}).json()
    text = server.http.get(f"/page/jobs/{record['id']}/draft").json()["text"]
    assert text.count("\n") < 20
    assert read_job(json.loads(text)).as_data() == record["job"]


def test_no_request_opens_a_file_of_the_servers(server, tmp_path):
    (path := tmp_path / "book.csv").write_text("secret\n1\n2\n")
    for kind in ("table", "empirical"):
        text = f"model:\n  X: {{type: {kind}, file: '{path}'}}\nestimate: {{mean: '1'}}"
        for route in ("check", "job", "draws"):
            (error, *_) = server.http.post(f"/page/drafts/{route}", json={"text": text}).json()[
                "errors"
            ]
            assert (error["field"], error["line"]) == ("model.X.file", 2)
    file = {"name": str(path), "content": base64.b64encode(b"sent\n3\n4\n").decode()}
    assert server.http.post("/page/files/table", json=file).json()["headers"] == ["sent"]


@pytest.mark.parametrize("route", ["drafts/check", "drafts/sweep", "files/table", "files/fits"])
def test_a_malformed_request_is_refused(server, route):
    file = {"name": "a", "content": "é!", "columns": {}, "settings": {}}
    for body in ([], {"text": 1}, {"text": ""}, {"name": "a", "content": ""}, file):
        assert server.http.post(f"/page/{route}", json=body).status_code == 422
