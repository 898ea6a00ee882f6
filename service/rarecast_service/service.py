"""The parts of a running service, opened and closed together."""

import asyncio
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from weakref import WeakValueDictionary

from anyio.to_thread import run_sync

from rarecast_service.access import Access
from rarecast_service.admission import Admission
from rarecast_service.changes import JobChanges
from rarecast_service.dispatch.connection import ClusterConnection
from rarecast_service.dispatch.election import Election
from rarecast_service.dispatch.run import SECONDS_TO_HALT, Facilities
from rarecast_service.functions import FunctionsFile
from rarecast_service.helpers import origin
from rarecast_service.helpers.pool import HelperPool
from rarecast_service.housekeeping import Housekeeping
from rarecast_service.metrics import Metrics
from rarecast_service.settings import Settings
from rarecast_service.store import Store, database_of
from rarecast_service.store.jobs import UNFINISHED
from rarecast_service.store.records import StoredJob
from rarecast_workers.model.user_functions import installed_functions


@dataclass(frozen=True)
class Service:
    """What the routes work with."""

    settings: Settings
    store: Store
    access: Access
    cluster: ClusterConnection
    election: Election
    admission: Admission
    helpers: HelperPool
    """Those for requests."""
    housekeeping: Housekeeping
    changes: JobChanges
    metrics: Metrics
    turns: WeakValueDictionary[tuple[str, str], asyncio.Semaphore] = field(
        default_factory=WeakValueDictionary
    )
    """For each user and kind of errand, what limits how many run at once."""

    def described(self, record: StoredJob) -> StoredJob:
        """The stored record, with what the job waits for if the cluster is the cause."""
        waiting = self.cluster.holdup
        if record.head.finished or not waiting:
            return record
        return replace(record, head=record.head.model_copy(update={"waiting": waiting}))

    async def wait(self, id: str, seconds: float) -> None:
        """Returns once the job has finished or is gone, or after `seconds`."""
        with suppress(TimeoutError), self.changes.of(id) as changed:
            async with asyncio.timeout(seconds):
                while not self.changes.closing:
                    if await run_sync(self.store.jobs.state_of, id) not in UNFINISHED:
                        return
                    await changed.wait()
                    changed.clear()

    async def cancel(self, id: str) -> None:
        """Cancels a job, and returns once it has stopped. A finished job is left as it is."""
        jobs = self.store.jobs
        has_ended_it = await run_sync(lambda: jobs.cancel(id, ["queued"]))
        if not has_ended_it:
            await run_sync(jobs.ask_to_stop, id)
            self.election.wake.set()
            await self.wait(id, SECONDS_TO_HALT + 1)
            # It is still unfinished only if there is no dispatcher.
            has_ended_it = await run_sync(jobs.cancel, id, UNFINISHED)
        if has_ended_it:
            self.metrics.count_ending("cancelled")


@contextmanager
def open_service(settings: Settings) -> Iterator[Service]:
    """Opens the store, and starts to connect to the cluster and to run the stored jobs."""
    # A function that cannot be loaded should stop the service, and not each of its jobs.
    installed_functions()
    declared = FunctionsFile.load(settings.functions)
    changes = JobChanges()
    with ExitStack() as stack:
        enter = stack.enter_context
        stack.callback(origin.kill_all)
        store = enter(closing(Store(database_of(settings), changes.announce)))
        if store.database.is_shared:
            enter(changes.polling(store.jobs.revisions))
        cluster = enter(ClusterConnection(settings, changes.announce_all))
        # Apart, since only a driver needs its own connection to the scheduler, and keeps it.
        drivers, helpers = (
            enter(closing(HelperPool(settings, declared, store.usage))) for _ in range(2)
        )
        metrics, access = Metrics(store, cluster), Access(settings, store)
        election = enter(Election(Facilities(settings, store, cluster, drivers, metrics)))
        yield Service(
            settings,
            store,
            access,
            cluster,
            election,
            Admission(settings, store, access, election.wake.set),
            helpers,
            enter(Housekeeping(store, [drivers, helpers], settings.keep_days)),
            changes,
            metrics,
        )
