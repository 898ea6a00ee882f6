"""The job store, in one SQLite file."""

import hashlib
import json
import secrets
import shutil
import sqlite3
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, get_args

from rarecast_service.store.protocol import JobStore, KeyedRequest, StoreError, StoreUnavailable
from rarecast_service.store.schema import open_database
from rarecast_spec.job import Job
from rarecast_spec.results.records import CallCounts, JobPage, JobRecord, State
from rarecast_spec.results.result import Result
from rarecast_spec.simulators import Reply
from rarecast_workers.execution import Call

_RECORDS = "SELECT * FROM jobs JOIN definitions USING (number)"
_NUMBER = "(SELECT number FROM jobs WHERE id = ?)"
_LARGEST_INTEGER = 2**63 - 1
# A job may be megabytes long, so a count of jobs alone does not bound a page's memory.
_BYTES_A_PAGE = 2**24
# Room for the checkpoints and results of the jobs that were accepted. A small disk keeps a share
# instead, or it could never take a job.
_BYTES_IN_RESERVE = 2**26
_SHARE_IN_RESERVE = 1 / 8


class SqliteStore(JobStore):
    """A `JobStore` in `folder`, on one connection that a lock guards.

    A running job's progress is held in memory, and goes to disk with its checkpoints.
    """

    def __init__(self, folder: Path, on_change: Callable[[str], None]) -> None:
        self._folder = folder
        self._database = open_database(folder / "rarecast.sqlite")
        self._lock = threading.Lock()
        self._on_change = on_change
        self._live: dict[str, dict[str, Any]] = {}
        """For each running job, the fields of its record that are newer than those on disk."""

    def close(self) -> None:
        with self._lock:
            self._database.close()

    def is_nearly_full(self) -> bool:
        usage = shutil.disk_usage(self._folder)
        return usage.free < min(_BYTES_IN_RESERVE, _SHARE_IN_RESERVE * usage.total)

    def add(
        self, job: Job, request: KeyedRequest | None = None, refines: str | None = None
    ) -> JobRecord:
        id = secrets.token_hex(8)
        text = json.dumps(job.as_data())
        with self._transaction() as database:
            number = database.execute(
                "INSERT INTO jobs (id, state, created_at, refines) VALUES (?, 'queued', ?, ?)",
                (id, _now(), refines),
            ).lastrowid
            database.execute("INSERT INTO definitions VALUES (?, ?)", (number, text))
            if request:
                database.execute("INSERT INTO requests VALUES (?, ?, ?)", (*request, number))
            if refines:
                _copy_work(database, refines, number, job.on_nan or "fail")
            row = database.execute(f"{_RECORDS} WHERE id = ?", (id,)).fetchone()
        return self._record(row)

    def answer_to(self, key: str) -> tuple[str, JobRecord] | None:
        rows = self._run(f"{_RECORDS} JOIN requests USING (number) WHERE key = ?", key)
        return (rows[0]["digest"], self._record(rows[0])) if rows else None

    def get(self, id: str) -> JobRecord | None:
        rows = self._run(f"{_RECORDS} WHERE id = ?", id)
        return self._record(rows[0]) if rows else None

    def page(self, state: State | None, before: int | None, limit: int) -> JobPage:
        """A page of very large jobs ends early."""
        query = f"{_RECORDS} WHERE number < :before {'AND state = :state' if state else ''}"
        values = {"before": _LARGEST_INTEGER if before is None else before, "state": state}
        rows: list[sqlite3.Row] = []
        size = 0
        cursor = None
        with self._transaction() as database:
            for row in database.execute(f"{query} ORDER BY number DESC", values):
                if len(rows) == limit or size > _BYTES_A_PAGE:
                    cursor = str(rows[-1]["number"])
                    break
                rows.append(row)
                size += len(row["job"]) + len(row["result"] or "")
        return JobPage(items=list(map(self._record, rows)), next=cursor)

    def count(self, state: State) -> int:
        return self._run("SELECT count(*) FROM jobs WHERE state = ?", state)[0][0]

    def counts(self) -> dict[State, int]:
        return {state: self.count(state) for state in get_args(State)}

    def start_oldest(self) -> str | None:
        return self._change(
            "UPDATE jobs SET state = 'running', started_at = coalesce(started_at, ?) "
            "WHERE number = (SELECT min(number) FROM jobs WHERE state = 'queued')",
            _now(),
        )

    def report(
        self, id: str, progress: float, result: Result | None, calls: CallCounts | None = None
    ) -> None:
        latest_result = {"result": result} if result else {}
        self._live[id] = {"progress": progress, "calls": calls, **latest_result}
        self._on_change(id)

    def checkpoints(self, id: str) -> dict[int, bytes]:
        query = f"SELECT replication, state FROM checkpoints WHERE number = {_NUMBER}"
        return {row["replication"]: row["state"] for row in self._run(query, id)}

    def checkpoint(self, id: str, rows: Mapping[int, bytes]) -> None:
        live = self._live.get(id, {})
        with self._transaction() as database:
            database.executemany(
                "INSERT OR REPLACE INTO checkpoints SELECT number, ?, ? FROM jobs WHERE id = ?",
                [(*row, id) for row in rows.items()],
            )
            database.execute(
                "UPDATE jobs SET progress = coalesce(?, progress), result = coalesce(?, result) "
                "WHERE id = ? AND finished_at IS NULL",
                (live.get("progress"), _as_json(live.get("result")), id),
            )

    def calls(self, id: str, function: str, identity: str) -> list[Call]:
        rows = self._run(
            "SELECT arguments, reply FROM calls "
            f"WHERE number = {_NUMBER} AND function = ? AND identity = ?",
            *(id, function, identity),
        )
        return [Call(function, identity, row["arguments"], _reply_in(row["reply"])) for row in rows]

    def keep_call(self, id: str, call: Call) -> None:
        digest = hashlib.sha256(call.arguments.encode()).digest()
        self._run(
            "INSERT OR REPLACE INTO calls SELECT number, ?, ?, ?, ?, ? FROM jobs WHERE id = ?",
            *(call.function, call.identity, digest, call.arguments, json.dumps(call.reply), id),
        )

    def finish(
        self, id: str, state: State, result: Result | None = None, error: str | None = None
    ) -> bool:
        progress = 1.0 if state == "succeeded" else self._live.get(id, {}).get("progress", 0.0)
        changed = self._change(
            "UPDATE jobs SET state = ?, result = ?, error = ?, finished_at = ?, "
            "progress = max(progress, ?) WHERE id = ? AND finished_at IS NULL",
            *(state, _as_json(result), error, _now(), progress, id),
        )
        self._live.pop(id, None)
        return changed is not None

    def requeue(self, id: str) -> None:
        self._change("UPDATE jobs SET state = 'queued' WHERE id = ? AND state = 'running'", id)
        self._live.pop(id, None)

    def requeue_interrupted(self) -> None:
        self._run("UPDATE jobs SET state = 'queued' WHERE state = 'running'")

    def delete(self, id: str) -> bool:
        return self._change("DELETE FROM jobs WHERE id = ?", id) is not None

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        """Every statement runs inside this, so that no error of SQLite's leaves the store."""
        with self._lock:
            try:
                with self._database:
                    yield self._database
            except sqlite3.OperationalError as error:
                # SQLite empties its log only after a commit, which on a full disk never comes.
                with suppress(sqlite3.Error):
                    self._database.execute("PRAGMA wal_checkpoint(RESTART)")
                raise StoreUnavailable(str(error)) from error
            except sqlite3.Error as error:
                raise StoreError(str(error)) from error

    def _run(self, statement: str, *values: Any) -> list[sqlite3.Row]:
        with self._transaction() as database:
            return database.execute(statement, values).fetchall()

    def _change(self, statement: str, *values: Any) -> str | None:
        """Runs a statement that changes at most one job, and announces and returns its id."""
        for (id,) in self._run(f"{statement} RETURNING id", *values):
            self._on_change(id)
            return id
        return None

    def _record(self, row: sqlite3.Row) -> JobRecord:
        live = self._live.get(row["id"], {}) if row["state"] == "running" else {}
        documents = {
            name: json.loads(row[name] or "null") for name in {"job", "result"} - live.keys()
        }
        return JobRecord.model_validate({**row, **documents, **live})


def _copy_work(database: sqlite3.Connection, old_id: str, number: int | None, on_nan: str) -> None:
    """Gives the job of that number what it can use of an older one's work."""
    database.execute(
        "INSERT INTO calls SELECT ?, function, identity, digest, arguments, reply FROM calls "
        f"WHERE number = {_NUMBER}",
        (number, old_id),
    )
    database.execute(
        "INSERT INTO checkpoints SELECT ?, replication, state "
        f"FROM definitions JOIN checkpoints USING (number) WHERE number = {_NUMBER} "
        "AND coalesce(json_extract(job, '$.on_nan'), 'fail') = ?",
        (number, old_id, on_nan),
    )


def _reply_in(text: str) -> Reply:
    outputs, error = json.loads(text)
    return Reply(tuple(outputs), error)


def _now() -> str:
    return datetime.now(UTC).isoformat()


def _as_json(result: Result | None) -> str | None:
    return result.model_dump_json() if result else None
