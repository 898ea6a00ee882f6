"""The routes under /v1/jobs."""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

from anyio.to_thread import run_sync
from fastapi import APIRouter, Depends, Header, HTTPException, Query, Response
from fastapi.sse import EventSourceResponse, ServerSentEvent

from rarecast_service.access import Refused
from rarecast_service.api.answers import json_answer
from rarecast_service.api.errors import documented
from rarecast_service.api.openapi import JOB_BODY, REFINEMENT_BODY
from rarecast_service.api.visit import (
    CHECKS,
    SECONDS_BETWEEN_KEY_CHECKS,
    TheVisit,
    Visit,
    no_such_job,
)
from rarecast_service.store import StoreError
from rarecast_spec.results.records import JobPage, JobRecord, State

router = APIRouter(prefix="/v1/jobs", tags=["jobs"], responses=documented(422, 503))

# A listener to a large record skips some changes, so that it is sent no more than this.
_BYTES_A_SECOND = 2**18

Wait = Annotated[float, Query(ge=0, le=3600, description="Seconds to wait for the job to finish.")]
WithJob = Annotated[
    bool, Query(alias="job", description="With `false`, the job's own text is left out.")
]
Key = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        max_length=255,
        description="A request that repeats a key gets the job that the first one made.",
    ),
]
Cursor = Annotated[
    str | None, Query(pattern="^[0-9]{1,18}$", description="`next` of the page before.")
]

_ACCEPTS: dict[str, Any] = {
    "status_code": 202,
    "response_model": JobRecord,
    "response_description": "The job is stored, and has not finished.",
}
_OUTCOMES = {
    200: {"model": JobRecord, "description": "The job finished within `wait`."}
} | documented(413, 415, 429, 507)


async def _accept(
    visit: Visit, refines: str | None, key: str | None, wait: float, with_job: bool
) -> Response:
    """The answer for a new job, after up to `wait` seconds: 200 if it has finished, else 202."""
    service, body = visit.service, await visit.body()
    old = await visit.record(refines) if refines else None
    admit = partial(service.admission.admit, visit.caller, body, key, old)
    record = service.described(await visit.in_a_helper(CHECKS, admit))
    id = record.head.id
    if wait:
        # The job is stored, and its caller must learn that whatever happens next.
        with suppress(StoreError, HTTPException):
            await visit.while_wanted(service.wait(id, wait))
            record = await visit.record(id)
    status = 200 if wait and record.head.finished else 202
    location = f"{service.settings.root_path}/v1/jobs/{id}"
    shown = record if with_job else replace(record, job=None)
    return json_answer(shown.as_json(), status, {"Location": location})


@router.post("", **_ACCEPTS, responses=_OUTCOMES, openapi_extra=JOB_BODY)
async def submit_job(
    visit: TheVisit, wait: Wait = 0, key: Key = None, with_job: WithJob = True
) -> Response:
    """Validates a job, stores it and queues it."""
    return await _accept(visit, None, key, wait, with_job)


@router.post(
    "/{id}/refine",
    **_ACCEPTS,
    responses=_OUTCOMES | documented(404, 409),
    openapi_extra=REFINEMENT_BODY,
)
async def refine_job(
    id: str, visit: TheVisit, wait: Wait = 0, key: Key = None, with_job: WithJob = True
) -> Response:
    """A new job that goes on from an ended one to a tighter `stop`, with a fresh run's digits.

    With `on_nan: bound`, one that ended on a simulator's failed call goes on past it.
    """
    return await _accept(visit, id, key, wait, with_job)


@router.get("", response_model=JobPage)
async def list_jobs(
    visit: TheVisit,
    state: State | None = None,
    cursor: Cursor = None,
    limit: Annotated[int, Query(ge=1, le=500)] = 50,
    with_job: WithJob = True,
) -> Response:
    """The caller's jobs, or everyone's for an admin, newest first."""
    service, before = visit.service, int(cursor) if cursor else None

    def page() -> str:
        records, last = service.store.jobs.page(visit.caller.sees, state, before, limit, with_job)
        items = ",".join(service.described(record).as_json() for record in records)
        return f'{{"items":[{items}],"next":{json.dumps(last and str(last))}}}'

    return json_answer(await run_sync(page))


@router.get("/{id}", response_model=JobRecord, responses=documented(404))
async def get_job(id: str, visit: TheVisit, wait: Wait = 0, with_job: WithJob = True) -> Response:
    """A job's record, with a partial result while it runs."""
    if wait:
        await visit.require_job(id)
        await visit.while_wanted(visit.service.wait(id, wait))
    return json_answer((await visit.record(id, with_job)).as_json())


async def _existing(id: str, visit: TheVisit) -> None:
    await visit.require_job(id)


@router.get(
    "/{id}/events",
    response_class=EventSourceResponse,
    responses=documented(404),
    dependencies=[Depends(_existing)],
)
async def follow_job(
    id: str, visit: TheVisit, with_job: WithJob = True
) -> AsyncIterator[ServerSentEvent]:
    """Server-sent events: the record now and after each change, until the job has finished."""
    service, sent = visit.service, None
    # It is too late for a status. A client that connects again gets one.
    with suppress(HTTPException, Refused, StoreError), service.changes.of(id) as changed:
        job = (await visit.record(id)).job if with_job else None
        while True:
            await visit.require_the_key_still()
            record, is_last = await visit.record(id, with_job=False), service.changes.closing
            if record != sent:
                sent, text = record, replace(record, job=job).as_json()
                yield ServerSentEvent(raw_data=text)
                await service.wait(id, len(text) / _BYTES_A_SECOND)
            if record.head.finished or is_last:
                return
            with suppress(TimeoutError):
                await asyncio.wait_for(changed.wait(), SECONDS_BETWEEN_KEY_CHECKS)
            changed.clear()


@router.post("/{id}/cancel", response_model=JobRecord, responses=documented(404, 507))
async def cancel_job(id: str, visit: TheVisit, with_job: WithJob = True) -> Response:
    """Stops a job and keeps its partial result. A finished job is left as it is."""
    await visit.require_job(id)
    await visit.service.cancel(id)
    return json_answer((await visit.record(id, with_job)).as_json())


@router.delete("/{id}", status_code=204, responses=documented(404, 507))
def delete_job(id: str, visit: TheVisit) -> None:
    """Stops a job if it is running, and forgets it."""
    service = visit.service
    if not service.store.jobs.delete(id, visit.caller.sees):
        raise no_such_job(id)
    service.election.wake.set()
    service.housekeeping.wake.set()
