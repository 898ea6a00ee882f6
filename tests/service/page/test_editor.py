"""The editor: its faults, completion, help, keys and drafts."""

import re

import pytest
from playwright.sync_api import expect

from rarecast_spec.examples import examples
from tests.service.page.steps import HOSTILE

pytestmark = pytest.mark.slow

BAD = """\
model:
  X:
    type: normal
    sd: -1
estimate: {mean: X}
"""


def lines_marked(page):
    return page.locator("#lines > div").evaluate_all(
        "lines => lines.flatMap((line, n) => line.matches('.faulty') ? [n + 1] : [])"
    )


def test_a_fault_is_marked_at_its_line_as_one_types_and_goes_when_mended(page, editor):
    editor.fill(BAD)
    expect(page.locator("#faults .field")).to_have_text(["model.X.sd"])
    assert lines_marked(page) == [4]
    page.get_by_role("button", name="line 4").click()
    page.keyboard.press("Backspace")
    page.keyboard.press("Backspace")
    page.keyboard.type("0.5%")
    expect(page.locator("#verdict")).to_have_text("No errors found")
    assert (editor.input_value(), lines_marked(page)) == (BAD.replace("-1", "0.5%"), [])

    editor.fill(BAD.replace("-1", "1") + f"<b>sede: {HOSTILE}")
    expect(page.locator("#faults")).to_contain_text("<b>sede")
    assert lines_marked(page) == [6]


def test_the_answer_to_an_older_text_is_dropped(page, editor):
    expect(page.locator("#draft:not(.unchecked) #verdict")).to_have_text("No errors found")
    held = []
    page.route("**/drafts/check", lambda route: held.append(route))
    editor.fill(BAD)
    while not held:
        page.wait_for_timeout(20)
    editor.fill(BAD.replace("-1", "1"))
    held[0].continue_()
    # The second check is sent only once the first has been answered.
    while len(held) < 2:
        page.wait_for_timeout(20)
    assert page.locator("#faults li").count() == 0
    held[1].continue_()


def test_a_fault_that_only_running_finds_is_marked_too(page, editor):
    editor.fill(BAD.replace("-1", "1") + "method: zero_variance\n")
    expect(page.locator("#draft:not(.unchecked) #verdict")).to_have_text("No errors found")
    page.get_by_role("button", name="Run").click()
    expect(page.locator("#faults .field")).to_contain_text(["method"])
    assert lines_marked(page) == [6]


def test_a_whole_job_is_written_by_completion(page, editor):
    editor.fill("")
    keys = page.keyboard
    keys.type("mo\n\nload: gumb")
    keys.press("Tab")
    offered = page.locator("#choices span").all_text_contents()
    assert {"mean", "sd"} < set(offered) and not {"type", "log_sd"} & set(offered)
    keys.type("me\n100, sd: 15")
    keys.press("End")
    keys.type("\nR:\nty\nsurp\n")
    keys.press("Shift+Home")
    keys.press("Control+/")
    keys.press("ArrowUp")
    keys.press("Control+/")
    keys.press("Control+End")
    keys.press("Enter")
    keys.press("Control+[")
    keys.press("Control+[")
    keys.type("estimat\n\npro\nsq")
    keys.press("Tab")
    keys.type("lo")
    keys.press("Tab")
    keys.type(") > 12")
    assert editor.input_value().replace(" \n", "\n") == (
        "model:\n"
        "  load: {type: gumbel, mean: 100, sd: 15}\n"
        "  # R:\n"
        "    # type: surplus\n"
        "estimate:\n"
        "  probability: sqrt(load) > 12"
    )
    expect(page.locator("#draft:not(.unchecked) #verdict")).to_have_text("No errors found")


# A text with its caret, a word that is offered there, and one that is not.
PLACES = [
    ("model:\n  C:\n    type: markov_chain\n    moves:\n    - rate: 1\n      |", "to", "rate"),
    ("model:\n  R: {type: surplus, claims: {type: |}}", "lomax", "brownian"),
    ("model:\n  X: {type: normal, |\nestimate: {mean: X}", "sd", "probability"),
    ('{"model": {"X": 1},\n "stop": {"|"}}', "seconds", "seed"),
    ("method: |", "splitting", "normal"),
    ("model: {t: {type: table, columns: {pd: [1]}}}\nestimate: {mean: sum(t.|)}", "t.pd", "sqrt"),
]


def test_what_is_offered_suits_the_place(page, editor):
    for text, some, none in PLACES:
        editor.fill(text.replace("|", ""))
        editor.evaluate("(box, at) => box.setSelectionRange(at, at)", text.index("|"))
        page.keyboard.press("Control+Space")
        offered = page.locator("#choices span").all_text_contents()
        assert some in offered and none not in offered, text


def test_help_is_the_schemas_description_of_the_field_at_the_caret(page, editor, server):
    schema = server.http.get("/job.schema.json").json()
    about = schema["$defs"]["Stop"]["properties"]["seconds"]["description"]
    editor.fill("stop:\n  seconds: 5")
    expect(page.locator("#help .inset")).to_have_text(f"seconds {about}".replace("`", ""))


def test_the_painted_copy_is_the_text_and_wraps_as_the_box_does(page, editor):
    for text in (examples()["disk-durability.yaml"], f"a: [{HOSTILE}, '{{\n\n\t- \"b\\\n: :"):
        editor.fill(text)
        assert page.locator("#lines").text_content() == text + "\n"
        spare = editor.evaluate(
            """box => {
                box.style.height = 0;
                const spare = box.scrollHeight - box.previousElementSibling.offsetHeight;
                box.style.height = "";
                return spare;
            }"""
        )
        assert abs(spare) <= 1


def test_a_draft_survives_a_reload_another_example_and_being_discarded(page, editor):
    mine = f"name: {HOSTILE}\nmodel: {{"
    editor.fill(mine)
    page.reload()
    expect(editor).to_have_value(mine)
    page.get_by_label("example").select_option("option.yaml")
    expect(page.locator("#remark")).to_contain_text("<script>")
    page.reload()
    expect(editor).to_have_value(examples()["option.yaml"])
    page.get_by_label("Drafts").select_option(index=1)
    expect(editor).to_have_value(mine)
    page.get_by_role("button", name="Discard").click()
    expect(page.get_by_label("Drafts")).to_have_text("none yet")
    page.get_by_role("button", name="Undo").click()
    page.reload()
    expect(editor).to_have_value(mine)


def test_two_tabs_do_not_write_over_each_other(page, editor, new_tab, server):
    editor.fill("name: shared")
    other = new_tab()
    other.goto(server.url)
    expect(other.get_by_label("The job")).to_have_value("name: shared")
    other.get_by_label("The job").fill("name: theirs")
    page.wait_for_function("() => JSON.stringify(localStorage).includes('theirs')")
    editor.fill("name: ours")
    page.reload()
    expect(page.locator("#drafts option")).to_have_text([re.compile("^ours"), re.compile("^their")])


def test_a_draft_that_cannot_be_kept_says_so_and_lasts_while_the_page_does(page, editor):
    page.evaluate("() => { Storage.prototype.setItem = () => { throw new Error('full'); }; }")
    editor.fill("name: mine")
    expect(page.locator("#notice")).to_contain_text("no room to keep your draft")
    page.get_by_label("example").select_option("option.yaml")
    page.get_by_role("button", name="Back to it").click()
    expect(editor).to_have_value("name: mine")


def test_the_preview_follows_the_model_which_needs_no_question(page, editor):
    editor.fill("model: {wind: {type: weibull, shape: 2, scale: 9}}")
    page.get_by_role("tab", name="Preview").click()
    expect(page.locator("#draws-charts")).to_contain_text("wind")
    editor.fill("model: {wave: {type: normal}}")
    expect(page.locator("#draws-charts")).to_contain_text("wave")
    editor.fill("model: {wave: {type: normal, sd: -1}}")
    expect(page.locator("#draws-state")).to_contain_text("model.wave.sd")


def test_the_theme_follows_the_system_until_it_is_chosen(page, editor):
    def is_dark():
        colour = page.evaluate("getComputedStyle(document.body).backgroundColor")
        return int(re.search(r"\d+", colour)[0]) < 128

    assert not is_dark()
    page.emulate_media(color_scheme="dark")
    expect(page.get_by_role("button", name="Dark mode", pressed=True)).to_be_visible()
    assert is_dark()
    page.get_by_role("button", name="Dark mode").click()
    page.reload()
    assert not is_dark()
