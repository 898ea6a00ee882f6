"""The output that the README and the tutorial quote is what their commands print."""

import io
import re
import runpy
import shlex
from contextlib import redirect_stdout
from itertools import pairwise
from pathlib import Path
from unittest import mock

import pytest

from rarecast import _cli
from tests.quoted_output import agrees, assert_quoted_from
from tests.servers import command

ROOT = Path(__file__).parent.parent
README, TUTORIAL = ROOT / "README.md", ROOT / "docs" / "tutorial.md"


def snippets_of(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.S | re.M)


def printed_by(commands):
    """The output of the last of some `rarecast` lines. They run in this process, to save time."""
    for line in re.findall(r"^rarecast .*", commands, re.M):
        arguments, _, file = line.partition(" > ")
        with (
            mock.patch("sys.argv", shlex.split(arguments, comments=True)),
            redirect_stdout(io.StringIO()) as output,
            pytest.raises(SystemExit, match=r"^0$"),
        ):
            _cli.main()
        if file:
            Path(file.split()[0]).write_text(output.getvalue())
    return output.getvalue()


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_the_readme_quotes_what_its_commands_and_its_script_print(capsys):
    commands, first, job, script, second = (code for _, code in snippets_of(README))
    assert_quoted_from(first, printed_by(commands))
    Path("mine.yaml").write_text(job)
    Path("mine.py").write_text(script)
    runpy.run_path("mine.py")
    assert_quoted_from(second, capsys.readouterr().out)


@pytest.mark.slow
def test_the_tutorial_quotes_what_its_commands_print():
    snippets = snippets_of(TUTORIAL)
    job = snippets[0][1]
    for (_, commands), (language, quoted) in pairwise(snippets):
        if language == "text" and quoted.startswith("error"):
            Path("dam.yaml").write_text(job.replace("sd: 45", "std: 45"))
            assert command("run", "dam.yaml").stderr == quoted
        elif language == "text":
            Path("dam.yaml").write_text(job)
            assert_quoted_from(quoted, printed_by(commands))


@pytest.mark.parametrize(
    ("quoted", "is_taken"),
    [
        ("estimate 5.2e-08 +/- 7e-10 in 9.5 s", True),
        ("estimate 5.6e-08 +/- 5e-10 in 0.2 s", False),
        ("estimate 5.1e-08 +/- 5e-09 in 0.2 s", False),
        ("mean 5.1e-08 +/- 5e-10 in 0.2 s", False),
    ],
)
def test_a_quoted_line_may_differ_only_within_its_error(quoted, is_taken):
    assert agrees(quoted, "estimate   5.14e-08 +/- 5e-10 in 0.2 s") == is_taken
