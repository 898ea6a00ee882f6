"""The web page, in headless Chromium."""

import os
import shutil
from contextlib import ExitStack, contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

PHONE = {"width": 380, "height": 740}
expect.set_options(timeout=90_000)


@pytest.fixture(scope="module")
def browser():
    """On a phone's screen. It lasts one module, since other tests need the thread's event loop."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium and not os.environ.get("CI"):
        pytest.skip("the page's tests need `chromium` on the PATH")
    quiet = ["--disable-background-networking", "--disable-quic", "--disable-component-update"]
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=quiet)
        yield launched.new_context(viewport=PHONE)


@contextmanager
def _watched(context):
    """A tab. It must raise no error, break no policy, and ask nothing of any other address."""
    faults = []
    opened = context.new_page()
    opened.set_default_timeout(90_000)
    opened.on("pageerror", lambda error: faults.append(error))
    opened.on("console", lambda m: "Content Security" in m.text and faults.append(m.text))
    opened.on("request", lambda r: "://127.0.0.1:" in r.url or faults.append(r.url))
    yield opened
    with opened:
        opened.evaluate("localStorage.clear()")
        assert opened.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
        assert opened.evaluate("window.ran") is None
    assert faults == []


@pytest.fixture
def new_tab(browser):
    """Opens tabs, which are closed afterwards and leave no draft."""
    with ExitStack() as tabs:
        yield lambda: tabs.enter_context(_watched(browser))


@pytest.fixture
def page(new_tab):
    return new_tab()


@pytest.fixture
def editor(page, server):
    """The editor's text box, once it shows the first example."""
    page.goto(server.url)
    expect(page.get_by_label("example")).to_have_value("ruin.yaml")
    return page.get_by_label("The job")
