"""What to ask the service and how to read its answers, with no input or output of its own."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar
from urllib.parse import quote

import httpx
from pydantic import ValidationError

from rarecast_spec.errors import FieldError, InvalidJob, JobFailed, RarecastError
from rarecast_spec.job import Job, read_job
from rarecast_spec.records import ClusterStatus, ErrorBody, JobPage, JobRecord, State
from rarecast_spec.result import Result

DEFAULT_URL = "http://127.0.0.1:8000"
_LONGEST_WAIT = 30.0
_TIMEOUT = httpx.Timeout(2 * _LONGEST_WAIT, connect=10)

Answer = TypeVar("Answer")


class ServiceError(RarecastError):
    """A request failed, whatever became of the job. `status` is None if no answer came."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True)
class Call(Generic[Answer]):
    method: str
    path: str
    parse: Callable[[bytes], Answer]
    options: dict[str, Any] = field(default_factory=dict)

    def read(self, response: httpx.Response) -> Answer:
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
    return {
        "base_url": base,
        "headers": {"Authorization": f"Bearer {token}"} if token else {},
        "timeout": _TIMEOUT,
        # A proxy that the environment names could not reach this machine's loopback.
        "trust_env": base.host not in ("127.0.0.1", "::1", "localhost"),
    }


@contextmanager
def reaching(url: httpx.URL) -> Iterator[None]:
    try:
        yield
    except httpx.RequestError as error:
        raise ServiceError(
            f"no answer from {url.copy_with(userinfo=b'')} ({type(error).__name__}); "
            "check the address, and that `rarecast serve` is running"
        ) from error


def check(response: httpx.Response) -> None:
    if response.is_success:
        return
    try:
        body = ErrorBody.model_validate_json(response.content)
    except ValidationError:
        raise _not_rarecast(response) from None
    if body.errors and response.request.method == "POST":
        raise InvalidJob(FieldError(each.field, each.message) for each in body.errors)
    raise ServiceError(body.detail, response.status_code)


def _not_rarecast(response: httpx.Response) -> ServiceError:
    return ServiceError(
        f"the answer (HTTP {response.status_code}) is not from a Rarecast service; "
        "check the address",
        response.status_code,
    )


def job_path(id: str, action: str = "") -> str:
    # Dots too, since `..` would otherwise climb out of the path.
    return f"/v1/jobs/{quote(id, safe='').replace('.', '%2E') or '%20'}{action}"


def submit(job: Job | Mapping[str, Any]) -> Call[JobRecord]:
    return Call(
        "POST", "/v1/jobs", JobRecord.model_validate_json, {"json": read_job(job).as_data()}
    )


def status(id: str, wait: float = 0) -> Call[JobRecord]:
    return Call("GET", job_path(id), JobRecord.model_validate_json, {"params": {"wait": wait}})


def cancel(id: str) -> Call[JobRecord]:
    return Call("POST", job_path(id, "/cancel"), JobRecord.model_validate_json)


def delete(id: str) -> Call[None]:
    return Call("DELETE", job_path(id), lambda _: None)


def page(state: State | None, cursor: str | None) -> Call[JobPage]:
    params = {name: value for name, value in {"state": state, "cursor": cursor}.items() if value}
    return Call("GET", "/v1/jobs", JobPage.model_validate_json, {"params": params})


def cluster() -> Call[ClusterStatus]:
    return Call("GET", "/v1/cluster", ClusterStatus.model_validate_json)


def polls(id: str, timeout: float | None) -> Iterator[Call[JobRecord]]:
    """Long polls of a job. Asking for one more after `timeout` raises `TimeoutError`."""
    deadline = math.inf if timeout is None else time.monotonic() + timeout
    while True:
        yield status(id, round(min(max(deadline - time.monotonic(), 0), _LONGEST_WAIT), 3))
        if time.monotonic() >= deadline:
            raise TimeoutError(f"job {id} has not finished after {timeout} s; it goes on running")


def update_in(line: str) -> JobRecord | None:
    """The record in a line of the event stream, which sends each on one line."""
    return JobRecord.model_validate_json(line[5:]) if line.startswith("data:") else None


def result_of(record: JobRecord) -> Result:
    if record.state == "succeeded" and record.result:
        return record.result
    raise JobFailed(
        record.error or f"job {record.id} was cancelled; `status().result` holds any partial result"
    )
