"""Decides which requests become jobs."""

import hashlib
import json
import logging
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from rarecast_service.settings import Settings
from rarecast_service.store import JobStore, KeyedRequest, StoreUnavailable
from rarecast_spec import limits
from rarecast_spec.display.answers import answers_of
from rarecast_spec.errors import InvalidJob, RarecastError
from rarecast_spec.job import Job, read_job
from rarecast_spec.job.stop import Stop
from rarecast_spec.parsing.json_text import read_json
from rarecast_spec.results.records import JobRecord
from rarecast_spec.results.result import Result
from rarecast_workers.execution import prepare
from rarecast_workers.model import Functions, Problem
from rarecast_workers.model.user_functions import with_installed
from rarecast_workers.questions import problems_of
from rarecast_workers.sampling.stopping import StopRule

_log = logging.getLogger(__name__)

# A parsed list or mapping takes some 30 times the two bytes that can write it.
_MOST_CONTAINERS = 500_000
# A request cannot be cancelled, so a model whose tables take longer is checked when its job starts.
_SECONDS_TO_VALIDATE = 2.0


class Refused(RarecastError):
    """The request is valid, but the service will not take it now."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class Admission:
    """Validates requests, holds them to the service's limits, and queues those that pass.

    Its methods raise `InvalidJob` for a request that will never pass, and `Refused` for one that
    may pass later. A request that repeats an idempotency key gets the job that the first one made.
    """

    def __init__(
        self,
        settings: Settings,
        functions: Functions,
        store: JobStore,
        on_added: Callable[[], None],
    ) -> None:
        self._settings = settings
        self._functions = functions
        self._store = store
        self._on_added = on_added
        self._adding = threading.Lock()

    def read(self, body: bytes) -> Any:
        """The body's data, if it is within the limits that need no validation."""
        # Counted first, since parsing millions of tiny values takes seconds and gigabytes.
        containers = body.count(b"[") + body.count(b"{")
        if body.count(b",") > limits.VALUES or containers > _MOST_CONTAINERS:
            raise InvalidJob.at(
                "",
                f"a job holds at most {limits.VALUES:,} values in {_MOST_CONTAINERS:,} lists "
                "and mappings",
            )
        data = read_json(body)
        for field, value, depth in _items(data):
            if isinstance(value, str):
                _limit(self._settings, field, len(value), "characters", "max_formula_length")
            else:
                _limit(self._settings, field, depth, "levels of nesting", "max_nesting")
        return data

    def submit(self, body: bytes, key: str | None) -> JobRecord:
        """Queues the job in a request's body."""
        data = self.read(body)
        return self._admit(lambda: data, _keyed(key, data), refines=None)

    def refine(self, old: JobRecord, body: bytes, key: str | None) -> JobRecord:
        """Queues the `old` job again with the body's stop, its `on_nan`, or both."""
        changes = _changes_in(self.read(body))

        def refined() -> Job:
            if not old.finished:
                raise Refused(409, f"job {old.id} is {old.state}; wait for it, or cancel it first")
            new = read_job(old.job | changes, with_installed(self._functions))
            asks_the_same = (new.on_nan or "fail") == old.job.get("on_nan", "fail")
            if old.state == "succeeded" and old.result and new.stop and asks_the_same:
                _require_tighter(new.stop, old.result, new.replications)
            return new

        return self._admit(refined, _keyed(key, [old.id, *changes.values()]), refines=old.id)

    def _admit(
        self, make_job: Callable[[], Any], request: KeyedRequest | None, refines: str | None
    ) -> JobRecord:
        """Validation is slow, so it is spared for a repeat or a full queue, and holds no lock."""
        if earlier := self._earlier_job(request):
            return earlier
        self._require_room()
        job = self._validated(make_job())
        with self._adding:
            # A retry may have overtaken this one while it was validated.
            if earlier := self._earlier_job(request):
                return earlier
            self._require_room()
            try:
                record = self._store.add(job, request, refines)
            except StoreUnavailable as error:
                raise Refused(507, f"the job cannot be stored ({error}); free some disk") from error
        _log.info("job %s: accepted%s", record.id, f", to refine {refines}" if refines else "")
        self._on_added()
        return record

    def _earlier_job(self, request: KeyedRequest | None) -> JobRecord | None:
        """The job that the same request has made already, if any."""
        answer = self._store.answer_to(request.key) if request else None
        if not (request and answer):
            return None
        digest, record = answer
        if digest != request.digest:
            raise InvalidJob.at("Idempotency-Key", "was used for another request; send a new one")
        return record

    def _require_room(self) -> None:
        most = self._settings.max_queued_jobs
        if self._store.count("queued") >= most:
            raise Refused(429, f"{most:,} jobs are waiting, which is the limit; try again soon")
        if self._store.is_nearly_full():
            raise Refused(507, "the service's disk is nearly full; free some, or delete old jobs")

    def _validated(self, data: Any) -> Job:
        prepared = prepare(data, self._functions, most_seconds=_SECONDS_TO_VALIDATE)
        job, settings = prepared.job, self._settings
        seconds = (job.stop and job.stop.seconds) or 0
        _limit(settings, "replications", job.replications, "replications", "max_replications")
        _limit(settings, "stop.seconds", seconds, "seconds", "max_seconds")
        if prepared.problem:
            require_model_within_limits(prepared.problem, settings)
        return job


def require_model_within_limits(problem: Problem, settings: Settings) -> None:
    """Raises `InvalidJob` for a model that is larger than the service takes."""
    for program in (each.main for each in problems_of(problem)):
        _limit(settings, "model", program.layout.normals, "random variables", "max_dimensions")
        for node, entry in program.entries.items():
            field = f"model.{node.label}"
            _limit(settings, field, entry.expected_points, "points a path", "max_points")


def _limit(settings: Settings, field: str, amount: float, unit: str, setting: str) -> None:
    """Refuses an `amount` above the setting of that name."""
    most = getattr(settings, setting)
    if amount > most:
        raise InvalidJob.at(
            field,
            f"has {amount:,.0f} {unit}, and this service takes {most:,.0f}; make it smaller, "
            f"or see RARECAST_{setting.upper()}",
        )


def _items(data: Any) -> Iterator[tuple[str, Any, int]]:
    """Every text, list and mapping in parsed JSON, with its field and its depth."""
    kinds = {str, list, dict}
    stack = [("", data, 1)] if isinstance(data, dict) else []
    while stack:
        field, value, depth = stack.pop()
        yield field, value, depth
        if isinstance(value, Mapping):
            inner = ((f"{field}.{key[:50]}".lstrip("."), item) for key, item in value.items())
        # A long list of numbers is passed over without a loop in Python.
        elif isinstance(value, list) and not kinds.isdisjoint(map(type, value)):
            inner = ((field, item) for item in value)
        else:
            continue
        stack += [(at, item, depth + 1) for at, item in inner if type(item) in kinds]


def _changes_in(body: Any) -> dict[str, Any]:
    """The fields of a job that a refinement sets. Its stop is bare, or under `stop`."""
    if not isinstance(body, dict):
        return {"stop": {} if body is None else body}
    rest = {key: value for key, value in body.items() if key != "on_nan"}
    on_nan = {"on_nan": body["on_nan"]} if body.get("on_nan") is not None else {}
    if on_nan and not rest:
        return on_nan
    stop = rest["stop"] if list(rest) == ["stop"] else rest
    return {"stop": {} if stop is None else stop, **on_nan}


def _keyed(key: str | None, data: Any) -> KeyedRequest | None:
    """The key, if there is one, with a digest that ignores spacing and the order of fields."""
    if not key:
        return None
    text = json.dumps(data, sort_keys=True)
    return KeyedRequest(key, hashlib.sha256(text.encode()).hexdigest())


def _require_tighter(stop: Stop, result: Result, replications: int) -> None:
    """`stop` applies to each replication, and the result describes their average.

    Its error is asked of every answer and point, and its `samples` are shared by them all.
    """
    answers: list[Any] = [answer for _, answer in answers_of(result)]
    # An exact number meets any stop, and must not hide that the others meet this one.
    rows = [
        row
        for answer in answers
        for row in answer.points or [answer]
        if row.std_error or not row.interval or row.interval[0] < row.interval[1]
    ]
    errors = [(replications**0.5 * (row.std_error or 0), abs(row.estimate or 0)) for row in rows]
    rule = StopRule.reading(stop)
    met: dict[str, bool] = {"samples": rule.samples * replications <= result.samples}
    if errors and all(error for error, _ in errors) and not result.warnings:
        for key in rule.tolerances(0.0):
            met[key] = all(error <= rule.tolerances(size)[key] for error, size in errors)
    for name, is_met in met.items():
        if is_met:
            raise InvalidJob.at(f"stop.{name}", "is already met by the job's result; tighten it")
