"""The routes under /v1/jobs."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import aclosing
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, HTTPException, Query, Response
from fastapi.sse import EventSourceResponse, ServerSentEvent
from pydantic import BaseModel

from rarecast_service.api.dependencies import JsonBody, TheService, in_reader_thread
from rarecast_service.api.errors import documented
from rarecast_service.api.openapi import JOB_BODY, REFINEMENT_BODY
from rarecast_service.service import Service
from rarecast_spec.errors import excerpt
from rarecast_spec.results.records import JobPage, JobRecord, State

router = APIRouter(prefix="/v1/jobs", tags=["jobs"], responses=documented(422, 503))

Wait = Annotated[float, Query(ge=0, le=3600, description="Seconds to wait for the job to finish.")]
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


def _no_such_job(id: str) -> HTTPException:
    return HTTPException(404, f"there is no job {excerpt(id)}; it may have been deleted")


def existing(id: str, service: TheService) -> JobRecord:
    """The job's record, or a 404."""
    if record := service.get(id):
        return record
    raise _no_such_job(id)


_ACCEPTS: dict[str, Any] = {
    "status_code": 202,
    "response_model": JobRecord,
    "response_description": "The job is stored, and has not finished.",
}
_OUTCOMES = {
    200: {"model": JobRecord, "description": "The job finished within `wait`."}
} | documented(413, 415, 429, 507)


async def _json(record: BaseModel, status: int = 200, **headers: str) -> Response:
    """A JSON response, written off the event loop since a job may be megabytes long."""
    text = await asyncio.to_thread(record.model_dump_json)
    return Response(text, status, headers, "application/json")


async def _accepted(record: JobRecord, service: Service, wait: float) -> Response:
    """The answer for a new job, after up to `wait` seconds: 200 if it has finished, else 202."""
    latest = await service.wait(record.id, wait) if wait else None
    record = latest or service.described(record)
    status = 200 if wait and record.finished else 202
    return await _json(record, status, Location=f"/v1/jobs/{record.id}")


@router.post("", **_ACCEPTS, responses=_OUTCOMES, openapi_extra=JOB_BODY)
async def submit_job(
    body: JsonBody, service: TheService, wait: Wait = 0, key: Key = None
) -> Response:
    """Validates a job, stores it and queues it."""
    record = await in_reader_thread(service.admission.submit, body, key)
    return await _accepted(record, service, wait)


@router.post(
    "/{id}/refine",
    **_ACCEPTS,
    responses=_OUTCOMES | documented(404, 409),
    openapi_extra=REFINEMENT_BODY,
)
async def refine_job(
    id: str, body: JsonBody, service: TheService, wait: Wait = 0, key: Key = None
) -> Response:
    """A new job that goes on from an ended one to a tighter `stop`, with a fresh run's digits.

    With `on_nan: bound`, one that ended on a simulator's failed call goes on past it.
    """
    record = await in_reader_thread(
        lambda: service.admission.refine(existing(id, service), body, key)
    )
    return await _accepted(record, service, wait)


@router.get("", response_model=JobPage)
async def list_jobs(
    service: TheService,
    state: State | None = None,
    cursor: Cursor = None,
    limit: Annotated[int, Query(ge=1, le=500)] = 50,
) -> Response:
    """Jobs, newest first."""
    before = int(cursor) if cursor else None
    page = await asyncio.to_thread(service.store.page, state, before, limit)
    items = [service.described(record) for record in page.items]
    return await _json(page.model_copy(update={"items": items}))


@router.get("/{id}", response_model=JobRecord, responses=documented(404))
async def get_job(id: str, service: TheService, wait: Wait = 0) -> Response:
    """A job's record, with a partial result while it runs."""
    record = await service.wait(id, wait)
    if record is None:
        raise _no_such_job(id)
    return await _json(record)


@router.get(
    "/{id}/events",
    response_class=EventSourceResponse,
    responses=documented(404),
    dependencies=[Depends(existing)],
)
async def follow_job(id: str, service: TheService) -> AsyncIterator[ServerSentEvent]:
    """Server-sent events: the record now and after each change, until the job has finished."""
    async with aclosing(service.updates(id)) as records:
        async for record in records:
            yield ServerSentEvent(raw_data=await asyncio.to_thread(_on_one_line, record))


def _on_one_line(record: JobRecord) -> str:
    """The record as ASCII JSON, since some readers end a line at U+2028, which a name may hold."""
    return record.model_dump_json(ensure_ascii=True)


@router.post("/{id}/cancel", responses=documented(404))
def cancel_job(id: str, service: TheService) -> JobRecord:
    """Stops a job and keeps its partial result. A finished job is left as it is."""
    service.dispatcher.cancel(id)
    return existing(id, service)


@router.delete("/{id}", status_code=204, responses=documented(404))
def delete_job(id: str, service: TheService) -> None:
    """Stops a job if it is running, and forgets it."""
    service.dispatcher.cancel(id)
    if not service.store.delete(id):
        raise _no_such_job(id)
