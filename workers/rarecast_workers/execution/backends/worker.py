"""How any worker warms, and the process of a local one, which ends with its parent."""

import asyncio
import logging
import os
import sys
import threading
from contextlib import suppress
from typing import Any

from distributed import Worker

import rarecast_workers.execution.backends.on_dask  # noqa: F401 (loaded before the first task waits on it)
from rarecast_workers.execution import warming
from rarecast_workers.numerics.cancellation import Cancelled, watching


def warm_while_idle(dask_worker: Worker) -> None:
    """Has a new worker load or compile the usual kernels, until its first task comes.

    That task then compiles what it needs, and no more. `Client.run` fills in the argument.
    """

    def has_had_a_task() -> bool:
        return bool(dask_worker.state.tasks or dask_worker.state.executed_count)

    def warm() -> None:
        with suppress(Cancelled), watching(has_had_a_task):
            for job in warming.tiny_jobs("usual"):
                if not has_had_a_task():
                    warming.kernels_compiled_by(job)

    threading.Thread(target=warm, name="warming", daemon=True).start()


def _exit_with_parent() -> None:
    """Waits for the end of standard input, a pipe that the parent never writes to."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


async def work(scheduler: str) -> None:
    """Serves a scheduler from loopback, under the name of this process's id."""
    options: dict[str, Any] = {
        "host": "127.0.0.1",
        "dashboard": False,
        "dashboard_address": "127.0.0.1:0",
        "name": str(os.getpid()),
    }
    async with Worker(scheduler, nthreads=1, memory_limit=0, **options) as worker:
        await worker.finished()


if __name__ == "__main__":
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    asyncio.run(work(sys.argv[1]))
