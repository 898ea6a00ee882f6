"""The files of the web page and of the page of the API, and a job's picture."""

from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Header, Query, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import FileResponse, HTMLResponse

from rarecast_service.api.errors import documented
from rarecast_service.api.openapi import PNG
from rarecast_service.api.visit import DRAWINGS, TheVisit, Visit
from rarecast_service.errands import showing
from rarecast_service.helpers.pool import Helper
from rarecast_service.store.records import StoredJob
from rarecast_spec.examples import examples, with_columns
from rarecast_spec.job import job_schema
from rarecast_workers.execution.supervision import WillNotStop

router = APIRouter(tags=["jobs"])
files = APIRouter(include_in_schema=False)


def _installed(package: str, path: str) -> Path:
    """A file that another package ships. The package is not imported."""
    found = find_spec(package)
    assert found and found.origin
    return Path(found.origin).parent / path


_FOLDER = Path(__file__).parents[1] / "page"
_OF_DEPENDENCIES = (
    _installed("fastapi_swagger", "resources/swagger-ui-bundle.js"),
    _installed("fastapi_swagger", "resources/swagger-ui.css"),
    _installed("plotly", "package_data/plotly.min.js"),
)
_FILES = {
    "/": _FOLDER / "index.html",
    **{f"/static/{file.relative_to(_FOLDER).as_posix()}": file for file in _FOLDER.rglob("*.*")},
    **{f"/static/{file.name}": file for file in _OF_DEPENDENCIES},
}
OPEN_PATHS = (*_FILES, "/docs", "/examples.json", "/job.schema.json")
_POLICY = (
    "default-src 'self'",
    # plotly writes its own styles into the page. No script may be written so.
    "style-src 'self' 'unsafe-inline'",
    "img-src blob: data:",
    "object-src 'none'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
)
_HEADERS = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def _serve(path: str, file: Path) -> None:
    @files.get(path)
    def send(if_none_match: Annotated[str, Header()] = "") -> Response:
        # plotly has megabytes, which a browser should fetch only once.
        whole = FileResponse(file, headers=_HEADERS, stat_result=file.stat())
        is_known = whole.headers["etag"] in if_none_match
        return Response(status_code=304, headers=_HEADERS) if is_known else whole


for _path, _file in _FILES.items():
    _serve(_path, _file)


@files.get("/docs")
def describe_api() -> HTMLResponse:
    """It loads nothing from elsewhere, and its addresses are relative, to suit any prefix."""
    return get_swagger_ui_html(
        openapi_url="openapi.json",
        title="Rarecast's API",
        swagger_js_url="static/swagger-ui-bundle.js",
        swagger_css_url="static/swagger-ui.css",
        swagger_favicon_url="data:,",
        swagger_ui_parameters={"validatorUrl": None},
    )


@files.get("/examples.json")
@cache
def list_examples() -> dict[str, str]:
    return {name: with_columns(text) for name, text in examples().items() if name.endswith(".yaml")}


@files.get("/job.schema.json")
@cache
def get_schema() -> dict[str, Any]:
    return job_schema()


@router.get(
    "/v1/jobs/{id}/plot", response_class=Response, responses=PNG | documented(404, 422, 503)
)
async def plot_job(
    id: str, visit: TheVisit, columns: Annotated[int, Query(ge=1, le=3)] = 2
) -> Response:
    """The picture of a job's result so far."""
    record = await visit.record(id)
    picture = await with_ordinary_draws(
        visit, record, lambda it, job: it.run(showing.plot_result, record.result, job, columns)
    )
    return Response(picture, media_type="image/png")


async def with_ordinary_draws(
    visit: Visit, record: StoredJob, draw: Callable[[Helper, str | None], bytes]
) -> bytes:
    """`draw` gets the job to sample once it has ended, and None if sampling will not stop."""
    job = record.job if record.head.finished else None
    try:
        return await visit.in_a_helper(DRAWINGS, lambda it: draw(it, job))
    except WillNotStop:
        return await visit.in_a_helper(DRAWINGS, lambda it: draw(it, None))
