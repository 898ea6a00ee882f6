"""The examples run, and the manual names everything that a user can write or be told."""

import inspect
import re
from pathlib import Path

import pytest

import rarecast
from rarecast_spec import methods, model
from rarecast_workers.summaries import doubts

ROOT = Path(__file__).parent.parent


def page(name):
    return (ROOT / "docs" / name).read_text()


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.yaml")), ids=lambda p: p.name)
def test_an_example_reaches_its_precision_with_no_warning(path):
    result = rarecast.estimate(rarecast.load_job(path))
    assert (result.stopped_by, result.warnings) == ("relative_error", [])


@pytest.mark.parametrize(("name", "spec"), model._RANDOM_ENTRIES.by_type.items())
def test_each_model_has_a_row_with_its_parameters(name, spec):
    (row,) = re.findall(rf"^\| `{name}` \|(.*)", page("models.md"), re.MULTILINE)
    shared = {"size", "truncate"} if "truncate" in spec.model_fields else set()
    shared |= (
        {"horizon", "steps", "times", "construction"} if "times" in spec.model_fields else set()
    )
    assert set(spec.model_fields) - shared - {"type"} <= set(re.findall(r"`(\w+)`", row))


@pytest.mark.parametrize(("name", "spec"), methods._METHODS.by_type.items())
def test_each_method_has_a_section_with_its_settings(name, spec):
    section = page("methods.md").split(f"\n## {name}\n")[1].split("\n## ")[0]
    assert set(spec.model_fields) - {"type"} <= set(re.findall(r"`(\w+)`", section))


def test_each_warning_has_a_row():
    codes = set(re.findall(r'code="(\w+)"', inspect.getsource(doubts)))
    assert codes == set(re.findall(r"^\| `(\w+)`", page("results.md").split("## Warn")[1], re.M))
