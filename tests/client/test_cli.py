"""The `rarecast` command, run as a user runs it."""

import json
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import rarecast
from tests.exact import digits
from tests.servers import ENDLESS, FAILING, QUICK, RARECAST, command, running

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(job, *flags):
    return command("run", "-", *flags, input=json.dumps(job))


def test_run_gives_the_same_digits_wherever_it_runs(server):
    expected = digits(rarecast.estimate(QUICK | {"seed": 7}))
    for place in ([], ["--workers", 1], ["--server", server.url]):
        done = run(QUICK, "--json", "--set", "seed=7", *place)
        assert (digits(rarecast.Result.model_validate_json(done.stdout)), done.stderr) == (
            expected,
            "",
        )


def test_the_summary_shows_a_name_as_text():
    output = run(QUICK | {"name": "[red]:smile:\x1b[2J"}).stdout
    assert output.startswith("[red]:smile:\\x1b[2J\n")
    assert "95% interval" in output


def test_exit_statuses(server):
    outcomes = {
        "model.X.sd": (run(QUICK, "--set", "model.X.sd=-1"), 2),
        "cannot be read": (command("run", "missing.yaml"), 2),
        "at most one": (run(QUICK, "--workers", 1, "--server", server.url), 2),
        "not both": (command("serve", "--workers", 1, "--scheduler", "127.0.0.1:1"), 2),
        "no job": (command("jobs", "show", "nothing", "--server", server.url), 2),
        "NaN": (run(FAILING), 1),
        "NaN when": (run(FAILING, "--server", server.url), 1),
    }
    for message, (done, status) in outcomes.items():
        assert (done.returncode, message in done.stderr, done.stdout) == (status, True, ""), message


def test_a_terminal_shows_progress_and_ctrl_c_prints_the_partial_result(tmp_path):
    (tmp_path / "job.json").write_text(json.dumps(ENDLESS))
    screen, terminal = pty.openpty()
    arguments = [*RARECAST, "run", tmp_path / "job.json", "--json"]
    env = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with running(arguments, stdout=subprocess.PIPE, stderr=terminal, env=env) as process:
        os.close(terminal)
        shown = b""
        while b"+/-" not in shown:
            shown += os.read(screen, 1000)
        process.send_signal(signal.SIGINT)
        result = json.load(process.stdout)
        assert process.wait() == 1
    os.close(screen)
    assert (result["stopped_by"], result["estimate"]) == (None, pytest.approx(1, abs=0.05))


def test_jobs_lists_shows_and_cancels(server, client):
    handle = client.submit(ENDLESS | {"name": "mine"})

    def jobs(*arguments):
        return command("jobs", *arguments, "--server", server.url).stdout

    assert jobs("list", "--limit", 1).split("\n")[1].split()[0] == handle.id
    assert json.loads(jobs("show", handle.id, "--json"))["job"]["name"] == "mine"
    assert jobs("cancel", handle.id).startswith(f"job {handle.id}: cancelled")
    assert json.loads(jobs("list", "--state", "cancelled", "--json"))[0]["id"] == handle.id


def test_the_demo_prints_the_estimate_and_its_question():
    done = subprocess.run([sys.executable, EXAMPLES / "demo.py"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    (row,) = (line.split() for line in done.stdout.split("\n") if line.startswith("estimate"))
    assert float(row[1]) == pytest.approx(5.14295e-8, rel=4 * 0.02)
    assert "the probability that min(R)" in done.stdout


def test_help_loads_none_of_the_mathematics():
    arguments = [sys.executable, "-X", "importtime", "-m", "rarecast", "--help"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numba", "scipy", "dask", "fastapi", "matplotlib"}
