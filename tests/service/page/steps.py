"""What the page's tests do again and again."""

import json

from playwright.sync_api import expect

# As markup it would run, in a shell it would be expanded, and plotly would make it a link.
HOSTILE = "<script>window.ran = 1</script><img src=x onerror=window.ran=1> it's $HOME"


def run(page, job):
    page.get_by_label("The job").fill(job if isinstance(job, str) else json.dumps(job))
    page.keyboard.press("Control+Enter")


def finished(page, server):
    """The record of the job that the page shows, once it has succeeded."""
    expect(page.locator("#job:visible #state")).to_have_text("succeeded")
    return server.http.get(f"/v1/jobs/{page.url.split('/')[-1]}").json()


def upload(page, tab, name, content):
    page.get_by_role("tab", name=tab).click()
    content = content.encode() if isinstance(content, str) else content
    file = {"name": name, "mimeType": "application/octet-stream", "buffer": content}
    page.get_by_role("tabpanel").locator("[type=file]").set_input_files(file)
