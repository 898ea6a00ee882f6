"""The service's connection to its cluster. It warms new workers, and replaces silent ones."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from distributed import Client, Future

from rarecast_service.dispatch.own_cluster import OwnCluster
from rarecast_service.settings import Settings
from rarecast_spec.errors import ClusterUnreachable
from rarecast_spec.results.records import WorkerStatus
from rarecast_workers.execution.backends import remote
from rarecast_workers.execution.backends.cluster import SECONDS_TO_START, client_at
from rarecast_workers.execution.backends.sharing import (
    FOR_SILENCE,
    PREFIX_WITH_FUNCTIONS,
    PREFIXES,
    in_the_background,
    tell_workers,
)
from rarecast_workers.execution.backends.worker import warm_while_idle

_log = logging.getLogger(__name__)

# Asking the scheduler is one short round trip, and a lost or new worker shows within this time.
_SECONDS_BETWEEN_POLLS = 0.25
# Asking for every worker's heartbeat, or telling each something, costs more.
_SECONDS_BETWEEN_ROUNDS = 1.0
# Keeps an address that fails at once from flooding the log.
_SECONDS_BETWEEN_ATTEMPTS = 1
# A worker sends no heartbeat while it imports, which on a busy machine or a network's disk may
# outlast the service's patience. One that was replaced for that would be so again and again.
_SECONDS_TO_LOAD = 60
# A client closes at once unless its scheduler is frozen, and it holds nothing.
_SECONDS_TO_CLOSE = 1


class ClusterConnection:
    """A dask client that connects in the background, and again whenever the scheduler is lost.

    It sends no task. A dask client that has lost its scheduler closes for good, so each connection
    is a new one.
    """

    def __init__(self, settings: Settings, on_change: Callable[[], None]) -> None:
        """`on_change` hears when `holdup` changes."""
        self.address: str | None = None
        """The scheduler's; None while there is no connection."""
        self.workers: list[WorkerStatus] = []
        self._settings = settings
        self._on_change = on_change
        self._own = None if settings.scheduler else OwnCluster(settings)
        self._heard: dict[tuple[str, float], float] = {}
        """When each worker's latest heartbeat was first seen here, as clocks need not agree."""
        self._loading: set[str] = set()
        """The new workers that have yet to answer, since they import Rarecast first."""
        self._silent: list[str] = []
        self._ended: list[str] = []
        self._to_forget: list[str] = []
        self._announced: str | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._stay_connected, daemon=True)

    @property
    def outage(self) -> str | None:
        """Why no job can make progress, or None if the cluster is ready."""
        if self.workers:
            return None
        if self.address:
            return "the cluster has no workers"
        return "the dask scheduler is not connected"

    @property
    def holdup(self) -> str | None:
        """That, or why some may not."""
        silent, seconds = self._silent, self._settings.patience_seconds
        if self.outage or not silent:
            return self.outage
        return f"worker {silent[0]} is silent, and after {seconds:g} s its work goes elsewhere"

    def forget(self, party: str) -> None:
        """Has the workers free what they keep of a job."""
        self._ended.append(party)

    def __enter__(self) -> "ClusterConnection":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join(_SECONDS_TO_CLOSE)
        if self._own:
            self._own.stop()

    def _stay_connected(self) -> None:
        while not self._closing.is_set():
            try:
                address = self._own.start() if self._own else self._settings.scheduler
                assert address
                self._watch(client_at(address), address)
            except ClusterUnreachable as error:
                _log.warning("%s", error)
            except OSError:
                _log.warning("lost the dask scheduler; jobs wait until it is back")
            except Exception:
                _log.exception("lost the dask cluster")
            self._closing.wait(_SECONDS_BETWEEN_ATTEMPTS)

    def _watch(self, client: Client, address: str) -> None:
        """Keeps the list of workers fresh until the scheduler is lost or the service closes."""
        round_due = 0.0
        try:
            if self._own:
                client.wait_for_workers(self._own.size, timeout=SECONDS_TO_START)
            while client.status == "running" and not self._closing.is_set():
                threads = sorted(self._ask(client, "ncores").items())
                known = {worker.address for worker in self.workers}
                for new in dict(threads).keys() - known:
                    self._loading.add(new)
                    in_the_background(client, partial(self._warm, client, new))
                self.workers = [WorkerStatus(address=at, threads=count) for at, count in threads]
                self.address = address
                if time.monotonic() >= round_due:
                    self._make_a_round(client)
                    round_due = time.monotonic() + _SECONDS_BETWEEN_ROUNDS
                self._announce()
                self._closing.wait(_SECONDS_BETWEEN_POLLS)
        finally:
            self.address, self.workers, self._silent, self._heard = None, [], [], {}
            if not self._closing.is_set():
                self._announce()
            client.close(timeout=_SECONDS_TO_CLOSE)

    async def _warm(self, client: Client, worker: str) -> None:
        try:
            await client.run(warm_while_idle, workers=[worker])
        finally:
            self._loading.discard(worker)

    def _ask(self, client: Client, question: str, **arguments: Any) -> Any:
        """Raises `OSError` if the scheduler is gone, or has itself been silent for too long."""
        if not client.scheduler:
            raise ConnectionError
        ask = getattr(client.scheduler, question)
        return client.sync(ask, **arguments, callback_timeout=self._settings.patience_seconds)

    def _make_a_round(self, client: Client) -> None:
        if self._own:
            self._own.replace_the_dead()
        # A round late, since a job's last tasks still hold its model as it ends.
        if self._to_forget:
            tell_workers(client, remote.forget, self._to_forget)
        self._to_forget = [self._ended.pop() for _ in range(len(self._ended))]
        workers = self._ask(client, "identity", n_workers=-1)["workers"]
        now = time.monotonic()
        beats = ((address, each["last_seen"]) for address, each in workers.items())
        self._heard = {beat: self._heard.get(beat, now) for beat in beats}
        silent = []
        for (address, _), heard_at in self._heard.items():
            name, seconds = str(workers[address]["name"]), now - heard_at
            if address in self._loading:
                seconds -= _SECONDS_TO_LOAD
            if seconds < self._settings.lease_seconds or self._is_excused(client, address, name):
                continue
            silent.append(address)
            # A heartbeat is noticed up to a round late.
            if seconds + _SECONDS_BETWEEN_ROUNDS >= self._settings.patience_seconds:
                self._replace(client, address, name)
        self._silent = silent

    def _is_excused(self, client: Client, address: str, name: str) -> bool:
        """Whether it may be in an operator's compiled solver, which can hold the GIL for hours."""
        if self._own and self._own.is_frozen(name):
            return False
        return any(key.startswith(PREFIX_WITH_FUNCTIONS) for key in self._tasks_of(client, address))

    def _tasks_of(self, client: Client, address: str) -> list[str]:
        return list(map(str, self._ask(client, "processing").get(address, ())))

    def _replace(self, client: Client, address: str, name: str) -> None:
        _log.warning("worker %s is silent, so its work goes elsewhere", address)
        # dask would hand them straight to another worker, which one of them might silence too.
        ours = [key for key in self._tasks_of(client, address) if key.startswith(PREFIXES)]
        client.cancel([Future(key, client) for key in ours], force=True, reason=FOR_SILENCE)
        if self._own:
            self._own.kill(name)
        else:
            in_the_background(client, partial(_restart, client.scheduler, address))

    def _announce(self) -> None:
        if self.holdup != self._announced:
            self._announced = self.holdup
            _log.info("%s", self.holdup or "the cluster is ready")
            self._on_change()


async def _restart(scheduler: Any, worker: str) -> None:
    """As dask does after its own time: a nanny restarts the worker, and one with none is let go."""
    why = f"rarecast-silent-{time.time()}"
    restart = scheduler.restart_workers(
        workers=[worker], wait_for_workers=False, on_error="return", stimulus_id=why
    )
    # A nanny asks politely for some seconds first, and the worker's tasks need not wait for that.
    _, waiting = await asyncio.wait(
        [asyncio.ensure_future(restart)], timeout=_SECONDS_BETWEEN_POLLS
    )
    if waiting:
        await scheduler.unregister(address=worker, close=False, stimulus_id=why)
        await asyncio.gather(*waiting)
