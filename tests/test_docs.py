"""The examples run, and the manual names everything that a user can write or be told."""

import inspect
import json
import math
import os
import re
import runpy
import subprocess
import sys
import tomllib
from decimal import Decimal
from pathlib import Path

import jsonschema_rs
import numpy as np
import pytest
from scipy import stats

import rarecast
from rarecast import _keeping
from rarecast_service.settings import Settings
from rarecast_spec.catalogue.distributions import DISTRIBUTIONS
from rarecast_spec.job import methods, model
from rarecast_spec.parsing.yaml_text import read_yaml
from rarecast_workers.distributions import law_for
from rarecast_workers.explanations import notes
from rarecast_workers.explanations.design_points import warnings as design_point_warnings
from rarecast_workers.fitting import warnings as fit_warnings
from rarecast_workers.statistics.diagnostics import warnings
from tests.exact import NORMAL
from tests.servers import command

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# Their commands check and measure the source, so they are run in a clone.
FOR_DEVELOPERS = ("architecture", "calibration", "performance")
each_page = pytest.mark.parametrize("path", PAGES, ids=lambda p: p.name)


def page(name):
    return (ROOT / "docs" / name).read_text()


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.yaml")), ids=lambda p: p.name)
def test_an_example_reaches_its_precision_with_no_warning(path):
    result = rarecast.estimate(rarecast.load_job(path))
    assert (result.stopped_by, result.warnings) == ("relative_error", [])


@pytest.mark.parametrize(("name", "spec"), model._RANDOM_ENTRIES.by_type.items())
def test_each_model_has_a_row_with_its_parameters(name, spec):
    pages = "".join(path.read_text() for path in PAGES if path.stem in ("models", "processes"))
    # The copulas, two of which have the name of a law, come after the laws.
    row = re.findall(rf"^\| `{name}` \|(.*?)\|", pages, re.MULTILINE)[0]
    row = row.replace("or moments", "`mean` `sd` `cov`")
    shared = {"size", "truncate"} if "truncate" in spec.model_fields else set()
    shared |= (
        {"horizon", "steps", "times", "construction"} if "times" in spec.model_fields else set()
    )
    assert set(spec.model_fields) - shared - {"type"} <= set(re.findall(r"`(\w+)`", row))


# No two are alike and none is 0 or 1, so that a swap or an omission shows.
PARAMETERS = {
    **{"mean": 2.5, "sd": 1.5, "log_mean": 0.7, "log_sd": 0.4, "rate": 0.6, "df": 3.5},
    **{"shape": 1.7, "loc": 0.8, "scale": 2.2, "low": 0.5, "mode": 2.0, "high": 7.0},
    **{"a": 1.3, "b": 3.1, "n": 9, "p": 0.3},
}
IN_SCIPY = re.findall(r"^\| (\w+) \| `(\w+\(.*?\))`", page("models.md"), re.MULTILINE)


@pytest.mark.parametrize(("name", "call"), IN_SCIPY, ids=dict(IN_SCIPY))
def test_a_law_is_the_one_of_scipy_that_its_page_says(name, call):
    given = {
        key: PARAMETERS[key] for key in re.findall(r"\w+(?![\w=(])", call) if key.isidentifier()
    }
    theirs = eval(call, vars(stats) | given | {"exp": math.exp})  # noqa: S307 (the manual's text)
    ours = law_for(DISTRIBUTIONS.read({"type": name, **given}))
    x = theirs.ppf([0.01, 0.3, 0.7, 0.99])
    assert np.exp(ours.log_cdf(x)) == pytest.approx(theirs.cdf(x), rel=1e-9)


def test_each_family_of_laws_has_its_counterpart_in_scipy():
    lists = {"bernoulli", "categorical", "discrete", "empirical"}
    scipy_lacks = {"double_exponential", "mixture", "scipy"}
    assert dict(IN_SCIPY).keys() == DISTRIBUTIONS.by_type.keys() - lists - scipy_lacks


@pytest.mark.parametrize(("name", "spec"), methods.METHODS.by_type.items())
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


SNIPPET = re.compile(r"^```(\w*)\n(.*?)^```", re.S | re.M)
DEFAULT_SERVER = "http://127.0.0.1:8000"


def snippets_of(text):
    """Each snippet's language and code, and the files that are named since the one before."""
    parts = SNIPPET.split(text)
    for prose, language, code in zip(parts[::3], parts[1::3], parts[2::3], strict=False):
        heading = re.findall(r"\A# ([\w-]+\.\w+)\b", code)
        yield language, code, re.findall(r"`([\w-]+\.\w+)`", prose) + heading


def as_job(snippet):
    """A snippet may be a whole job, some of its fields, or some entries of a model."""
    data = read_yaml(snippet)
    data = data if data.keys() <= rarecast.Job.model_fields.keys() else {"model": NORMAL | data}
    question = {} if "estimates" in data else {"estimate": {"probability": "abs(X) > 6"}}
    return {"model": NORMAL} | question | data


def run_job(snippet, text):
    """It may warn only as its page says, and must give the answer of a comment `# about 2.5`."""
    result = rarecast.estimate(as_job(snippet) | {"seed": 1})
    assert result.stopped_by == "relative_error", snippet
    assert not [each for each in result.warnings if f"`{each.code}`" not in text], snippet
    for stated in re.findall(r"# about (-?\d[\d.]*(?:e-?\d+)?)$", snippet, re.M):
        rounding = 10.0 ** Decimal(stated).as_tuple().exponent / 2
        assert abs(result.estimate - float(stated)) <= rounding + 4 * result.std_error, snippet


def run_commands(snippet):
    # Installing and serving have tests of their own. `--help` still refuses an unknown flag.
    lines = re.sub(r"^pip .*", "", snippet, flags=re.M)
    lines = re.sub(r"^(rarecast serve[^#&\n]*).*", r"\1 --help", lines, flags=re.M)
    subprocess.run(["sh", "-ec", lines.replace("curl ", "curl --fail ")], check=True)


@each_page
def test_every_snippet_runs_in_an_empty_folder(path, tmp_path, request, monkeypatch):
    """A job or a table is saved under the last such name before it: "Save this as `dam.yaml`"."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("no_proxy", "*")
    text, script = path.read_text(), ""
    for language, snippet, files in snippets_of(text):
        if path.stem == "worked-jobs" and language in ("yaml", "python"):
            continue  # `test_worked_jobs` runs each of these, and against its exact answer.
        if DEFAULT_SERVER in snippet and language != "text":
            snippet = snippet.replace(DEFAULT_SERVER, request.getfixturevalue("server").url)
        for file in [name for name in files if name.endswith(f".{language}")][-1:]:
            Path(file).write_text(snippet)
        if language == "yaml":
            run_job(snippet, text)
        elif language == "sh":
            run_commands(snippet)
        elif language == "python":
            script += snippet
        elif language == "toml":
            assert tomllib.loads(snippet)
        elif language == "json":
            assert json.loads(snippet)
        else:
            assert language in ("text", "csv"), f"name a language that is run, or `text`: {snippet}"
    Path("snippets.py").write_text(script)
    runpy.run_path("snippets.py")


def uses_of_the_clone(text):
    """The lines of snippets, and the commands within sentences, that a wheel cannot serve."""
    lines = [line for _, code, _ in snippets_of(text) for line in code.splitlines()]
    commands = re.findall(r"`((?:rarecast|python) [^`]*)`", SNIPPET.sub("", text))
    folders = "(examples|tests|benchmarks|docs)"
    in_the_clone = re.compile(rf"(?<![\w-])(?<!\w/){folders}/|(import|from|-m) {folders}\b")
    return [line for line in lines + commands if in_the_clone.search(line)]


@pytest.mark.parametrize(
    "path", [path for path in PAGES if path.stem not in FOR_DEVELOPERS], ids=lambda p: p.name
)
def test_no_snippet_needs_the_clone(path):
    assert not uses_of_the_clone(path.read_text()), "use `rarecast examples NAME`"


@pytest.mark.parametrize(
    ("text", "is_caught"),
    [
        ("```yaml\nbook: {type: table, file: examples/loan-book.csv}\n```", True),
        ("```python\nfrom tests.exact import NORMAL\n```", True),
        ("Run it with `python ./examples/circuit.py`.", True),
        ("Run `rarecast examples ruin`, which prints [`examples/ruin.yaml`](../examples).", False),
    ],
)
def test_a_use_of_the_clone_is_told_from_a_link_to_it(text, is_caught):
    assert bool(uses_of_the_clone(text)) == is_caught


def anchors_of(path):
    """Those that GitHub gives to its headings."""
    headings = re.findall(r"^#+ (.*)", SNIPPET.sub("", path.read_text()), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_every_link_leads_to_a_file_and_its_heading(path):
    broken = []
    for link in re.findall(r"\]\((?!http)([^)]+)\)", SNIPPET.sub("", path.read_text())):
        file, _, anchor = link.partition("#")
        target = path.parent / file if file else path
        if not target.exists() or (anchor and anchor not in anchors_of(target)):
            broken.append(link)
    assert not broken
