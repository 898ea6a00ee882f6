"""Simulators on the command line, and in what it and a notebook show."""

import json
import signal

import pytest

import rarecast
from rarecast._cli import display, main
from rarecast_spec.display.wording import so_far
from rarecast_spec.results.records import CallCounts
from rarecast_spec.results.result import FailedCall, Failures
from rarecast_workers.model.user_functions import functions_in
from tests.exact import digits, job
from tests.logged_calls import TWO_NORMALS, of_a_sum
from tests.servers import command

JOB = job({**TWO_NORMALS, "y": "beam(X, Y)"}, {"probability": "y[0] > y.gap"}, samples=48)
FUNCTIONS = """
import os, pathlib, signal
import rarecast

LOG = pathlib.Path(__file__).with_name("calls.log")

def beam(x, y):
    if len(LOG.read_text().splitlines()) == int(os.environ.get("KILLED_AFTER", -1)):
        os.kill(os.getpid(), signal.SIGKILL)
    with LOG.open("a") as log:
        log.write(f"{x} {y}\\n")
    return x + y, x - y

FUNCTIONS = {"beam": rarecast.Simulator(beam, seconds=40, outputs=["sum", "gap"])}
"""


@pytest.fixture
def cli(log, tmp_path, monkeypatch, capsys):
    """Runs a command on the job in this process, and gives its status and output."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "job.json").write_text(json.dumps(JOB))
    (tmp_path / "beam.py").write_text(FUNCTIONS)

    def cli(name, *flags):
        monkeypatch.setattr("sys.argv", ["rarecast", name, "job.json", *flags])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, "".join(capsys.readouterr())

    return cli


@pytest.mark.slow
def test_after_sigkill_a_run_goes_on_with_no_call_made_again(cli, log, monkeypatch):
    flags = "--functions", "beam.py", "--journal", "calls.sqlite", "--json"
    with monkeypatch.context() as patch:
        patch.setenv("KILLED_AFTER", "21")
        assert command("run", "job.json", *flags).returncode == -signal.SIGKILL
    assert log.count() == 21
    resumed = rarecast.Result.model_validate_json(cli("run", *flags, "--plot", "run.svg")[1])
    assert log.count() == resumed.samples == 48
    assert digits(resumed) == digits(rarecast.estimate(JOB, functions=functions_in("beam.py")))


def test_sample_and_compare_take_functions(cli, log):
    assert cli("sample", "--functions", "beam.py", "-n", "3")[0] == 0
    assert log.count() == 3
    log.clear()
    flags = "--functions", "beam.py", "--journal", "calls.sqlite", "--sweep", "confidence=0.9,0.99"
    assert cli("compare", *flags)[0] == 0
    assert log.count() == 48


@pytest.mark.parametrize("flag", ["--functions", "--journal"])
def test_a_service_takes_neither_functions_nor_a_journal(flag, cli):
    status, output = cli("run", flag, "beam.py", "--server", "http://127.0.0.1:1")
    assert (status, "cannot go with --server" in output) == (2, True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "there is no file other.py"),
        ("\n1 / 0", "other.py, line 2, raised ZeroDivisionError"),
        ("def (", "raised SyntaxError"),
        ("raise SystemExit(3)", "raised SystemExit"),
        ("FUNCTIONS = [abs]", "must define a dict"),
        ("FUNCTIONS = {'beam': 3}", "functions.beam: must be a function"),
        ("FUNCTIONS = {'bean': abs}", "did you mean `bean`"),
    ],
)
def test_a_bad_file_of_functions_is_named(text, message, cli, tmp_path):
    if text:
        (tmp_path / "other.py").write_text(text)
    status, output = cli("run", "--functions", "other.py")
    assert (status, message in output) == (2, True), output


def test_failed_calls_are_shown_with_their_text_as_text(log):
    example = FailedCall(inputs={"X": 1.5, "v": [1.0, None]}, error="<b>[red]\x1b[2J")
    failures = Failures(count=3, probability=0.0625, examples=[example])
    result = rarecast.estimate(of_a_sum(samples=48), functions={"f": log.simulator()})
    result = result.model_copy(update={"failures": failures})
    with display.out.capture() as terminal:
        display.print_result(result, None)
    for page, error in ((terminal.get(), "<b>[red] [2J"), (result._repr_html_(), "&lt;b&gt;[red]")):
        for part in ("48 calls", "Failed calls (1 of 3)", "0.062", "v = [1, not finite]", error):
            assert part in page


def test_progress_tells_of_calls():
    calls = CallCounts(made=1200, failed=2, remaining=300)
    assert so_far(None, calls) == "1,200 calls, 2 failed, about 300 to go; no estimate yet"
