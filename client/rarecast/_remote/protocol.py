"""What to ask the service and how to read its answers, with no input or output of its own."""

import json
import math
import random
import re
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Generic, Literal, TypeVar
from urllib.parse import quote

import httpx
from pydantic import ValidationError

from rarecast_spec.errors import FieldError, InvalidJob, JobFailed, RarecastError
from rarecast_spec.job import read_job
from rarecast_spec.job.stop import Stop
from rarecast_spec.results.records import (
    ClusterStatus,
    ErrorBody,
    JobPage,
    JobRecord,
    KeyList,
    NewKey,
    State,
)
from rarecast_spec.results.result import Result

DEFAULT_URL = "http://127.0.0.1:8000"
# Long enough to outlast a restart of the service.
RETRY_SECONDS = 120.0
# An address that has never answered is more likely wrong than restarting.
_SECONDS_IF_UNKNOWN = 5.0
# No answer, a full queue, or a service or proxy that is away: each may pass by itself.
_TRANSIENT_STATUSES = (None, 429, 502, 503, 504)
# Pauses double from a blink up to one that is still short beside a restart.
_FIRST_PAUSE = 0.1
_LONGEST_PAUSE = 2.0
# One long poll. It is under the minute after which proxies commonly drop a silent request.
_LONGEST_WAIT = 30.0
_TIMEOUT = httpx.Timeout(2 * _LONGEST_WAIT, connect=10)
# A job may be megabytes long, so it is fetched only where it is shown.
_WITHOUT_JOB = {"job": "false"}

Answer = TypeVar("Answer")
OnNan = Literal["fail", "bound"]


class ServiceError(RarecastError):
    """A request failed, whatever became of the job. `status` is None if no answer came."""

    def __init__(self, message: str, status: int | None = None, retry_after: float = 0) -> None:
        super().__init__(message)
        self.status = status
        self.retry_after = retry_after


class RetryPolicy:
    """Exponential backoff with jitter, for up to `seconds` after the first failure in a row.

    Every request is safe to repeat, since each new job carries an idempotency key.
    """

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self.has_connected = False

    def begin(self, deadline: float = math.inf) -> Callable[[ServiceError], float]:
        """A function that gives the seconds to wait after each failure, or raises the last."""
        first_failure = math.inf
        backoff = _FIRST_PAUSE

        def delay(error: ServiceError) -> float:
            nonlocal first_failure, backoff
            now = time.monotonic()
            first_failure = min(first_failure, now)
            self.has_connected |= error.status is not None
            most = self._seconds if self.has_connected else min(self._seconds, _SECONDS_IF_UNKNOWN)
            # The jitter keeps clients that failed together from coming back together.
            pause = max(backoff * random.uniform(0.5, 1), error.retry_after)
            backoff = min(2 * backoff, _LONGEST_PAUSE)
            if error.status not in _TRANSIENT_STATUSES or now + pause > first_failure + most:
                raise error
            if now >= deadline:
                raise TimeoutError(f"the time ran out while the service was away: {error}")
            return min(pause, deadline - now)

        return delay


@dataclass(frozen=True)
class Call(Generic[Answer]):
    """One request, and how to parse its answer. `options` are httpx's."""

    method: str
    path: str
    parse: Callable[[bytes], Answer]
    options: dict[str, Any] = field(default_factory=dict)
    deadline: float = math.inf

    def read(self, response: httpx.Response, is_repeat: bool) -> Answer:
        # The first try may have deleted the job, and lost its answer.
        if not (is_repeat and self.method == "DELETE" and response.status_code == 404):
            check(response)
        try:
            return self.parse(response.content)
        except ValidationError:
            raise _not_rarecast(response) from None


def connection(url: str, token: str | None) -> dict[str, Any]:
    """The arguments of an httpx client."""
    try:
        base = httpx.URL(url if "://" in url else f"http://{url}")
    except httpx.InvalidURL as error:
        raise ServiceError(f"{url!r} is not an address like {DEFAULT_URL}: {error}") from None
    if token and not re.fullmatch("[!-~]+", token):
        raise ServiceError("the token must be printable ASCII with no spaces or line ends")
    return {
        "base_url": base,
        "headers": {"Authorization": f"Bearer {token}"} if token else {},
        "timeout": _TIMEOUT,
        # A proxy that the environment names could not reach this machine's loopback.
        "trust_env": base.host not in ("127.0.0.1", "::1", "localhost"),
    }


@contextmanager
def reaching(url: httpx.URL) -> Iterator[None]:
    """Turns httpx's errors into a `ServiceError` that shows no password."""
    try:
        yield
    except httpx.RequestError as error:
        raise ServiceError(
            f"no answer from {url.copy_with(userinfo=b'')} ({type(error).__name__}); "
            "check the address, and that `rarecast serve` is running"
        ) from error


def check(response: httpx.Response) -> None:
    """Raises the error that a response stands for, if it is not a success."""
    if response.is_success:
        return
    try:
        body = ErrorBody.model_validate_json(response.content)
    except ValidationError:
        raise _not_rarecast(response) from None
    if body.errors and response.request.method == "POST":
        raise InvalidJob(FieldError(problem.field, problem.message) for problem in body.errors)
    pause = response.headers.get("Retry-After", "")
    raise ServiceError(body.detail, response.status_code, int(pause) if pause.isdecimal() else 0)


def _not_rarecast(response: httpx.Response) -> ServiceError:
    return ServiceError(
        f"the answer (HTTP {response.status_code}) is not from a Rarecast service; "
        "check the address",
        response.status_code,
    )


def job_path(id: str, action: str = "") -> str:
    return f"/v1/jobs/{_segment(id)}{action}"


def _segment(id: str) -> str:
    """An id as a part of a path, in which it cannot name another route."""
    # Dots too, since `..` would otherwise climb out of the path.
    return quote(id, safe="").replace(".", "%2E") or "%20"


def _new_job(path: str, body: Any, key: str | None) -> Call[JobRecord]:
    if key is not None and not re.fullmatch("[!-~]{1,255}", key):
        raise InvalidJob.at("idempotency_key", "must be 1 to 255 ASCII characters with no spaces")
    headers = {"Idempotency-Key": key or uuid.uuid4().hex}
    options = {"json": body, "headers": headers, "params": _WITHOUT_JOB}
    return Call("POST", path, JobRecord.model_validate_json, options)


def submit(data: Any, key: str | None) -> Call[JobRecord]:
    return _new_job("/v1/jobs", read_job(data).as_data(), key)


def refine(id: str, stop: Mapping[str, Any] | None, on_nan: OnNan | None) -> Call[JobRecord]:
    body = {} if on_nan and stop is None else Stop.read({} if stop is None else stop).as_data()
    if on_nan:
        body["on_nan"] = on_nan
    return _new_job(job_path(id, "/refine"), body, None)


def status(id: str) -> Call[JobRecord]:
    return Call("GET", job_path(id), JobRecord.model_validate_json)


def cancel(id: str) -> Call[JobRecord]:
    return Call("POST", job_path(id, "/cancel"), JobRecord.model_validate_json)


def delete(id: str) -> Call[None]:
    return Call("DELETE", job_path(id), lambda _: None)


def page(state: State | None, cursor: str | None) -> Call[JobPage]:
    params = {name: value for name, value in {"state": state, "cursor": cursor}.items() if value}
    return Call("GET", "/v1/jobs", JobPage.model_validate_json, {"params": params})


def cluster() -> Call[ClusterStatus]:
    return Call("GET", "/v1/cluster", ClusterStatus.model_validate_json)


def create_key(asked: Mapping[str, Any]) -> Call[NewKey]:
    """A repeat may leave a spare key, whose secret nobody has seen."""
    # httpx refuses to write an infinite quota, and the service says what is wrong with it.
    options = {"content": json.dumps(asked), "headers": {"Content-Type": "application/json"}}
    return Call("POST", "/v1/keys", NewKey.model_validate_json, options)


def keys() -> Call[KeyList]:
    return Call("GET", "/v1/keys", KeyList.model_validate_json)


def revoke_key(id: str) -> Call[None]:
    return Call("DELETE", f"/v1/keys/{_segment(id)}", lambda _: None)


def polls(id: str, timeout: float | None) -> Iterator[Call[JobRecord]]:
    """Long polls of a job. Asking for one more after `timeout` raises `TimeoutError`."""
    deadline = math.inf if timeout is None else time.monotonic() + timeout
    while True:
        remaining = max(deadline - time.monotonic(), 0)
        options = {"params": {"wait": round(min(remaining, _LONGEST_WAIT), 3), **_WITHOUT_JOB}}
        yield Call("GET", job_path(id), JobRecord.model_validate_json, options, deadline)
        if time.monotonic() >= deadline:
            raise TimeoutError(f"job {id} has not finished after {timeout} s; it goes on running")


def events_path(id: str) -> str:
    return job_path(id, "/events?job=false")


def update_in(line: str, first: JobRecord) -> JobRecord | None:
    """The record in a line of the event stream, with the job of one that was fetched first."""
    if not line.startswith("data:"):
        return None
    record = JobRecord.model_validate_json(line.removeprefix("data:"))
    return record.model_copy(update={"job": first.job})


def result_of(record: JobRecord) -> Result:
    """A finished job's result. Raises `JobFailed` unless the job succeeded."""
    if record.state == "succeeded" and record.result:
        return record.result
    raise JobFailed(
        record.error or f"job {record.id} was cancelled; `status().result` holds any partial result"
    )
