"""The parts of a running service, opened and closed together."""

import asyncio
from collections.abc import AsyncGenerator, Iterator
from contextlib import aclosing, closing, contextmanager, suppress
from dataclasses import dataclass

from rarecast_service.changes import Changes
from rarecast_service.dispatcher import Dispatcher
from rarecast_service.link import Link
from rarecast_service.settings import Settings
from rarecast_service.store import Store
from rarecast_spec.records import JobRecord


@dataclass(frozen=True)
class Service:
    store: Store
    link: Link
    dispatcher: Dispatcher
    changes: Changes

    async def updates(self, id: str) -> AsyncGenerator[JobRecord, None]:
        """The record now and after each change, until the job ends or is deleted."""
        with self.changes.of(id) as changed:
            while record := await asyncio.to_thread(self.store.get, id):
                yield record
                if record.finished or self.changes.closing:
                    return
                await changed.wait()
                changed.clear()

    async def wait(self, id: str, seconds: float) -> JobRecord | None:
        """The record once the job has finished, or as it stands after `seconds`."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds), aclosing(self.updates(id)) as records:
                async for record in records:
                    if record.finished:
                        return record
        return await asyncio.to_thread(self.store.get, id)


@contextmanager
def open_service(settings: Settings) -> Iterator[Service]:
    changes = Changes()
    with (
        closing(Store(settings.data, changes.announce)) as store,
        Link(settings) as link,
        Dispatcher(store, link, settings.running_jobs) as dispatcher,
    ):
        yield Service(store, link, dispatcher, changes)
