"""The client that blocks."""

import time
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, Self

import httpx

from rarecast._files import AnyJob, opened
from rarecast._remote import protocol
from rarecast._remote.protocol import Answer, Call, OnNan
from rarecast_spec.results.records import ClusterStatus, JobRecord, State
from rarecast_spec.results.result import Result


class Client:
    """A connection to a Rarecast service.

    A request that finds the service away or its queue full is tried again for `retry_seconds`, and
    then raises `ServiceError`.
    """

    def __init__(
        self,
        url: str = protocol.DEFAULT_URL,
        token: str | None = None,
        *,
        retry_seconds: float = protocol.RETRY_SECONDS,
    ) -> None:
        self._retries = protocol.RetryPolicy(retry_seconds)
        self._http = httpx.Client(**protocol.connection(url, token))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def submit(
        self, job: AnyJob, *, seed: int | None = None, idempotency_key: str | None = None
    ) -> "JobHandle":
        """Queues a job, given as `estimate` takes it. Raises `InvalidJob`."""
        with opened(job, seed) as data:
            return self.job(self._send(protocol.submit(data, idempotency_key)).id)

    def job(self, id: str) -> "JobHandle":
        """The handle of a job that was submitted earlier."""
        return JobHandle(id, self)

    def jobs(self, state: State | None = None) -> Iterator[JobRecord]:
        """Every job, newest first, fetched a page at a time."""
        page = self._send(protocol.page(state, None))
        yield from page.items
        while page.next:
            page = self._send(protocol.page(state, page.next))
            yield from page.items

    def cluster(self) -> ClusterStatus:
        """The service's workers, and how many jobs want them."""
        return self._send(protocol.cluster())

    def _send(self, call: Call[Answer]) -> Answer:
        delay = self._retries.begin(call.deadline)
        is_repeat = False
        while True:
            try:
                with protocol.reaching(self._http.base_url):
                    response = self._http.request(call.method, call.path, **call.options)
                self._retries.has_connected = True
                return call.read(response, is_repeat)
            except protocol.ServiceError as error:
                time.sleep(delay(error))
                is_repeat = True

    def _lines(self, path: str) -> Generator[str, None, None]:
        with protocol.reaching(self._http.base_url), self._http.stream("GET", path) as response:
            if not response.is_success:
                response.read()
            protocol.check(response)
            yield from response.iter_lines()


@dataclass(frozen=True)
class JobHandle:
    """A job on a service, from `Client.submit` or `Client.job`."""

    id: str
    _client: Client = field(repr=False)

    def status(self) -> JobRecord:
        """The job as it stands, with a partial result while it runs."""
        return self._client._send(protocol.status(self.id))

    def updates(self) -> Iterator[JobRecord]:
        """The record each time that it changes, until the job has finished."""
        path, first = protocol.events_path(self.id), self.status()
        retries = self._client._retries
        delay = retries.begin()
        while True:
            try:
                with closing(self._client._lines(path)) as lines:
                    for line in lines:
                        if record := protocol.update_in(line, first):
                            retries.has_connected = True
                            delay = retries.begin()
                            yield record
                            if record.finished:
                                return
            except protocol.ServiceError as error:
                time.sleep(delay(error))

    def result(self, timeout: float | None = None) -> Result:
        """Waits for the result. Raises `JobFailed`, or `TimeoutError` after `timeout` seconds."""
        polls = protocol.polls(self.id, timeout)
        while True:
            record = self._client._send(next(polls))
            if record.finished:
                return protocol.result_of(record)

    def cancel(self) -> JobRecord:
        """Stops the job, and keeps its partial result."""
        return self._client._send(protocol.cancel(self.id))

    def refine(
        self, stop: Mapping[str, Any] | None = None, *, on_nan: OnNan | None = None
    ) -> "JobHandle":
        """A new job that goes on from this ended one, with a fresh run's digits.

        It takes a new `stop`, a new `on_nan`, or both, and repeats no finished call of a simulator.
        """
        return self._client.job(self._client._send(protocol.refine(self.id, stop, on_nan)).id)

    def delete(self) -> None:
        """Stops the job if it is running, and forgets it."""
        self._client._send(protocol.delete(self.id))
