"""Starts a dask cluster on this machine, or joins one elsewhere."""

import logging
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import dask
from distributed import Client, LocalCluster

from rarecast_spec.errors import ClusterUnreachable
from rarecast_workers import ONE_THREAD

# A scheduler that is up answers at once, so a longer wait would only delay the error.
_SECONDS_TO_CONNECT = 10
# Each worker imports NumPy, SciPy and numba first, which is slow on a loaded machine.
SECONDS_TO_START = 120
# Short beside the time that a new worker takes to start.
_SECONDS_BETWEEN_CHECKS = 0.5
LOCAL_SCHEDULER: dict[str, object] = {
    # Even with no dashboard, dask opens an HTTP port, and on every interface unless told.
    "distributed.scheduler.http.routes": [],
    # A compiled solver may hold the GIL for hours, and its worker is then silent but not dead.
    "distributed.scheduler.worker-ttl": None,
}


def cores() -> int:
    """How many cores this process may use, which in a container can be fewer than there are."""
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


def client_at(address: str) -> Client:
    """A client of the scheduler there, which closes as a context. Raises `ClusterUnreachable`."""
    try:
        return Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except AssertionError as error:
        # dask waits 10 s for its client's own thread, and then asserts that it has started.
        raise ClusterUnreachable(
            f"this process was frozen or starved as it connected to {address}; try again"
        ) from error
    except (OSError, ValueError) as error:
        raise ClusterUnreachable(
            f"no dask scheduler answers at {address}; check the address, as in tcp://host:8786"
        ) from error


@contextmanager
def local_cluster(workers: int) -> Iterator[Client]:
    """A scheduler in this process and single-threaded worker processes, all on loopback."""
    with dask.config.set(LOCAL_SCHEDULER):
        scheduler = LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        )
    address = scheduler.scheduler_address
    with scheduler, _Workers(address, workers), client_at(address) as client:
        client.wait_for_workers(workers, timeout=SECONDS_TO_START)
        yield client


class _Workers:
    """Keeps some worker processes alive.

    dask's own nannies import the caller's main module again, which runs an unguarded script twice.
    """

    def __init__(self, address: str, count: int) -> None:
        self._address = address
        self._count = count
        self._closing = threading.Event()
        self._watcher = threading.Thread(target=self._replace_the_dead, daemon=True)

    def __enter__(self) -> None:
        self._processes = [self._start() for _ in range(self._count)]
        self._watcher.start()

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._watcher.join()
        for process in self._processes:
            _end(process)

    def _start(self) -> subprocess.Popen[bytes]:
        return subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-m",
                "rarecast_workers.execution.backends.worker",
                self._address,
            ],
            # The worker exits when this pipe closes, as it does however the parent ends.
            stdin=subprocess.PIPE,
            # The caller's path, so that a worker can import the caller's user functions.
            env={**os.environ, **ONE_THREAD, "PYTHONPATH": os.pathsep.join(sys.path)},
            # Ctrl-C is for the parent, which then ends the workers in good order.
            start_new_session=True,
        )

    def _replace_the_dead(self) -> None:
        while not self._closing.wait(_SECONDS_BETWEEN_CHECKS):
            for number, process in enumerate(self._processes):
                if process.poll() is not None:
                    _end(process)
                    self._processes[number] = self._start()


def _end(process: subprocess.Popen[bytes]) -> None:
    """Kills a worker, which holds nothing that needs saving, and closes its pipe."""
    with process:
        process.kill()
