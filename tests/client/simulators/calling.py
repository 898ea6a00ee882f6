"""Single calls, made as a run makes them."""

import math
from contextlib import suppress

import psutil

from tests.servers import eventually


class GivenUp(Exception):
    pass


def reply(simulator, *arguments):
    return simulator._reply_to(arguments, lambda: None)


def failure(simulator, *arguments):
    """The error of a call that must give nothing."""
    outputs, error = reply(simulator, *arguments)
    assert len(outputs) == len(simulator.outputs or [None])
    assert all(map(math.isnan, outputs))
    assert error.isprintable() and len(error) <= 400
    return error


def giving_up_once(condition):
    def check():
        if condition():
            raise GivenUp

    return check


def is_written(file):
    return file.exists() and file.read_text().endswith("\n")


def is_running(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    return False


def assert_all_end(pids):
    assert pids
    eventually(lambda: not any(map(is_running, pids)), seconds=30)
