"""The web page, and the routes that only it needs."""

import asyncio
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from fastapi.responses import FileResponse

from rarecast_service.api.dependencies import PAINTER, TheService
from rarecast_service.api.errors import documented
from rarecast_service.api.jobs import existing
from rarecast_spec.display.tables import tables_of
from rarecast_spec.examples import examples, with_columns
from rarecast_spec.job import job_schema
from rarecast_workers.model.samples import ordinary

router = APIRouter(tags=["jobs"])
files = APIRouter(include_in_schema=False)

_FOLDER = Path(__file__).parents[1] / "page"
_FILES = {"/": "index.html", **{f"/static/{file.name}": file.name for file in _FOLDER.iterdir()}}
OPEN_PATHS = (*_FILES, "/examples.json", "/job.schema.json")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src blob: data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def _serve(path: str, name: str) -> None:
    files.get(path)(lambda: FileResponse(_FOLDER / name, headers=_HEADERS))


for _path, _name in _FILES.items():
    _serve(_path, _name)


@files.get("/examples.json")
def list_examples() -> dict[str, str]:
    return {name: with_columns(text) for name, text in examples().items() if name.endswith(".yaml")}


@files.get("/job.schema.json")
def get_schema() -> dict[str, Any]:
    return job_schema()


@files.get("/page/jobs/{id}/tables")
def get_tables(id: str, service: TheService) -> list[dict[str, Any]]:
    """The tables that a terminal shows. Like the job itself, they need the token."""
    result = existing(id, service).result
    return [
        table._asdict() | {"columns": [column._asdict() for column in table.columns]}
        for table in (tables_of(result) if result else ())
    ]


@router.get(
    "/v1/jobs/{id}/plot",
    response_class=Response,
    responses={200: {"content": {"image/png": {}}}} | documented(404, 422),
)
async def plot_job(
    id: str, service: TheService, columns: Annotated[int, Query(ge=1, le=3)] = 2
) -> Response:
    """The picture of a job's result so far."""

    def paint() -> bytes:
        from rarecast_spec.display.plots.results import picture_of

        record = existing(id, service)
        samples = ordinary(record.job, service.functions) if record.finished else None
        return picture_of(record.result, samples, columns=columns).png()

    picture = await asyncio.get_running_loop().run_in_executor(PAINTER, paint)
    return Response(picture, media_type="image/png")
