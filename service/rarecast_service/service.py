"""The parts of a running service, opened and closed together."""

import asyncio
from collections.abc import AsyncGenerator, Iterator
from contextlib import aclosing, closing, contextmanager, suppress
from dataclasses import dataclass

from rarecast_service.admission import Admission
from rarecast_service.dispatch.connection import ClusterConnection
from rarecast_service.dispatch.dispatcher import Dispatcher
from rarecast_service.functions import FunctionsFile
from rarecast_service.metrics import Metrics
from rarecast_service.settings import Settings
from rarecast_service.store import JobStore
from rarecast_service.store.changes import JobChanges
from rarecast_service.store.sqlite import SqliteStore
from rarecast_spec.results.records import JobRecord
from rarecast_workers.model import Functions
from rarecast_workers.model.user_functions import installed_functions


@dataclass(frozen=True)
class Service:
    """What the routes work with."""

    settings: Settings
    functions: Functions
    """Those of `--functions`."""
    store: JobStore
    cluster: ClusterConnection
    dispatcher: Dispatcher
    admission: Admission
    changes: JobChanges
    metrics: Metrics

    def described(self, record: JobRecord) -> JobRecord:
        """The stored record, with what the job waits for, which the store does not know."""
        if record.finished:
            return record
        waiting = self.cluster.outage or self.dispatcher.holdup(record.id)
        return record.model_copy(update={"waiting": waiting}) if waiting else record

    def get(self, id: str) -> JobRecord | None:
        record = self.store.get(id)
        return record and self.described(record)

    async def updates(self, id: str) -> AsyncGenerator[JobRecord, None]:
        """The record now and after each change, until the job ends or is deleted."""
        with self.changes.of(id) as changed:
            while True:
                record = await asyncio.to_thread(self.get, id)
                if record is None:
                    return
                yield record
                if record.finished or self.changes.closing:
                    return
                await changed.wait()
                changed.clear()

    async def wait(self, id: str, seconds: float) -> JobRecord | None:
        """The record once the job has finished, or as it stands after `seconds`."""
        if not seconds:
            return await asyncio.to_thread(self.get, id)
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds), aclosing(self.updates(id)) as records:
                async for record in records:
                    if record.finished:
                        return record
        return await asyncio.to_thread(self.get, id)


@contextmanager
def open_service(settings: Settings) -> Iterator[Service]:
    """Opens the store, and starts to connect to the cluster and to run the stored jobs."""
    # A function that cannot be loaded should stop the service, and not each of its jobs.
    installed_functions()
    declared = FunctionsFile.load(settings.functions)
    changes = JobChanges()
    with (
        closing(SqliteStore(settings.data, changes.announce)) as store,
        ClusterConnection(settings, changes.announce_all) as cluster,
    ):
        metrics = Metrics(store, cluster)
        dispatcher = Dispatcher(settings, declared, store, cluster, metrics, changes.announce)
        admission = Admission(settings, declared.functions, store, dispatcher.wake)
        with dispatcher:
            yield Service(
                settings,
                declared.functions,
                store,
                cluster,
                dispatcher,
                admission,
                changes,
                metrics,
            )
