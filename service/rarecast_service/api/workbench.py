"""The routes under /page, which only the web page needs. Like a job, they need the token."""

import hashlib
from collections.abc import Callable
from typing import Annotated

from anyio.to_thread import run_sync
from fastapi import APIRouter, HTTPException, Query, Response

from rarecast_service.api.answers import json_answer
from rarecast_service.api.jobs import Cursor, WithJob
from rarecast_service.api.models import body_within_quota, fitted
from rarecast_service.api.page import with_ordinary_draws
from rarecast_service.api.visit import CHECKS, DRAWINGS, Errands, TheVisit, Visit
from rarecast_service.errands import drafts, reports, uploads
from rarecast_service.errands.reading import Body
from rarecast_service.helpers.link import Link
from rarecast_service.store.records import StoredJob
from rarecast_spec import limits
from rarecast_spec.errors import InvalidJob

router = APIRouter(prefix="/page", include_in_schema=False)

_JOBS_LISTED = 50

OfASweep = Annotated[list[str], Query(max_length=drafts.MOST_VALUES_OF_A_SWEEP)]
Known = Annotated[str, Query(description="The `version` that the page has; 204 if it still holds.")]


async def _answer_to_its_body(
    visit: Visit, kind: Errands, errand: Callable[[Link, Body], bytes]
) -> Response:
    body = await body_within_quota(visit)
    return json_answer(await visit.in_a_helper(kind, lambda it: it.run(errand, body)))


@router.post("/drafts/check")
async def check_draft(visit: TheVisit) -> Response:
    return await _answer_to_its_body(visit, CHECKS, drafts.check)


@router.post("/drafts/job")
async def complete_draft(visit: TheVisit) -> Response:
    return await _answer_to_its_body(visit, CHECKS, drafts.whole_job)


@router.post("/drafts/sweep")
async def plan_sweep(visit: TheVisit) -> Response:
    return await _answer_to_its_body(visit, CHECKS, drafts.plan_sweep)


@router.post("/drafts/draws")
async def preview_draft(visit: TheVisit) -> Response:
    return await _answer_to_its_body(visit, DRAWINGS, drafts.preview)


@router.post("/files/table")
async def read_table(visit: TheVisit) -> Response:
    return await _answer_to_its_body(visit, DRAWINGS, uploads.table_in)


@router.post("/files/fits")
async def fit_file(visit: TheVisit) -> Response:
    return await fitted(visit, uploads.fit_file)


@router.get("/jobs")
async def list_titles(visit: TheVisit, cursor: Cursor = None, known: Known = "") -> Response:
    before = int(cursor) if cursor else None
    records, last = await run_sync(
        visit.service.store.jobs.page, visit.caller.sees, None, before, _JOBS_LISTED
    )
    if (version := _version_of(records)) == known:
        return Response(status_code=204)
    return json_answer(
        await visit.in_a_helper(CHECKS, lambda it: it.run(reports.listing, records, last, version))
    )


@router.get("/jobs/{id}/summary")
async def get_summary(id: str, visit: TheVisit, with_job: WithJob = True) -> Response:
    record = await visit.record(id, with_job)
    return json_answer(await visit.in_a_helper(CHECKS, lambda it: it.run(reports.summary, record)))


@router.get("/jobs/{id}/tables")
async def get_tables(id: str, visit: TheVisit) -> Response:
    result = (await visit.record(id, with_job=False)).result
    if not result:
        return json_answer("[]")
    return json_answer(await visit.in_a_helper(CHECKS, lambda it: it.run(reports.tables, result)))


@router.get("/jobs/{id}/charts")
async def get_charts(id: str, visit: TheVisit) -> Response:
    record = await visit.record(id)
    if not (result := record.result):
        return json_answer("[]")
    return json_answer(
        await with_ordinary_draws(
            visit, record, lambda it, job: it.run(reports.charts, result, job)
        )
    )


@router.get("/jobs/{id}/draft")
async def copy_job(id: str, visit: TheVisit) -> Response:
    job = (await visit.record(id)).job
    assert job
    return json_answer(await visit.in_a_helper(CHECKS, lambda it: it.run(drafts.copy_of, job)))


@router.get("/sweep")
async def get_sweep(
    visit: TheVisit, field: str, value: OfASweep, job: OfASweep, known: Known = ""
) -> Response:
    if len(value) != len(job):
        raise InvalidJob.at("", "the sweep's address is cut short; copy it whole")
    records, size = [], 0
    for id in job:
        records.append(record := await visit.record(id, with_job=False))
        size += len(record.result or "")
        if size > limits.JOB_BYTES:
            raise HTTPException(413, "these results are too large to show together; open each job")
    if (version := _version_of(records)) == known:
        return Response(status_code=204)
    return json_answer(
        await visit.in_a_helper(
            DRAWINGS, lambda it: it.run(reports.sweep, field, value, records, version)
        )
    )


def _version_of(records: list[StoredJob]) -> str:
    """It changes when they do, so that a page which is left open keeps no helper busy."""
    states = [(each.head.id, each.head.state, each.head.progress) for each in records]
    return hashlib.sha256(repr(states).encode()).hexdigest()[:16]
