"""Decides which requests become jobs."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from rarecast_service.access import Access, Caller, Refused
from rarecast_service.errands import validation
from rarecast_service.errands.reading import Body
from rarecast_service.helpers.pool import Helper
from rarecast_service.settings import Settings
from rarecast_service.store import Store
from rarecast_service.store.jobs import UNFINISHED, Answered, KeyedRequest, NewJob
from rarecast_service.store.records import StoredJob
from rarecast_spec.errors import InvalidJob
from rarecast_spec.results.records import State
from rarecast_workers.execution.supervision import WillNotStop

_log = logging.getLogger(__name__)

# Well within the client's own time for retries, and long enough for short jobs to make room.
_SECONDS_TO_RETRY = 5


class Admission:
    """Has requests validated, holds them to quotas, and queues those that pass."""

    def __init__(
        self, settings: Settings, store: Store, access: Access, on_added: Callable[[], None]
    ) -> None:
        self._settings = settings
        self._store = store
        self._access = access
        self._on_added = on_added

    def admit(
        self, caller: Caller, body: Body, key: str | None, old: StoredJob | None, helper: Helper
    ) -> StoredJob:
        """Queues the body's job, or the `old` one again with the body's changes.

        Raises `InvalidJob` for a request that will never pass, and `Refused` for one that may pass
        later. A request that repeats an idempotency key gets the job that the first one made.
        Validation is slow, so it is spared for a repeat or a full queue.
        """
        jobs, refines = self._store.jobs, old.head.id if old else None
        if key and (earlier := jobs.answer_to(caller.user, key)):
            return _if_the_same(earlier, helper.run(validation.digest, body, refines))
        self._require_room(caller, jobs.counts(UNFINISHED, caller.user))
        self._access.require_cpu_time(caller)
        if self._store.database.is_nearly_full():
            raise Refused(507, "the service's disk is nearly full; free some, or delete old jobs")
        valid = helper.run(validation.read, body, _ended(old) if old else None)
        with suppress(WillNotStop):
            helper.run(validation.compile_model, valid.job, body)
        new = NewJob(
            valid.job,
            caller.user,
            caller.key.max_cpu_seconds_a_day if caller.key else None,
            KeyedRequest(key, valid.digest) if key else None,
            refines,
            valid.keeps_its_sums,
        )
        # A retry, or another job of the user's, may have overtaken this one in the meantime.
        added = jobs.add(new, partial(self._require_room, caller))
        record = _if_the_same(added, valid.digest)
        about = {"job": record.head.id, "user": record.head.user}
        purpose = f", to refine {refines}" if refines else ""
        _log.info("job %s: accepted%s", record.head.id, purpose, extra=about)
        self._on_added()
        return record

    def _require_room(self, caller: Caller, counts: dict[State, int]) -> None:
        """The counts are of the caller's own jobs, so that nobody can fill another's queue."""
        most = self._settings.max_queued_jobs
        if counts["queued"] >= most:
            reason = f"{most:,} jobs are waiting, which is the limit; try again soon"
            raise Refused(429, reason, _SECONDS_TO_RETRY)
        quota = caller.key and caller.key.max_running_jobs
        if quota and (unfinished := sum(counts.values())) >= quota:
            reason = (
                f"{caller.user} has {unfinished:,} running or queued, and this key's "
                f"`max_running_jobs` is {quota:,}; wait for one to end, or cancel it"
            )
            raise Refused(429, reason, _SECONDS_TO_RETRY)


def _ended(old: StoredJob) -> validation.Ended:
    head = old.head
    if not head.finished:
        raise Refused(409, f"job {head.id} is {head.state}; wait for it, or cancel it first")
    assert old.job
    return validation.Ended(head.id, old.job, old.result if head.state == "succeeded" else None)


def _if_the_same(answered: Answered, digest: str) -> StoredJob:
    if answered.digest not in (None, digest):
        raise InvalidJob.at("Idempotency-Key", "was used for another request; send a new one")
    return answered.record
