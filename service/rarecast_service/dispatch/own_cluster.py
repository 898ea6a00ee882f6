"""The cluster of a service that joins none: a scheduler and workers, each a process on loopback."""

import asyncio
from contextlib import suppress
from multiprocessing.connection import Connection

import dask
import psutil
from distributed import Scheduler

from rarecast_service import logs
from rarecast_service.helpers import origin
from rarecast_service.settings import Settings
from rarecast_spec.errors import ClusterUnreachable
from rarecast_workers.execution.backends import worker
from rarecast_workers.execution.backends.cluster import LOCAL_SCHEDULER, cores


class OwnCluster:
    """It knows a worker by its name in dask, which is its process's id."""

    def __init__(self, settings: Settings) -> None:
        self.size = settings.workers or cores()
        self._settings = settings
        self._scheduler: origin.Child | None = None
        self._workers: dict[str, origin.Child] = {}
        self._address = ""

    def start(self) -> str:
        """Starts it afresh, and returns the scheduler's address."""
        self.stop()
        ours, theirs = origin.context().Pipe()
        try:
            with ours:
                with theirs:
                    self._scheduler = origin.Child(_schedule, theirs, self._settings)
                self._address = ours.recv()
        except (EOFError, OSError, psutil.NoSuchProcess) as error:
            raise ClusterUnreachable("the service's own scheduler did not start") from error
        self.replace_the_dead()
        return self._address

    def replace_the_dead(self) -> None:
        self._workers = {name: each for name, each in self._workers.items() if each.is_alive}
        # A worker that fails to start is tried again at the next call.
        with suppress(EOFError, OSError, psutil.NoSuchProcess):
            for _ in range(self.size - len(self._workers)):
                child = origin.Child(_work, self._address, self._settings)
                self._workers[str(child.process.pid)] = child

    def is_frozen(self, name: str) -> bool:
        return name in self._workers and self._workers[name].status == psutil.STATUS_STOPPED

    def kill(self, name: str) -> None:
        if name in self._workers:
            self._workers[name].kill()

    def stop(self) -> None:
        """Kills them all, since they hold nothing that needs saving."""
        for child in [*self._workers.values(), self._scheduler]:
            if child:
                child.kill()
        self._scheduler, self._workers = None, {}


def _schedule(parent: Connection, settings: Settings) -> None:
    async def serve() -> None:
        async with Scheduler(
            host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0"
        ) as scheduler:
            parent.send(scheduler.address)
            await scheduler.finished()

    logs.set_up(settings)
    with dask.config.set(LOCAL_SCHEDULER):
        asyncio.run(serve())


def _work(scheduler: str, settings: Settings) -> None:
    logs.set_up(settings)
    asyncio.run(worker.work(scheduler))
