"""The route that shows a model."""

from typing import Annotated

from fastapi import APIRouter, Query

from rarecast_service.api.dependencies import JsonBody
from rarecast_service.api.errors import documented
from rarecast_service.api.openapi import JOB_BODY
from rarecast_spec.json_text import read_json
from rarecast_spec.records import Samples
from rarecast_workers.execution.samples import sample

router = APIRouter(tags=["models"])


@router.post("/v1/samples", responses=documented(413, 415, 422), openapi_extra=JOB_BODY)
def draw_samples(body: JsonBody, n: Annotated[int, Query(ge=1)] = 5) -> Samples:
    """Draws and paths of every entry of a job's model. The job needs no `estimate`."""
    return sample(read_json(body), n)
