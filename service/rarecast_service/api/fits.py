"""The routes that fit laws to data."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TYPE_CHECKING, cast

from fastapi import APIRouter, Response

from rarecast_service.api.dependencies import PAINTER, JsonBody, TheService
from rarecast_service.api.errors import documented
from rarecast_service.api.openapi import FIT_BODY
from rarecast_service.service import Service
from rarecast_spec.errors import ClusterUnreachable
from rarecast_spec.results.fit_settings import FitRequest
from rarecast_spec.results.fits import Fits, give_painter
from rarecast_workers import fitting

if TYPE_CHECKING:
    from rarecast_spec.display.plots.picture import Picture

router = APIRouter(tags=["models"])

# Apart from the readers of jobs, since a bootstrap may take minutes.
_FITTERS = ThreadPoolExecutor(2, thread_name_prefix="fitter")


def _fit(body: bytes, service: Service) -> Fits:
    """Fits on the cluster, or in this process if the cluster is away."""
    request = FitRequest.read(service.admission.read(body))
    sample = fitting.Sample.of(request)
    fair_share = service.cluster.fair_share
    if fair_share and service.cluster.workers:
        with suppress(ClusterUnreachable), fair_share.reaching():
            return fitting.fit(sample, request, fitting.on_cluster(fair_share.client))
    return fitting.fit(sample, request)


def _to_plot(body: bytes, service: Service) -> Fits:
    request = FitRequest.read(service.admission.read(body))
    sample = fitting.Sample.of(request)
    # A picture shows no p-value, and the advice rests on no bootstrap.
    fits = fitting.fit(sample, request.model_copy(update={"bootstrap": 0}))
    give_painter(fits, fitting.Painter(sample, request))
    return fits


@router.post("/v1/fits", responses=documented(413, 415, 422), openapi_extra=FIT_BODY)
async def fit_data(body: JsonBody, service: TheService) -> Fits:
    """Fits and ranks the distributions of the job format. The bootstrap runs on the cluster."""
    return await asyncio.get_running_loop().run_in_executor(_FITTERS, _fit, body, service)


@router.post(
    "/v1/fits/plot",
    response_class=Response,
    responses={200: {"content": {"image/png": {}}}} | documented(413, 415, 422),
    openapi_extra=FIT_BODY,
)
async def plot_fits(body: JsonBody, service: TheService) -> Response:
    """The picture of the data beside its recommended fit and the best others."""
    loop = asyncio.get_running_loop()
    fits = await loop.run_in_executor(_FITTERS, _to_plot, body, service)
    picture = await loop.run_in_executor(PAINTER, lambda: cast("Picture", fits.plot()).png())
    return Response(picture, media_type="image/png")
