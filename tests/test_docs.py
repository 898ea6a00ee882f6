"""The examples run, and the manual names everything that a user can write or be told."""

import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import rarecast
from rarecast_service.settings import Settings
from rarecast_spec import methods, model
from rarecast_workers.fitting import doubts as fit_doubts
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


def test_each_warning_of_a_fit_and_each_setting_of_the_service_has_a_row():
    codes = re.findall(r'code="(\w+)"', inspect.getsource(fit_doubts))
    assert set(codes) <= set(re.findall(r"^\| `(\w+)`", page("fitting.md"), re.M))
    variables = re.findall(r"^\| `RARECAST_(\w+)`", page("operations.md"), re.M)
    assert set(variables) == {name.upper() for name in Settings.model_fields}


def test_the_way_from_a_claims_file_to_ruin_runs(tmp_path):
    script = "".join(re.findall(r"```python\n(.*?)```", page("fitting.md"), re.S))
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    low, high = ast.literal_eval(done.stdout.splitlines()[-1])
    assert 0 < low < high < 0.01
