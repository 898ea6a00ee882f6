"""The probes, and the state of the cluster."""

from fastapi import APIRouter, HTTPException
from fastapi.responses import RedirectResponse

from rarecast_service.api.dependencies import TheService
from rarecast_service.api.errors import documented
from rarecast_spec.records import ClusterStatus

router = APIRouter(tags=["service"])


@router.get("/v1/cluster")
def get_cluster(service: TheService) -> ClusterStatus:
    """The workers, and how many jobs want them."""
    return ClusterStatus(
        connected=service.link.client is not None,
        workers=service.link.workers,
        queued_jobs=service.store.count("queued"),
        running_jobs=service.store.count("running"),
    )


@router.get("/healthz")
async def check_health() -> dict[str, str]:
    """The process is alive."""
    return {"status": "ok"}


@router.get("/readyz", responses=documented(503))
async def check_readiness(service: TheService) -> dict[str, str]:
    """A job would start now: there is a scheduler, with at least one worker."""
    if not service.link.workers:
        missing = "workers" if service.link.client else "scheduler"
        raise HTTPException(503, f"no dask {missing} yet; jobs are accepted, and wait")
    return {"status": "ready"}


@router.get("/", include_in_schema=False)
async def go_to_docs() -> RedirectResponse:
    return RedirectResponse("docs")
