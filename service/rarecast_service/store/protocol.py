"""What the service asks of a job store."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from rarecast_spec.job import Job
from rarecast_spec.results.records import CallCounts, JobPage, JobRecord, State
from rarecast_spec.results.result import Result
from rarecast_workers.execution import Call


class StoreError(Exception):
    """A call to the store failed, and changed nothing.

    It is not a `RarecastError`, which the dispatcher would report as the job's own fault.
    """


class StoreUnavailable(StoreError):
    """The store cannot read or write for the moment, as when its disk is full."""


class KeyedRequest(NamedTuple):
    """An `Idempotency-Key`, and a digest of what was asked under it."""

    key: str
    digest: str


class JobStore(Protocol):
    """The jobs of one service, in the order of their arrival.

    Any thread may call. Each write is atomic, and is durable once it returns, save `report`. A call
    that fails raises `StoreError`. A store is opened with a callback, which hears the id of each
    job whose record has changed.

    One process owns the store: a running job has no lease, and no write checks who runs it.
    """

    def add(
        self, job: Job, request: KeyedRequest | None = None, refines: str | None = None
    ) -> JobRecord:
        """Queues a job, with a copy of the calls of the job that it `refines`.

        It gets that job's checkpoints too, unless its `on_nan` differs, which changes their sums.
        Raises `StoreError` if the request's key is taken.
        """

    def answer_to(self, key: str) -> tuple[str, JobRecord] | None:
        """The digest of the request that was made under this key, and the job that it made."""

    def get(self, id: str) -> JobRecord | None:
        """A job's record, with its latest report while it runs."""

    def page(self, state: State | None, before: int | None, limit: int) -> JobPage:
        """Up to `limit` jobs, newest first. `before` is the `next` of the page before."""

    def count(self, state: State) -> int:
        """The number of jobs in a state."""

    def counts(self) -> dict[State, int]:
        """The number of jobs in each state."""

    def is_nearly_full(self) -> bool:
        """Whether the room that is left should go to the jobs that it already holds."""

    def start_oldest(self) -> str | None:
        """Marks the job that has waited longest as running, and returns its id."""

    def report(
        self, id: str, progress: float, result: Result | None, calls: CallCounts | None = None
    ) -> None:
        """Notes a running job's progress, which need not be durable before its next checkpoint.

        With no `result`, the record shows the stored one, as when a job has just resumed.
        """

    def checkpoints(self, id: str) -> dict[int, bytes]:
        """The saved state of each of a job's replications, by number."""

    def checkpoint(self, id: str, rows: Mapping[int, bytes]) -> None:
        """Saves the states of some replications, and the job's latest report."""

    def calls(self, id: str, function: str, identity: str) -> list[Call]:
        """A job's finished calls of one simulator."""

    def keep_call(self, id: str, call: Call) -> None:
        """Saves a finished call, in place of any of that simulator with the same arguments."""

    def finish(
        self, id: str, state: State, result: Result | None = None, error: str | None = None
    ) -> bool:
        """Ends a job. Its first ending stands, so this returns whether there was none before."""

    def requeue(self, id: str) -> None:
        """Puts a running job back in its old place in the queue."""

    def requeue_interrupted(self) -> None:
        """Requeues every running job. At start-up, these are the ones that a crash left behind."""

    def delete(self, id: str) -> bool:
        """Forgets a job, its checkpoints, calls and key. Returns whether there was such a job."""

    def close(self) -> None:
        """Lets another process open the store."""
