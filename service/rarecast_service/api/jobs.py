"""The routes under /v1/jobs."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import aclosing
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Query, Response
from fastapi.sse import EventSourceResponse, ServerSentEvent

from rarecast_service.api.dependencies import JsonBody, TheService
from rarecast_service.api.errors import documented
from rarecast_service.api.openapi import JOB_BODY
from rarecast_spec.errors import excerpt
from rarecast_spec.records import JobPage, JobRecord, State

router = APIRouter(prefix="/v1/jobs", tags=["jobs"], responses=documented(422, 503))

Wait = Annotated[float, Query(ge=0, le=3600, description="Seconds to wait for the job to finish.")]
Cursor = Annotated[
    str | None, Query(pattern="^[0-9]{1,18}$", description="`next` of the page before.")
]


def _no_such_job(id: str) -> HTTPException:
    return HTTPException(404, f"there is no job {excerpt(id)}; it may have been deleted")


def _existing(id: str, service: TheService) -> JobRecord:
    if record := service.store.get(id):
        return record
    raise _no_such_job(id)


@router.post(
    "",
    status_code=202,
    response_description="The job is stored, and has not finished.",
    responses={200: {"model": JobRecord, "description": "The job finished within `wait`."}}
    | documented(413, 415),
    openapi_extra=JOB_BODY,
)
async def submit_job(
    body: JsonBody, service: TheService, response: Response, wait: Wait = 0
) -> JobRecord:
    """Validates a job, stores it and queues it."""
    record = await asyncio.to_thread(service.dispatcher.submit, body)
    if wait:
        record = await service.wait(record.id, wait) or record
    response.status_code = 200 if record.finished else 202
    response.headers["Location"] = f"/v1/jobs/{record.id}"
    return record


@router.get("")
def list_jobs(
    service: TheService,
    state: State | None = None,
    cursor: Cursor = None,
    limit: Annotated[int, Query(ge=1, le=500)] = 50,
) -> JobPage:
    """Jobs, newest first."""
    return service.store.page(state, int(cursor) if cursor else None, limit)


@router.get("/{id}", responses=documented(404))
async def get_job(id: str, service: TheService, wait: Wait = 0) -> JobRecord:
    """A job's record, with a partial result while it runs."""
    if record := await service.wait(id, wait):
        return record
    raise _no_such_job(id)


@router.get(
    "/{id}/events",
    response_class=EventSourceResponse,
    responses=documented(404),
    dependencies=[Depends(_existing)],
)
async def follow_job(id: str, service: TheService) -> AsyncIterator[ServerSentEvent]:
    """Server-sent events: the record now and after each change, until the job has finished."""
    async with aclosing(service.updates(id)) as records:
        async for record in records:
            yield ServerSentEvent(raw_data=await asyncio.to_thread(_on_one_line, record))


def _on_one_line(record: JobRecord) -> str:
    """ASCII, since some readers also end a line at U+2028, which a job's name may hold."""
    return record.model_dump_json(ensure_ascii=True)


@router.post("/{id}/cancel", responses=documented(404))
def cancel_job(id: str, service: TheService) -> JobRecord:
    """Stops a job and keeps its partial result. A finished job is left as it is."""
    service.dispatcher.cancel(id)
    return _existing(id, service)


@router.delete("/{id}", status_code=204, responses=documented(404))
def delete_job(id: str, service: TheService) -> None:
    """Stops a job if it is running, and forgets it."""
    service.dispatcher.cancel(id)
    if not service.store.delete(id):
        raise _no_such_job(id)
