"""Starts the service's other processes, in milliseconds, as forks of one that is ready."""

import multiprocessing
import os
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from multiprocessing import forkserver
from multiprocessing.connection import wait
from typing import Any

import psutil

from rarecast_workers import ONE_THREAD

# It keeps a file in the working folder from hiding a module of the same name.
_SAFE_PATH = "PYTHONSAFEPATH"
_SECONDS_TO_HEAR_OF_AN_EXIT = 2
# It gives the API three times the share of any helper, so that it answers however many are busy.
_NICENESS = 5
DEAD = (psutil.STATUS_DEAD, psutil.STATUS_ZOMBIE)

_preloaded = ["rarecast_service.helpers.preload"]
_starting = threading.Lock()


def begin_loading(*modules: str) -> None:
    """Has the origin load the mathematics, and these modules, while this process goes on."""
    _preloaded.extend(modules)
    context()


@cache
def context() -> Any:
    """multiprocessing's fork server or, where there can be none, its slow way of starting."""
    # BLAS must start no thread before a fork.
    os.environ.update(ONE_THREAD)
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    forkserver.set_forkserver_preload(_preloaded)
    os.environ[_SAFE_PATH] = "1"
    try:
        forkserver.ensure_running()
    except OSError:
        # It needs a socket in the temporary folder, whose path may be too long for one.
        return multiprocessing.get_context("spawn")
    finally:
        del os.environ[_SAFE_PATH]
    return multiprocessing.get_context("forkserver")


class Child:
    """A process that runs a function, and ends with this one however that ends.

    It is known by psutil, since multiprocessing takes it for dead if the fork server dies.
    """

    def __init__(
        self, function: Callable[..., None], *arguments: Any, gives_way: bool = False
    ) -> None:
        """One that `gives_way` gets the cores only after this process."""
        self._started = context().Process(target=_run, args=(function, arguments, gives_way))
        with _starting:
            self._started.start()
        self.process = psutil.Process(self._started.pid)

    @property
    def status(self) -> str:
        """One of psutil's."""
        try:
            return self.process.status() if self.process.is_running() else psutil.STATUS_DEAD
        except psutil.NoSuchProcess:
            return psutil.STATUS_DEAD

    @property
    def is_alive(self) -> bool:
        return self.status not in DEAD

    def exit_code(self) -> int | None:
        """That of a process which has just ended, or None if it is not known within a moment."""
        self._started.join(_SECONDS_TO_HEAR_OF_AN_EXIT)
        return self._started.exitcode

    def kill(self) -> None:
        with suppress(psutil.NoSuchProcess):
            self.process.kill()


def kill_all() -> None:
    """Kills every child, since Python would wait for them before it exits."""
    for started in multiprocessing.active_children():
        started.kill()


def _run(function: Callable[..., None], arguments: tuple[Any, ...], gives_way: bool) -> None:
    # Either way Ctrl-C reaches only the parent, which then ends its children in good order.
    if os.name == "posix" and gives_way:
        # Linux may share the cores out by session, and heed niceness only within one.
        os.setpgid(0, 0)
        os.nice(_NICENESS)
    elif os.name == "posix":
        os.setsid()
    os.environ.pop(_SAFE_PATH, None)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    try:
        function(*arguments)
    except (EOFError, ConnectionError):
        pass  # The parent has closed its end of their pipe.
    except Exception:
        traceback.print_exc()
    # Python would wait for its threads, one of which may never stop.
    os._exit(0)


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent
    wait([parent.sentinel])
    os._exit(0)
