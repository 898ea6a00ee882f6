"""The service's link to its dask cluster."""

import logging
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial

from distributed import Client

from rarecast_service.settings import Settings
from rarecast_spec.errors import ClusterUnreachable
from rarecast_spec.records import WorkerStatus
from rarecast_workers.execution.cluster import connect, cores, local_cluster

_log = logging.getLogger(__name__)
_SECONDS_BETWEEN_LOOKS = 0.25


class Link:
    """Connects in the background, and again whenever the scheduler is lost.

    A dask client that has lost its scheduler closes for good, so each connection is a new one.
    """

    def __init__(self, settings: Settings) -> None:
        self.client: Client | None = None
        self.workers: list[WorkerStatus] = []
        self._open: Callable[[], AbstractContextManager[Client]]
        if settings.scheduler:
            self._open = partial(connect, settings.scheduler)
        else:
            self._open = partial(local_cluster, settings.workers or cores())
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._stay_connected, daemon=True)

    def __enter__(self) -> "Link":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        # A connection that is still being tried holds nothing worth waiting for.
        self._thread.join(timeout=10 if self.client else 2)

    def _stay_connected(self) -> None:
        while not self._closing.is_set():
            try:
                with self._open() as client:
                    self._watch(client)
            except ClusterUnreachable as error:
                _log.warning("%s", error)
            except Exception:
                _log.exception("lost the dask cluster")
            self._closing.wait(1)

    def _watch(self, client: Client) -> None:
        try:
            while client.status == "running":
                threads = sorted(client.nthreads().items())
                self.workers = [WorkerStatus(address=each, threads=n) for each, n in threads]
                self.client = client
                if self._closing.wait(_SECONDS_BETWEEN_LOOKS):
                    return
        except OSError:
            _log.warning("lost the dask scheduler; jobs wait until it is back")
        finally:
            self.client, self.workers = None, []
