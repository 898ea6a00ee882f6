"""The routes that show a model, and that fit laws to data."""

import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated

from anyio.to_thread import run_sync
from fastapi import APIRouter, Query, Response

from rarecast_service.api.answers import json_answer
from rarecast_service.api.errors import documented
from rarecast_service.api.openapi import FIT_BODY, JOB_BODY, PNG
from rarecast_service.api.visit import DRAWINGS, FITS, TheVisit, Visit
from rarecast_service.dispatch.shares import fraction_of_a_fit
from rarecast_service.errands import showing
from rarecast_service.errands.reading import Body
from rarecast_service.helpers.link import Link
from rarecast_service.helpers.pool import Helper
from rarecast_service.store import StoreError
from rarecast_spec.results.fits import Fits
from rarecast_spec.results.records import Samples

router = APIRouter(tags=["models"], responses=documented(413, 415, 422, 429, 503))

# Each count is a query, and a fit that is worth sharing for takes far longer.
_SECONDS_BETWEEN_COUNTS = 0.5


async def body_within_quota(visit: Visit, most: int | None = None) -> Body:
    body = await visit.body(most)
    await run_sync(visit.service.access.require_cpu_time, visit.caller)
    return body


@router.post("/v1/samples", response_model=Samples, openapi_extra=JOB_BODY)
async def draw_samples(visit: TheVisit, n: Annotated[int, Query(ge=1)] = 5) -> Response:
    """Draws and paths of every entry of a job's model. The job needs no `estimate`."""
    body = await body_within_quota(visit)
    return json_answer(await visit.in_a_helper(DRAWINGS, lambda it: it.run(showing.draw, body, n)))


@router.post("/v1/fits", response_model=Fits, openapi_extra=FIT_BODY)
async def fit_data(visit: TheVisit) -> Response:
    """Fits and ranks the distributions of the job format. The bootstrap runs on the cluster."""
    return await fitted(visit, showing.fit)


async def fitted(visit: Visit, errand: Callable[[Link, Body, str | None, str], bytes]) -> Response:
    """The answer of an errand that fits, which gets its caller's share of the cluster."""
    service, counted_at = visit.service, 0.0
    body = await body_within_quota(visit, service.settings.max_fit_bytes)

    def fit(helper: Helper) -> bytes:
        scheduler = None if service.cluster.outage else service.cluster.address
        return helper.run(errand, body, scheduler, uuid.uuid4().hex)

    def keep_to_its_share(helper: Helper) -> None:
        nonlocal counted_at
        if time.monotonic() - counted_at < _SECONDS_BETWEEN_COUNTS:
            return
        counted_at = time.monotonic()
        with suppress(StoreError):
            running = service.store.jobs.counts_by_user("running")
            helper.signals.fraction = fraction_of_a_fit(visit.caller.user, running)
            service.access.require_cpu_time(visit.caller)

    return json_answer(await visit.in_a_helper(FITS, fit, keep_to_its_share))


@router.post("/v1/fits/plot", response_class=Response, responses=PNG, openapi_extra=FIT_BODY)
async def plot_fits(visit: TheVisit) -> Response:
    """The picture of the data beside its recommended fit and the best others."""
    body = await body_within_quota(visit, visit.service.settings.max_fit_bytes)
    picture = await visit.in_a_helper(FITS, lambda it: it.run(showing.plot_fits, body))
    return Response(picture, media_type="image/png")
