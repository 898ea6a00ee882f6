"""The client for asyncio. Each method is that of the blocking client, to be awaited."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator, Mapping
from contextlib import aclosing
from dataclasses import dataclass, field
from typing import Any, Self

import httpx

from rarecast._files import AnyJob, opened
from rarecast._remote import protocol
from rarecast._remote.protocol import Answer, Call, OnNan
from rarecast_spec.results.records import ClusterStatus, JobRecord, State
from rarecast_spec.results.result import Result


class AsyncClient:
    """`Client`, for asyncio."""

    def __init__(
        self,
        url: str = protocol.DEFAULT_URL,
        token: str | None = None,
        *,
        retry_seconds: float = protocol.RETRY_SECONDS,
    ) -> None:
        self._retries = protocol.RetryPolicy(retry_seconds)
        self._http = httpx.AsyncClient(**protocol.connection(url, token))

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._http.aclose()

    async def submit(
        self, job: AnyJob, *, seed: int | None = None, idempotency_key: str | None = None
    ) -> "AsyncJobHandle":
        with opened(job, seed) as data:
            return self.job((await self._send(protocol.submit(data, idempotency_key))).id)

    def job(self, id: str) -> "AsyncJobHandle":
        return AsyncJobHandle(id, self)

    async def jobs(self, state: State | None = None) -> AsyncIterator[JobRecord]:
        cursor = None
        while True:
            page = await self._send(protocol.page(state, cursor))
            for record in page.items:
                yield record
            cursor = page.next
            if not cursor:
                return

    async def cluster(self) -> ClusterStatus:
        return await self._send(protocol.cluster())

    async def _send(self, call: Call[Answer]) -> Answer:
        delay = self._retries.begin(call.deadline)
        is_repeat = False
        while True:
            try:
                with protocol.reaching(self._http.base_url):
                    response = await self._http.request(call.method, call.path, **call.options)
                self._retries.has_connected = True
                return call.read(response, is_repeat)
            except protocol.ServiceError as error:
                await asyncio.sleep(delay(error))
                is_repeat = True

    async def _lines(self, path: str) -> AsyncGenerator[str, None]:
        with protocol.reaching(self._http.base_url):
            async with self._http.stream("GET", path) as response:
                if not response.is_success:
                    await response.aread()
                protocol.check(response)
                async for line in response.aiter_lines():
                    yield line


@dataclass(frozen=True)
class AsyncJobHandle:
    """`JobHandle`, for asyncio."""

    id: str
    _client: AsyncClient = field(repr=False)

    async def status(self) -> JobRecord:
        return await self._client._send(protocol.status(self.id))

    async def updates(self) -> AsyncIterator[JobRecord]:
        path, first = protocol.events_path(self.id), await self.status()
        retries = self._client._retries
        delay = retries.begin()
        while True:
            try:
                async with aclosing(self._client._lines(path)) as lines:
                    async for line in lines:
                        if record := protocol.update_in(line, first):
                            retries.has_connected = True
                            delay = retries.begin()
                            yield record
                            if record.finished:
                                return
            except protocol.ServiceError as error:
                await asyncio.sleep(delay(error))

    async def result(self, timeout: float | None = None) -> Result:
        polls = protocol.polls(self.id, timeout)
        while True:
            record = await self._client._send(next(polls))
            if record.finished:
                return protocol.result_of(record)

    async def cancel(self) -> JobRecord:
        return await self._client._send(protocol.cancel(self.id))

    async def refine(
        self, stop: Mapping[str, Any] | None = None, *, on_nan: OnNan | None = None
    ) -> "AsyncJobHandle":
        record = await self._client._send(protocol.refine(self.id, stop, on_nan))
        return self._client.job(record.id)

    async def delete(self) -> None:
        await self._client._send(protocol.delete(self.id))
