"""A job's record as the store has it, and as JSON."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import sqlalchemy as sql

from rarecast_service.store import tables
from rarecast_spec.results.records import SETTING_UP, CallCounts, JobRecord
from rarecast_spec.results.result import Result


class Report(NamedTuple):
    """A running job's progress. `result` and `calls` are JSON, and no `result` leaves the last."""

    progress: float = 0.0
    result: str | None = None
    calls: str | None = None
    waiting: str | None = None
    stage: str | None = None


@dataclass(frozen=True)
class StoredJob:
    """A record whose long parts are still JSON, since parsing megabytes would hold up others."""

    head: JobRecord
    """All but its `job` and its `result`."""
    job: str | None
    """None if it was not asked for."""
    result: str | None

    @classmethod
    def of(cls, row: sql.Row[Any], latest: Report | None) -> Self:
        """From a row of `jobs`, and any report that is newer."""
        fields = row._asdict()
        job, result = fields.pop("job", None), fields["result"]
        if result and row.result_format != tables.FORMAT:
            # It gains the fields that results have gained since.
            result = Result.model_validate_json(result).model_dump_json(ensure_ascii=True)
        if latest and row.state == "running":
            fields |= latest._asdict()
            result = latest.result or result
        calls = fields["calls"] and CallCounts.model_validate_json(fields["calls"])
        stage = (fields["stage"] or SETTING_UP) if row.state == "running" else None
        head = fields | {"user": row.user or None, "calls": calls, "stage": stage, "result": None}
        return cls(JobRecord.model_validate(head), job, result)

    def as_json(self) -> str:
        """In ASCII, since some readers end a line at U+2028, which a name may hold."""
        head = self.head.model_dump_json(exclude={"job", "result"}, ensure_ascii=True)
        job = f',"job":{self.job}' if self.job else ""
        return f'{head.removesuffix("}")}{job},"result":{self.result or "null"}}}'
