"""Jobs and their results, in SQLite. Any thread may call; each call is one transaction."""

import json
import secrets
import sqlite3
import threading
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from rarecast_service.schema import open_database
from rarecast_spec.job import Job
from rarecast_spec.records import JobPage, JobRecord, State
from rarecast_spec.result import Result

_RECORDS = "SELECT * FROM jobs JOIN definitions USING (number)"
_BYTES_A_PAGE = 2**24


class Store:
    """`on_change` hears the id of each job that changed, once the change is on disk."""

    def __init__(self, folder: Path, on_change: Callable[[str], None]) -> None:
        self._database = open_database(folder / "rarecast.sqlite")
        self._lock = threading.Lock()
        self._on_change = on_change

    def close(self) -> None:
        with self._lock:
            self._database.close()

    def add(self, job: Job) -> JobRecord:
        id, text = secrets.token_hex(8), json.dumps(job.as_data())
        with self._lock, self._database as database:
            number = database.execute(
                "INSERT INTO jobs (id, state, created_at) VALUES (?, 'queued', ?)", (id, _now())
            ).lastrowid
            database.execute("INSERT INTO definitions VALUES (?, ?)", (number, text))
            row = database.execute(f"{_RECORDS} WHERE id = ?", (id,)).fetchone()
        return _record(row)

    def get(self, id: str) -> JobRecord | None:
        rows = self._run(f"{_RECORDS} WHERE id = ?", id)
        return _record(rows[0]) if rows else None

    def page(self, state: State | None, before: int | None, limit: int) -> JobPage:
        """Newest first. A page of very large jobs ends early."""
        query = f"{_RECORDS} WHERE number < :before {'AND state = :state' if state else ''}"
        values = {"before": 2**63 - 1 if before is None else before, "state": state}
        rows: list[sqlite3.Row] = []
        size, more = 0, False
        with self._lock:
            for row in self._database.execute(f"{query} ORDER BY number DESC", values):
                if more := (len(rows) == limit or size > _BYTES_A_PAGE):
                    break
                rows.append(row)
                size += len(row["job"]) + len(row["result"] or "")
        return JobPage(
            items=list(map(_record, rows)), next=str(rows[-1]["number"]) if more else None
        )

    def count(self, state: State) -> int:
        return self._run("SELECT count(*) FROM jobs WHERE state = ?", state)[0][0]

    def start_oldest(self) -> str | None:
        """Marks the job that has waited longest as running, and returns its id."""
        return self._change(
            "UPDATE jobs SET state = 'running', started_at = coalesce(started_at, ?) "
            "WHERE number = (SELECT min(number) FROM jobs WHERE state = 'queued')",
            _now(),
        )

    def report(self, id: str, progress: float, result: Result | None) -> None:
        self._change(
            "UPDATE jobs SET progress = ?, result = ? WHERE id = ?", progress, _text(result), id
        )

    def finish(
        self, id: str, state: State, result: Result | None = None, error: str | None = None
    ) -> None:
        """The first ending stands."""
        self._change(
            "UPDATE jobs SET state = ?, result = ?, error = ?, finished_at = ?, "
            "progress = max(progress, ?) WHERE id = ? AND finished_at IS NULL",
            *(state, _text(result), error, _now(), float(state == "succeeded"), id),
        )

    def requeue(self, id: str) -> None:
        self._change("UPDATE jobs SET state = 'queued' WHERE id = ? AND state = 'running'", id)

    def requeue_interrupted(self) -> None:
        self._run("UPDATE jobs SET state = 'queued' WHERE state = 'running'")

    def delete(self, id: str) -> bool:
        return self._change("DELETE FROM jobs WHERE id = ?", id) is not None

    def _run(self, statement: str, *values: Any) -> list[sqlite3.Row]:
        with self._lock, self._database as database:
            return database.execute(statement, values).fetchall()

    def _change(self, statement: str, *values: Any) -> str | None:
        for (id,) in self._run(f"{statement} RETURNING id", *values):
            self._on_change(id)
            return id
        return None


def _now() -> str:
    return datetime.now(UTC).isoformat()


def _text(result: Result | None) -> str | None:
    return result.model_dump_json() if result else None


def _record(row: sqlite3.Row) -> JobRecord:
    documents = {name: json.loads(row[name] or "null") for name in ("job", "result")}
    return JobRecord.model_validate({**row, **documents})
