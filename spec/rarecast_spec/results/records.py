"""What the service says about its jobs."""

from datetime import datetime
from typing import Any, Literal

from pydantic import Field

from rarecast_spec.results.report import Report
from rarecast_spec.results.result import Result

State = Literal["queued", "running", "succeeded", "failed", "cancelled"]

SETTING_UP = "setting up the model"
"""The stage of a job that has begun, and has yet to report."""
COMPILING = "compiling for a first run"
"""The stage of a job that waits for kernels which were not in the cache."""


class CallCounts(Report):
    """The calls of a running job's simulators. `remaining` is a guess, or null with none."""

    made: int
    failed: int
    remaining: int | None


class JobRecord(Report):
    """A job on the service. `result` is partial until `state` is `succeeded`."""

    id: str
    state: State
    user: str | None = None
    """Whose it is; null if it was posted with the service's own token, or with none."""
    job: dict[str, Any] = Field(default_factory=dict)
    """Left out under `?job=false`."""
    progress: float
    stage: str | None = None
    """What it is doing, in a few words for people to read; null unless it is running."""
    calls: CallCounts | None = Field(None, exclude_if=lambda calls: calls is None)
    """Only while it runs, and only if it calls a simulator."""
    result: Result | None
    error: str | None
    waiting: str | None = None
    """Why it cannot make progress, if that is for want of workers or of disk."""
    refines: str | None = None
    """The id of the job that it goes on from."""
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None

    @property
    def finished(self) -> bool:
        return self.state not in ("queued", "running")


class JobPage(Report):
    """Jobs, newest first. Pass `next` as `cursor` for the page after this one."""

    items: list[JobRecord]
    next: str | None


class WorkerStatus(Report):
    address: str
    threads: int


class ClusterStatus(Report):
    """The dask workers behind the service, and the jobs that want them."""

    connected: bool
    workers: list[WorkerStatus]
    queued_jobs: int
    running_jobs: int


class Samples(Report):
    """Draws of a model's entries. A number that is not finite is null."""

    entries: dict[str, list[Any]]
    times: dict[str, list[float]]
    """Of the entries that are paths on a grid."""
    seed: int


class Key(Report):
    """A user's key to the service, without its secret."""

    id: str
    user: str
    admin: bool
    max_running_jobs: int | None
    max_cpu_seconds_a_day: float | None
    created_at: datetime


class NewKey(Key):
    """A key that has just been made. This is the only time that `key` is shown."""

    key: str


class KeyList(Report):
    """The keys that have not been revoked, oldest first."""

    items: list[Key]


class FieldProblem(Report):
    field: str
    message: str
    line: int | None = Field(None, exclude_if=lambda line: line is None)
    """Where the field is in the request's body, from 1."""


class ErrorBody(Report):
    """The body of every 4xx and 5xx answer. For a 422, `errors` names each bad field."""

    detail: str
    errors: list[FieldProblem]
