"""What the dispatcher reads and writes as it runs jobs."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import sqlalchemy as sql

from rarecast_service.store.database import Database
from rarecast_service.store.jobs import NEXT_REVISION, Jobs
from rarecast_service.store.lease import require_term
from rarecast_service.store.records import Report
from rarecast_service.store.tables import FORMAT, calls, checkpoints, jobs, now, usage
from rarecast_service.store.usage import today
from rarecast_spec.results.records import State
from rarecast_spec.simulators import Reply
from rarecast_workers.execution import Call

_AT_REST = {"calls": None, "waiting": None, "stage": None}


class Running(NamedTuple):
    """A job that the store holds to be running."""

    is_unwanted: bool
    max_cpu_seconds_a_day: float | None
    cpu_seconds_today: float
    """Its user's, over all their jobs."""


class Work:
    """One term's view of the store. Once the term has ended, every write raises `Deposed`."""

    def __init__(self, database: Database, records: Jobs, term: int) -> None:
        self.term = term
        self._database = database
        self._jobs = records
        self._unpublished: set[str] = set()

    def running(self) -> dict[str, Running]:
        of_today = (usage.c.user == jobs.c.user) & (usage.c.day == today())
        quota = jobs.c.max_cpu_seconds_a_day, sql.func.coalesce(usage.c.cpu_seconds, 0.0)
        query = sql.select(jobs.c.id, jobs.c.is_unwanted, *quota).outerjoin(usage, of_today)
        rows = self._database.rows(query.where(jobs.c.state == "running"))
        return {id: Running(bool(is_unwanted), *rest) for id, is_unwanted, *rest in rows}

    def users_waiting(self) -> list[str]:
        """Those with a job in the queue, beginning with the one who has waited longest."""
        query = sql.select(jobs.c.user).where(jobs.c.state == "queued").group_by(jobs.c.user)
        return [
            user for (user,) in self._database.rows(query.order_by(sql.func.min(jobs.c.number)))
        ]

    def start_oldest(self, user: str) -> str | None:
        """Marks that user's job that has waited longest as running, and returns its id."""
        is_queued = jobs.c.state == "queued"
        oldest = sql.select(sql.func.min(jobs.c.number)).where(is_queued, jobs.c.user == user)
        return self._change(
            is_queued & (jobs.c.number == oldest.scalar_subquery()),
            state="running",
            started_at=sql.func.coalesce(jobs.c.started_at, now()),
        )

    def report(self, id: str, report: Report) -> None:
        """Shows a job's progress on this replica at once, even on a full disk."""
        self._jobs.reports[id] = report
        self._unpublished.add(id)
        self._jobs.on_change(id)

    def publish(self) -> None:
        """Stores the latest reports, for other replicas and for after a crash."""
        if not self._unpublished:
            return
        with self._fenced() as connection:
            for id in sorted(self._unpublished.copy()):
                self._unpublished.discard(id)
                update = sql.update(jobs).where(_is_running(id))
                connection.execute(update.values(**self._reported(id), **NEXT_REVISION))

    def finish(
        self, id: str, state: State, result: str | None = None, error: str | None = None
    ) -> bool:
        """Ends a running job, and returns whether it was one. Only a failure loses its result."""
        values = self._reported(id) | _AT_REST | {"state": state, "error": _storable(error)}
        if result or state == "failed":
            values |= {"result": result, "result_format": FORMAT}
        if state == "succeeded":
            values["progress"] = 1.0
        return self._change(_is_running(id), finished_at=now(), **values) is not None

    def requeue(self, id: str) -> None:
        """Puts a running job back in its old place in the queue."""
        self._change(_is_running(id), **self._reported(id) | _AT_REST, state="queued")

    def forget_reports(self, id: str) -> None:
        self._jobs.reports.pop(id, None)

    def checkpoints(self, id: str) -> dict[int, bytes]:
        """The saved state of each of a job's runs, by its row."""
        query = sql.select(checkpoints).join(jobs).where(jobs.c.id == id)
        return {row.replication: row.state for row in self._database.rows(query)}

    def checkpoint(self, id: str, rows: Mapping[int, bytes]) -> None:
        self._keep(id, checkpoints, [{"replication": n, "state": row} for n, row in rows.items()])

    def calls(self, id: str, function: str, identity: str) -> list[Call]:
        """A job's finished calls of one simulator."""
        which = jobs.c.id == id, calls.c.function == function, calls.c.identity == identity
        rows = self._database.rows(sql.select(calls).join(jobs).where(*which))
        return [Call(function, identity, row.arguments, _reply_in(row.reply)) for row in rows]

    def keep_call(self, id: str, call: Call) -> None:
        """Saves a finished call, in place of any of that simulator with the same arguments."""
        digest = hashlib.sha256(call.arguments.encode()).digest()
        self._keep(
            id, calls, [call._asdict() | {"digest": digest, "reply": json.dumps(call.reply)}]
        )

    def _keep(self, id: str, table: sql.Table, rows: Sequence[dict[str, Any]]) -> None:
        """Writes rows over any with the same keys, unless their job has been deleted."""
        insert = self._database.insert(table)
        rest = {each.name: insert.excluded[each.name] for each in table.c if not each.primary_key}
        upsert = insert.on_conflict_do_update(index_elements=table.primary_key, set_=rest)
        its_number = sql.select(jobs.c.number).where(jobs.c.id == id)
        with self._fenced() as connection:
            number = connection.scalar(its_number.with_for_update(read=True, key_share=True))
            if rows and number is not None:
                connection.execute(upsert, [row | {"number": number} for row in rows])

    def _reported(self, id: str) -> dict[str, Any]:
        """The columns that a job's latest report sets."""
        report = self._jobs.reports.get(id)
        if not report:
            return {}
        result = {"result": report.result, "result_format": FORMAT} if report.result else {}
        words = {"waiting": _storable(report.waiting), "stage": _storable(report.stage)}
        return {"progress": report.progress, "calls": report.calls, **words, **result}

    def _change(self, which: sql.ColumnElement[bool], **values: Any) -> str | None:
        """Changes at most one job, and announces and returns its id."""
        update = sql.update(jobs).where(which).values(**values, **NEXT_REVISION)
        with self._fenced() as connection:
            id = connection.scalar(update.returning(jobs.c.id))
        if id:
            self._jobs.on_change(id)
        return id

    @contextmanager
    def _fenced(self) -> Iterator[sql.Connection]:
        with self._database.writing() as connection:
            require_term(connection, self.term)
            yield connection


def _is_running(id: str) -> sql.ColumnElement[bool]:
    return (jobs.c.id == id) & (jobs.c.state == "running")


def _storable(message: str | None) -> str | None:
    """A message may quote a program's output, and a column of text takes no NUL or surrogate."""
    return message and message.replace("\0", "\\x00").encode(errors="backslashreplace").decode()


def _reply_in(text: str) -> Reply:
    outputs, error = json.loads(text)
    return Reply(tuple(outputs), error)
