"""The jobs of a store, as any replica reads, adds, cancels and deletes them."""

import re
import secrets
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import sqlalchemy as sql

from rarecast_service.store import tables
from rarecast_service.store.database import Database
from rarecast_service.store.records import Report, StoredJob
from rarecast_service.store.tables import definitions, jobs, now, requests
from rarecast_spec.results.records import State

# Anything else is no job's id, and PostgreSQL would refuse some text outright.
_ID = re.compile("[0-9A-Za-z]{1,64}")
# A job may be megabytes long, so a count of jobs alone does not bound a page's memory.
_BYTES_A_PAGE = 2**24
_ROWS_A_FETCH = 4
# Old jobs go a few at a time, so that other writes need not wait long.
_JOBS_A_DELETION = 20

UNFINISHED: tuple[State, ...] = ("queued", "running")
NEXT_REVISION = {"revision": jobs.c.revision + 1}


class KeyedRequest(NamedTuple):
    """An `Idempotency-Key`, and a digest of what was asked under it."""

    key: str
    digest: str


class Answered(NamedTuple):
    """The job that a request made, with that request's digest if it had a key."""

    record: StoredJob
    digest: str | None


@dataclass(frozen=True)
class NewJob:
    text: str
    """The job as JSON."""
    user: str = ""
    max_cpu_seconds_a_day: float | None = None
    request: KeyedRequest | None = None
    refines: str | None = None
    """The id of a job whose calls it gets a copy of."""
    takes_checkpoints: bool = True
    """Whether it gets that job's checkpoints too."""


class Jobs:
    """Jobs in the order of their arrival. A `user` of None means anyone's."""

    def __init__(self, database: Database, on_change: Callable[[str], None]) -> None:
        self._database = database
        self.on_change = on_change
        self.reports: dict[str, Report] = {}
        """The latest of each job that this process runs, which the disk may not have yet."""

    def add(
        self, new: NewJob, require_room: Callable[[dict[State, int]], None] = lambda _: None
    ) -> Answered:
        """Queues a job, unless its user has already used its request's key.

        `require_room` may raise at the counts of that user's unfinished jobs. No replica adds to
        those in the meantime.
        """
        with self._database.writing() as connection:
            self._database.take_turns(connection, f"jobs of {new.user}")
            if new.request and (earlier := self._answer_to(connection, new.user, new.request.key)):
                return earlier
            require_room(_counts(connection, UNFINISHED, new.user))
            id = _insert(connection, new)
            row = connection.execute(_records(with_job=True).where(_is(id))).one()
        return Answered(self._stored(row), new.request.digest if new.request else None)

    def answer_to(self, user: str, key: str) -> Answered | None:
        with self._database.reading() as connection:
            return self._answer_to(connection, user, key)

    def get(self, id: str, user: str | None = None, with_job: bool = True) -> StoredJob | None:
        rows = self._database.rows(_records(with_job).where(_is(id), _of(user)))
        return self._stored(rows[0]) if rows else None

    def state_of(self, id: str, user: str | None = None) -> State | None:
        rows = self._database.rows(sql.select(jobs.c.state).where(_is(id), _of(user)))
        return rows[0].state if rows else None

    def revisions(self, ids: Collection[str]) -> dict[str, int]:
        """For each of these jobs that there is, a number that changes when it does."""
        known = jobs.c.id.in_(list(filter(_ID.fullmatch, ids)))
        rows = self._database.rows(sql.select(jobs.c.id, jobs.c.revision).where(known))
        return {row.id: row.revision for row in rows}

    def page(
        self,
        user: str | None,
        state: State | None,
        before: int | None,
        limit: int,
        with_job: bool = True,
    ) -> tuple[list[StoredJob], int | None]:
        """Jobs, newest first, and the `before` of the next page. Very large jobs end one early."""
        query = _records(with_job).where(_of(user)).order_by(jobs.c.number.desc()).limit(limit + 1)
        if state:
            query = query.where(jobs.c.state == state)
        if before is not None:
            query = query.where(jobs.c.number < before)
        items: list[StoredJob] = []
        size, last = 0, None
        with (
            self._database.snapshot() as connection,
            connection.execute(query.execution_options(yield_per=_ROWS_A_FETCH)) as rows,
        ):
            for row in rows:
                if len(items) == limit or size > _BYTES_A_PAGE:
                    return items, last
                items.append(item := self._stored(row))
                size, last = size + len(item.job or "") + len(item.result or ""), row.number
        return items, None

    def counts(self, states: Collection[State], user: str | None = None) -> dict[State, int]:
        with self._database.reading() as connection:
            return _counts(connection, states, user)

    def counts_by_user(self, state: State) -> dict[str, int]:
        query = sql.select(jobs.c.user, sql.func.count()).where(jobs.c.state == state)
        return {row[0]: row[1] for row in self._database.rows(query.group_by(jobs.c.user))}

    def ask_to_stop(self, id: str) -> None:
        """Marks an unfinished job for its dispatcher to cancel."""
        self._change(id, jobs.c.state.in_(UNFINISHED), is_unwanted=1)

    def cancel(self, id: str, states: Collection[State]) -> bool:
        """Ends a job that is in one of these states, with any partial result that is stored."""
        ending = {"state": "cancelled", "finished_at": now(), "calls": None, "waiting": None}
        return self._change(id, jobs.c.state.in_(states), **ending)

    def delete(self, id: str, user: str | None = None) -> bool:
        """Forgets a job, its work and its request's key. Returns whether there was such a job."""
        return bool(self._delete(_is(id) & _of(user)))

    def delete_finished(self, before: datetime) -> int:
        """Forgets the jobs that ended before then, and returns how many."""
        is_old = jobs.c.finished_at < before.isoformat()
        some = jobs.c.number.in_(sql.select(jobs.c.number).where(is_old).limit(_JOBS_A_DELETION))
        return sum(iter(lambda: self._delete(some), 0))

    def _answer_to(self, connection: sql.Connection, user: str, key: str) -> Answered | None:
        query = _records(with_job=True).add_columns(requests.c.digest).join_from(jobs, requests)
        row = connection.execute(query.where(requests.c.key == _own_key(user, key))).first()
        return Answered(self._stored(row), row.digest) if row else None

    def _delete(self, which: sql.ColumnElement[bool]) -> int:
        deletion = sql.delete(jobs).where(which).returning(jobs.c.id)
        ids = self._database.freeing(lambda connection: connection.scalars(deletion).all())
        for id in ids:
            self.on_change(id)
        return len(ids)

    def _change(self, id: str, condition: sql.ColumnElement[bool], **values: Any) -> bool:
        update = sql.update(jobs).where(_is(id), condition).values(**values, **NEXT_REVISION)
        has_changed = self._database.freeing(lambda each: each.execute(update).rowcount > 0)
        if has_changed:
            self.on_change(id)
        return has_changed

    def _stored(self, row: sql.Row[Any]) -> StoredJob:
        return StoredJob.of(row, self.reports.get(row.id))


def _is(id: str) -> sql.ColumnElement[bool]:
    return jobs.c.id == id if _ID.fullmatch(id) else sql.false()


def _of(user: str | None) -> sql.ColumnElement[bool]:
    return sql.true() if user is None else jobs.c.user == user


def _records(with_job: bool) -> sql.Select[Any]:
    return sql.select(jobs, definitions.c.job).join(definitions) if with_job else sql.select(jobs)


def _counts(
    connection: sql.Connection, states: Collection[State], user: str | None
) -> dict[State, int]:
    query = sql.select(jobs.c.state, sql.func.count()).where(jobs.c.state.in_(states), _of(user))
    found = connection.execute(query.group_by(jobs.c.state))
    return dict.fromkeys(states, 0) | {row[0]: row[1] for row in found}


def _own_key(user: str, key: str) -> str:
    """No header holds a line's end, so no two users' keys can be alike."""
    return f"{user}\n{key}" if user else key


def _insert(connection: sql.Connection, new: NewJob) -> str:
    row = {
        "id": (id := secrets.token_hex(8)),
        "state": "queued",
        "user": new.user,
        "max_cpu_seconds_a_day": new.max_cpu_seconds_a_day,
        "refines": new.refines,
        "created_at": now(),
    }
    number = connection.execute(sql.insert(jobs).returning(jobs.c.number), row).scalar_one()
    connection.execute(sql.insert(definitions), {"number": number, "job": new.text})
    if new.request:
        key, digest = _own_key(new.user, new.request.key), new.request.digest
        connection.execute(sql.insert(requests), {"key": key, "digest": digest, "number": number})
    if new.refines:
        _copy(connection, tables.calls, new.refines, number)
    if new.refines and new.takes_checkpoints:
        _copy(connection, tables.checkpoints, new.refines, number)
    return id


def _copy(connection: sql.Connection, table: sql.Table, old_id: str, number: int) -> None:
    """Gives the job of that number a copy of an older one's rows."""
    rest = [column for column in table.columns if column.name != "number"]
    rows = sql.select(sql.literal(number), *rest).join_from(table, jobs).where(_is(old_id))
    connection.execute(sql.insert(table).from_select([table.c.number, *rest], rows))
