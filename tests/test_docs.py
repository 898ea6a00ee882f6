"""The examples run, and the manual names everything that a user can write or be told."""

import inspect
import json
import os
import re
import runpy
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import jsonschema_rs
import pytest

import rarecast
from rarecast import _keeping
from rarecast_service.settings import Settings
from rarecast_spec.job import methods, model
from rarecast_spec.parsing.yaml_text import read_yaml
from rarecast_workers.explanations import notes
from rarecast_workers.explanations.design_points import warnings as design_point_warnings
from rarecast_workers.fitting import warnings as fit_warnings
from rarecast_workers.statistics.diagnostics import warnings
from tests.exact import NORMAL
from tests.servers import command

pytestmark = pytest.mark.slow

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
    modules = warnings, notes, design_point_warnings, _keeping
    codes = set(re.findall(r'code="(\w+)"', "".join(map(inspect.getsource, modules))))
    assert codes == set(re.findall(r"^\| `(\w+)`", page("results.md").split("## Warn")[1], re.M))


def test_each_warning_of_a_fit_and_each_setting_of_the_service_has_a_row():
    codes = re.findall(r'code="(\w+)"', inspect.getsource(fit_warnings))
    assert set(codes) <= set(re.findall(r"^\| `(\w+)`", page("fitting.md"), re.M))
    variables = re.findall(r"^\| `RARECAST_(\w+)`", page("operations.md"), re.M)
    assert set(variables) == {name.upper() for name in Settings.model_fields}


def test_the_python_example_runs_and_all_are_listed():
    result = runpy.run_path(ROOT / "examples" / "simulator.py")["result"]
    assert (result.stopped_by, result.warnings) == ("relative_error", [])
    listed = {line.split()[0] for line in command("examples").stdout.splitlines()}
    assert listed == {path.stem for path in (ROOT / "examples").glob("*.*")} - {"demo"}


def test_the_published_schema_takes_the_examples_and_refuses_a_slip(server):
    schema = json.loads(command("schema").stdout)
    assert server.http.get("/job.schema.json").json() == schema
    for path in (ROOT / "examples").glob("*.yaml"):
        jsonschema_rs.validate(schema, data := read_yaml(path.read_text()))
        assert not jsonschema_rs.is_valid(schema, data | {"sede": 1})


def as_job(snippet):
    """A snippet may be a whole job, some of its fields, or some entries of a model."""
    data = read_yaml(snippet)
    data = data if data.keys() <= rarecast.Job.model_fields.keys() else {"model": NORMAL | data}
    question = {} if "estimates" in data else {"estimate": {"probability": "abs(X) > 6"}}
    return {"model": NORMAL} | question | data


@pytest.mark.parametrize(
    "path", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_every_snippet_runs(path, tmp_path, server, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("no_proxy", "*")
    text, script = path.read_text().replace("http://127.0.0.1:8000", server.url), ""
    for language, snippet in re.findall(r"^```(\w+)\n(.*?)^```", text, re.S | re.M):
        if language == "yaml":
            assert rarecast.estimate(as_job(snippet) | {"seed": 1}).stopped_by == "relative_error"
            Path("dam.yaml").write_text(snippet)
        elif language == "sh":
            # Installing has a test of its own.
            lines = re.sub(r"^pip .*", "", snippet, flags=re.M).replace("curl ", "curl --fail ")
            subprocess.run(["sh", "-ec", lines], check=True)
        elif language == "python":
            script += snippet
        elif language != "text":
            assert tomllib.loads(snippet)
    Path("snippets.py").write_text(script)
    runpy.run_path("snippets.py")
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (path.parent / target).exists()
