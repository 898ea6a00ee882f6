"""A simulator that is a program, and the end of a call's processes."""

import json
import math
import subprocess
import sys
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

from rarecast import InvalidJob, JobFailed, Simulator
from tests.client.simulators.calling import (
    GivenUp,
    assert_all_end,
    failure,
    giving_up_once,
    is_written,
    reply,
)
from tests.servers import eventually, running


def script(text, *words, **settings):
    return Simulator.command(["sh", "-c", text, "sh", *words], seconds=1, **settings)


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        ("python solve.py", "argv: must be a list"),
        ([], "argv: must be a list"),
        (["solver", 3], r"argv\[1\]: .*put it in quotes"),
    ],
)
def test_a_bad_command_line_is_refused(argv, message):
    with pytest.raises(InvalidJob, match=message):
        Simulator.command(argv, seconds=1)


def test_it_gets_every_digit_in_an_empty_folder_that_then_goes(tmp_path):
    simulator = script('cat > "$1/point"; pwd > "$1/folder"; ls -A | wc -l; touch mess', tmp_path)
    assert reply(simulator, 1 / 3, np.array([1e-300, 2])) == ((0,), None)
    assert json.loads((tmp_path / "point").read_text()) == [1 / 3, [1e-300, 2]]
    assert not Path((tmp_path / "folder").read_text().strip()).exists()


@pytest.mark.parametrize(
    ("printed", "outputs"),
    [
        (r"7\n  -1.5e-3 \r\n\n", [-1.5e-3]),
        (r"\377\376 50%%\r+.5", [0.5]),
        ("1.25D+02", [125]),
        ("0.1000-100", [1e-101]),
        ("-Infinity", [-math.inf]),
        ("[1, inf]", [1, math.inf]),
        ('{"b": 2, "inf": nan, "a": 1}', [1, 2]),
    ],
)
def test_its_last_line_is_read(printed, outputs):
    simulator = script('printf -- "$1"', printed, outputs=["a", "b"][: len(outputs)])
    assert reply(simulator) == (tuple(outputs), None)


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("echo 1; seq 9999 >&2; echo diverged >&2; exit 3", "9998 9999 diverged"),
        ("echo no licence; exit 3", "exited with status 3: no licence"),
        ("echo 1; ulimit -c 0; kill -SEGV $$", "was killed by SIGSEGV"),
        ("echo singular >&2", "printed no number: singular"),
        ("echo 1; echo done", "printed `done` last, which is not a number"),
        ("echo 1,5", "printed `1,5` last"),
        ("echo 2024-001", "printed `2024-001` last"),
        ("echo -nan", "gave NaN"),
        ("printf 'x%2000000s' 1", "printed no number"),
    ],
)
def test_a_failed_call_says_why(text, error):
    assert error in failure(script(text), 1.0)


def test_a_program_that_cannot_start_ends_the_job(tmp_path):
    simulator = Simulator.command([tmp_path / "solver"], seconds=1)
    with pytest.raises(JobFailed, match="PATH"):
        reply(simulator)
    (tmp_path / "solver").write_text("echo 1")
    with pytest.raises(JobFailed, match="chmod"):
        reply(simulator)
    (tmp_path / "solver").chmod(0o755)
    with pytest.raises(JobFailed, match="start a script with a #! line"):
        reply(simulator)


def test_relative_paths_keep_the_meaning_that_they_had(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").mkdir()
    Path("data/number").write_text("4")
    Path("solver").write_text(
        '#!/bin/sh\n[ "$3 $5" = "data ." ] && cat "$1" "${2#*=}" "$3/number" "$4/number"'
    )
    Path("solver").chmod(0o755)
    words = ["data/number", "--in=data/number", "data", "./data", ".", "$(long)" * 999]
    simulators = [Simulator.command([each, *words], seconds=1) for each in ("./solver", "solver")]
    monkeypatch.chdir("/")
    for simulator in simulators:
        assert reply(cloudpickle.loads(cloudpickle.dumps(simulator))) == ((4444,), None)
    assert (tmp_path / "data/number").exists()


def test_floods_in_and_out_do_not_block():
    flood = script("yes | head -c 20000000; yes | head -c 5000000 >&2; echo 2")
    assert reply(flood, np.zeros(100_000)) == ((2,), None)


def test_a_straggler_that_holds_the_pipe_is_ended():
    (straggler,), error = reply(script("sleep 600 & echo $!"))
    assert not error
    assert_all_end([straggler])


def test_a_timeout_is_a_failed_call():
    assert failure(script("sleep 600", timeout=0.1)) == "timed out after 0.1 s"


def test_a_call_that_is_given_up_ends_its_whole_tree_and_nothing_else(tmp_path):
    # A child, an orphan in a group of its own, and a child in a session of its own.
    tree = """trap '' TERM; sleep 600 & child=$!
        orphan=$(timeout 600 sleep 600 > /dev/null & echo $!)
        setsid sleep 600 & echo $$ $child $orphan $! > "$1"; wait"""
    pids = tmp_path / "pids"
    with running(["sleep", 600]) as bystander:
        with pytest.raises(GivenUp):
            script(tree, pids)._reply_to([], giving_up_once(lambda: is_written(pids)))
        assert_all_end(pids.read_text().split())
        assert bystander.poll() is None


TWO_CALLS = """
import subprocess, sys, threading
from rarecast import Simulator

def hanging(file):
    return ["sh", "-c", 'sleep 600 & echo "$PWD" $PPID $$ $! > "$0"; wait', file]

program = Simulator.command(hanging(sys.argv[1]), seconds=1)
function = Simulator(lambda: subprocess.call(hanging(sys.argv[2])), seconds=1, timeout=600)
assert not {"numba", "scipy", "httpx"} & sys.modules.keys()
for simulator in (program, function):
    threading.Thread(target=simulator._reply_to, args=([], lambda: None)).start()
"""


def test_calls_do_not_outlive_a_killed_rarecast(tmp_path):
    files = [tmp_path / "program", tmp_path / "function"]
    with subprocess.Popen([sys.executable, "-c", TWO_CALLS, *files], cwd=tmp_path) as process:
        try:
            eventually(lambda: all(map(is_written, files)) or process.poll())
        finally:
            process.kill()
    for file in files:
        assert_all_end(file.read_text().split()[-3:])
    folder = Path(files[0].read_text().rsplit(maxsplit=3)[0])
    eventually(lambda: not folder.exists())
