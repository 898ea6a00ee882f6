"""Checks a job, or a refinement of one, before it is stored."""

import hashlib
import json
from functools import partial
from typing import Any, NamedTuple

from rarecast_service.errands.reading import Body, limit, require_model_within_limits
from rarecast_service.helpers.link import Link
from rarecast_spec.display.answers import answers_of
from rarecast_spec.errors import InvalidJob
from rarecast_spec.job import Job, read_job, with_seed
from rarecast_spec.job.stop import Stop
from rarecast_spec.results.result import Result
from rarecast_workers.execution import prepare
from rarecast_workers.execution.supervision import supervised_to_the_death
from rarecast_workers.model.user_functions import with_installed
from rarecast_workers.numerics.linear_algebra import one_thread
from rarecast_workers.sampling.stopping import StopRule

# The caller is waiting, so a model whose tables take longer is checked when its job starts.
_SECONDS_TO_VALIDATE = 2.0
_SECONDS_OF_GRACE = 1.0


class Ended(NamedTuple):
    """A job that is to be refined. `job` is JSON, and so is `result` if the job succeeded."""

    id: str
    job: str
    result: str | None


class Valid(NamedTuple):
    job: str
    """As JSON, with its defaults and its seed."""
    digest: str
    """That of the request."""
    keeps_its_sums: bool = True
    """Whether a refinement can use the old job's checkpoints, as it can with the same `on_nan`."""


def digest(link: Link, body: Body, refines: str | None) -> str:
    """A digest of a request that ignores its spacing and the order of its fields."""
    return _digest(body.read(link.settings), refines)


def read(link: Link, body: Body, old: Ended | None) -> Valid:
    """The job that a request asks for. Raises `InvalidJob`."""
    data = body.read(link.settings)
    if not old:
        with body.errors_located():
            return Valid(_checked(link, _job_in(link, data)), _digest(data, None))
    before = json.loads(old.job)
    job = _job_in(link, before | _changes_in(data))
    asks_the_same = (job.on_nan or "fail") == before.get("on_nan", "fail")
    if old.result and job.stop and asks_the_same:
        _require_tighter(job.stop, Result.model_validate_json(old.result), job.replications)
    return Valid(_checked(link, job), _digest(data, old.id), asks_the_same)


def compile_model(link: Link, job: str, body: Body) -> None:
    """Raises `InvalidJob` for what only compiling shows, unless that takes long."""
    work = partial(prepare, json.loads(job), link.declared.functions, _SECONDS_TO_VALIDATE)
    with body.errors_located():
        if problem := supervised_to_the_death(work, _SECONDS_OF_GRACE).problem:
            require_model_within_limits(problem, link.settings)


@one_thread()
def _job_in(link: Link, data: Any) -> Job:
    return with_seed(read_job(data, with_installed(link.declared.functions)))


def _checked(link: Link, job: Job) -> str:
    settings = link.settings
    limit(settings, "replications", job.replications, "replications", "max_replications")
    limit(settings, "stop.seconds", (job.stop and job.stop.seconds) or 0, "seconds", "max_seconds")
    return json.dumps(job.as_data())


def _digest(data: Any, refines: str | None) -> str:
    asked = [refines, *_changes_in(data).values()] if refines else data
    return hashlib.sha256(json.dumps(asked, sort_keys=True).encode()).hexdigest()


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
