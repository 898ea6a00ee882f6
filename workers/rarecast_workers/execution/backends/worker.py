"""A worker process of a local cluster. It ends with its parent, however that ends."""

import asyncio
import logging
import os
import sys
import threading
from typing import Any

from distributed import Worker

import rarecast_workers.execution.backends.on_dask  # noqa: F401 (loaded before the first task waits on it)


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
