"""What every route is given: the service, the caller, and ways to do slow things for them."""

import asyncio
import threading
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass
from typing import Annotated, NamedTuple, TypeVar

import anyio
from anyio.to_thread import run_sync
from fastapi import Depends, HTTPException, Request
from starlette.requests import ClientDisconnect

from rarecast_service.access import Caller, Refused
from rarecast_service.errands.reading import Body
from rarecast_service.helpers.pool import Helper
from rarecast_service.service import Service
from rarecast_service.store import StoreError
from rarecast_service.store.records import StoredJob
from rarecast_spec import limits
from rarecast_spec.errors import InvalidJob, excerpt

Answer = TypeVar("Answer")

SECONDS_BETWEEN_KEY_CHECKS = 1.0
"""A request that is open when its key is revoked ends within this time, and gets nothing more."""
# A body waits for its helper in this process's memory, so a user's further large ones stay unread.
_BYTES_OF_A_LARGE_BODY = 2**20
_LARGE_BODIES = 4


class Errands(NamedTuple):
    """A kind of errand. Each user has a queue for each, so that none waits for another's."""

    name: str
    at_once: int
    deadline: str
    """The setting that limits its seconds."""


# A check is over within seconds, and several may be slow before a user's next one has to wait.
CHECKS = Errands("checks", 4, "max_request_seconds")
DRAWINGS = Errands("drawings", 2, "max_request_seconds")
FITS = Errands("fits", 2, "max_fit_seconds")


def no_such_job(id: str) -> HTTPException:
    """The same for another user's job, so that nobody learns of it."""
    return HTTPException(404, f"there is no job {excerpt(id)}; it may have been deleted")


@dataclass(frozen=True)
class Visit:
    """One request."""

    request: Request
    service: Service
    caller: Caller
    _for_its_body: AsyncExitStack
    """The turn that a large body holds, until its errand has ended."""

    async def body(self, most: int | None = None) -> Body:
        """It is refused as soon as it passes `most` bytes, whatever length it declared."""
        headers = self.request.headers
        # A web page can post any other type to a local service without the browser asking first.
        media_type = headers.get("content-type", "").split(";")[0].strip().lower()
        if media_type not in ("application/json", "application/yaml"):
            raise HTTPException(415, "send the body as `application/json` or `application/yaml`")
        is_yaml, most = (
            media_type == "application/yaml",
            most or self.service.settings.max_body_bytes,
        )
        complaint = f"this body may have {most:,} bytes; see RARECAST_MAX_BODY_BYTES"
        if is_yaml and most > limits.YAML_BYTES:
            most = limits.YAML_BYTES
            complaint = f"YAML is slow to read; past {most:,} bytes, send JSON"
        if int(headers.get("content-length", 0)) > most:
            raise HTTPException(413, complaint)
        content = bytearray()
        async for part in self.request.stream():
            if len(content) <= _BYTES_OF_A_LARGE_BODY < len(content) + len(part):
                await self._for_its_body.enter_async_context(self._turn("bodies", _LARGE_BODIES))
            content += part
            if len(content) > most:
                raise HTTPException(413, complaint)
        return Body(bytes(content), is_yaml)

    async def record(self, id: str, with_job: bool = True) -> StoredJob:
        """The record of a job that the caller may see, or a 404."""
        record = await run_sync(self.service.store.jobs.get, id, self.caller.sees, with_job)
        if not record:
            raise no_such_job(id)
        return self.service.described(record)

    async def require_job(self, id: str) -> None:
        if not await run_sync(self.service.store.jobs.state_of, id, self.caller.sees):
            raise no_such_job(id)

    async def require_the_key_still(self) -> None:
        if self.caller.key:
            await run_sync(self.service.access.holder_of, self.caller.secret)

    async def while_wanted(self, work: Awaitable[Answer]) -> Answer:
        """Awaits something slow, but gives up if the caller leaves or their key is revoked."""
        working = asyncio.ensure_future(work)
        leaving = asyncio.create_task(self._until_the_caller_leaves())
        try:
            while not working.done():
                await asyncio.wait(
                    [working, leaving],
                    timeout=SECONDS_BETWEEN_KEY_CHECKS,
                    return_when=asyncio.FIRST_COMPLETED,
                )
                if leaving.done():
                    raise ClientDisconnect
                # Work that is under way outlasts an outage of the store.
                with suppress(StoreError):
                    await self.require_the_key_still()
            return working.result()
        finally:
            leaving.cancel()
            if not working.cancel():
                working.exception()

    async def in_a_helper(
        self,
        kind: Errands,
        work: Callable[[Helper], Answer],
        meanwhile: Callable[[Helper], object] = lambda _: None,
    ) -> Answer:
        """Has a thread do work with a helper, in the caller's turn and at their cost."""
        is_abandoned = threading.Event()

        async def in_turn() -> Answer:
            async with self._turn(kind.name, kind.at_once):
                # A thread of its own, so that the few which read the store stay free.
                return await run_sync(
                    lambda: self._attend(kind, work, meanwhile, is_abandoned),
                    abandon_on_cancel=True,
                    limiter=anyio.CapacityLimiter(1),
                )

        try:
            return await self.while_wanted(in_turn())
        finally:
            is_abandoned.set()
            await self._for_its_body.aclose()

    def _turn(self, queue: str, at_once: int) -> asyncio.Semaphore:
        return self.service.turns.setdefault((self.caller.user, queue), asyncio.Semaphore(at_once))

    def _attend(
        self,
        kind: Errands,
        work: Callable[[Helper], Answer],
        meanwhile: Callable[[Helper], object],
        is_abandoned: threading.Event,
    ) -> Answer:
        service = self.service
        most = getattr(service.settings, kind.deadline)

        def look() -> None:
            if is_abandoned.is_set() or service.changes.closing:
                raise Refused(503, "the service is stopping; try again")
            if time.monotonic() - started > most:
                raise InvalidJob.at(
                    "",
                    f"this takes longer than the service's {most:g} s; ask for less, or see "
                    f"RARECAST_{kind.deadline.upper()}",
                )
            meanwhile(helper)

        with service.helpers.lend(self.caller.user, None, look) as helper:
            started = time.monotonic()
            return work(helper)

    async def _until_the_caller_leaves(self) -> None:
        while (await self.request.receive())["type"] != "http.disconnect":
            pass


async def _visit(request: Request) -> AsyncIterator[Visit]:
    async with AsyncExitStack() as for_its_body:
        yield Visit(request, request.app.state.service, request.state.caller, for_its_body)


async def _service(request: Request) -> Service:
    return request.app.state.service


TheVisit = Annotated[Visit, Depends(_visit)]
TheService = Annotated[Service, Depends(_service)]
