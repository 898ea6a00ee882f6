"""The route that shows a model."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from rarecast_service.api.dependencies import JsonBody, TheService, in_reader_thread
from rarecast_service.api.errors import documented
from rarecast_service.api.openapi import JOB_BODY
from rarecast_spec.results.records import Samples
from rarecast_workers.model.samples import sample

router = APIRouter(tags=["models"])


@router.post(
    "/v1/samples",
    response_model=Samples,
    responses=documented(413, 415, 422),
    openapi_extra=JOB_BODY,
)
async def draw_samples(
    body: JsonBody, service: TheService, n: Annotated[int, Query(ge=1)] = 5
) -> Response:
    """Draws and paths of every entry of a job's model. The job needs no `estimate`."""

    def drawn() -> str:
        return sample(service.admission.read(body), n, service.functions).model_dump_json()

    return Response(await in_reader_thread(drawn), media_type="application/json")
