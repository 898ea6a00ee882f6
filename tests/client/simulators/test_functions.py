"""A simulator's settings, and one that is a Python function."""

import math
import os
import signal
import subprocess
import sys
import threading
import time
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor
from dataclasses import make_dataclass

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

BOTH = ["stress", "sag"]
here_and_in_a_fork = pytest.mark.parametrize("timeout", [None, 60])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"function": "./solver"}, "function: .*Simulator.command"),
        ({"seconds": 0}, "seconds: must be a finite number above 0"),
        ({"seconds": "40"}, "seconds: .* not the text `40`"),
        ({"timeout": math.nan}, "timeout: .*None for no limit"),
        ({"outputs": "stress"}, "outputs: must be a list"),
        ({"outputs": {"a", "b"}}, "outputs: must be a list"),
        ({"outputs": []}, "outputs: is empty"),
        ({"outputs": ["a", "a"]}, r"outputs\[1\]: `a` comes twice"),
        ({"outputs": ["v(out)"]}, r"outputs\[0\]: .*letters, digits"),
        ({"outputs": ["yield"]}, "name it `yield_`"),
        ({"version": 2}, "version: must be a line of text"),
    ],
)
def test_a_bad_setting_is_named_with_its_mend(settings, message):
    with pytest.raises(InvalidJob, match=message):
        Simulator(**{"function": abs, "seconds": 1} | settings)


@pytest.mark.parametrize("value", [2, np.float32(2), np.array(2), np.array([[2.0]]), {"y": 2}])
def test_one_number_may_come_in_any_form(value):
    assert reply(Simulator(lambda: value, seconds=1)) == ((2.0,), None)


@pytest.mark.parametrize(
    "value",
    [
        (1, math.inf),
        np.array([1, math.inf]),
        {"sag": math.inf, "note": "fine", "stress": np.array([1])},
        namedtuple("Beam", "sag stress")(math.inf, 1),
        make_dataclass("Beam", ["sag", "stress"])(math.inf, 1),
    ],
)
def test_outputs_come_in_order_or_by_name(value):
    assert reply(Simulator(lambda: value, seconds=1, outputs=BOTH)) == ((1.0, math.inf), None)


@here_and_in_a_fork
@pytest.mark.parametrize("value", [(1, math.nan), (1, None), np.ma.array([1, 2], mask=[0, 1])])
def test_a_missing_output_leaves_the_others(value, timeout):
    outputs, error = reply(Simulator(lambda: value, seconds=1, outputs=BOTH, timeout=timeout))
    assert (outputs[0], math.isnan(outputs[1]), error) == (1, True, "gave NaN for sag")


def raising(error):
    raise error


@here_and_in_a_fork
@pytest.mark.parametrize(
    ("function", "error"),
    [
        (lambda x: 1 / (x - x), "by zero (in <lambda>, line "),
        (lambda x: len(x), "raised TypeError"),
        (lambda x: sys.exit(3), "raised SystemExit: 3"),
        (lambda x: raising(ValueError("\x1b[2J\ud800\n" * 999)), "ValueError: ?[2J? "),
        (lambda x: math.nan, "gave NaN"),
        (lambda x: (-x) ** 0.5, "not a real number"),
        (lambda x: "1.0", "gave '1.0', which is not a real number"),
    ],
)
def test_a_failed_call_says_why(function, error, timeout):
    assert error in failure(Simulator(function, seconds=1, outputs=BOTH, timeout=timeout), 1.0)


@here_and_in_a_fork
@pytest.mark.parametrize(
    ("function", "outputs", "message"),
    [
        (lambda x: (x, x), None, "gives 2 numbers, not one; name each"),
        (lambda x: x, BOTH, "gives 1 number, but .* names 2"),
        (lambda x: {"stress": x, "Sag": x}, BOTH, "no output `sag`, only stress, Sag"),
        (lambda x: {"stress": [x, x], "sag": x}, BOTH, "2 numbers for `stress`"),
        (lambda x, y: x, None, r"takes \(x, y\), but the job calls it with 1"),
    ],
)
def test_a_fault_that_any_point_would_meet_ends_the_job(function, outputs, message, timeout):
    with pytest.raises(JobFailed, match=message):
        reply(Simulator(function, seconds=1, outputs=outputs, timeout=timeout), 1.0)


def test_it_runs_in_the_callers_thread_on_copies_and_lets_ctrl_c_through():
    threads, vector = [], np.ones(3)

    def spoil(values):
        threads.append(threading.current_thread())
        values[:] = 0
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        reply(Simulator(spoil, seconds=1), vector)
    assert (threads, vector.sum()) == ([threading.current_thread()], 3)


@pytest.mark.parametrize(
    ("function", "error"),
    [
        (lambda: os._exit(0), "its process exited with status 0"),
        (lambda: os.kill(os.getpid(), signal.SIGKILL), "its process was killed by SIGKILL"),
    ],
)
def test_with_a_timeout_a_crash_is_a_failed_call(function, error):
    assert failure(Simulator(function, seconds=1, timeout=60)) == error


def test_a_timeout_ends_a_function_that_never_yields():
    endless = Simulator(lambda: sum(range(10**15)), seconds=1, timeout=0.1)
    assert failure(endless) == "timed out after 0.1 s"


def test_a_call_that_is_given_up_ends_with_its_children(tmp_path):
    def hang():
        child = subprocess.Popen(["sleep", "600"], start_new_session=True)
        (tmp_path / "pids").write_text(f"{os.getpid()} {child.pid}\n")
        time.sleep(600)

    check = giving_up_once(lambda: is_written(tmp_path / "pids"))
    with pytest.raises(GivenUp):
        Simulator(hang, seconds=1, timeout=600)._reply_to([], check)
    assert_all_end((tmp_path / "pids").read_text().split())


def test_forks_from_many_threads_keep_to_their_own_points():
    third = Simulator(lambda x: x / 3, seconds=1, timeout=60)
    with ThreadPoolExecutor(4) as pool:
        replies = list(pool.map(lambda x: reply(third, x), range(12)))
    assert replies == [((x / 3,), None) for x in range(12)]
