"""The probes, and the state of the cluster."""

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

from rarecast_service.api.errors import documented
from rarecast_service.api.visit import TheService
from rarecast_service.store.jobs import UNFINISHED
from rarecast_spec.results.records import ClusterStatus

router = APIRouter(tags=["service"])
probes = APIRouter(tags=["service"])


@router.get("/v1/cluster", responses=documented(503))
def get_cluster(service: TheService) -> ClusterStatus:
    """The workers, and how many jobs want them."""
    counts = service.store.jobs.counts(UNFINISHED)
    return ClusterStatus(
        connected=service.cluster.address is not None,
        workers=service.cluster.workers,
        queued_jobs=counts["queued"],
        running_jobs=counts["running"],
    )


@router.get("/metrics", response_class=PlainTextResponse)
def get_metrics(service: TheService) -> Response:
    """For Prometheus."""
    return Response(service.metrics.text(), media_type=CONTENT_TYPE_LATEST)


@probes.get("/healthz")
async def check_health() -> dict[str, str]:
    """The process is alive."""
    return {"status": "ok"}


@probes.get("/readyz", responses=documented(503))
def check_readiness(service: TheService) -> dict[str, str]:
    """A job would start now: the store answers, and there is a scheduler with a worker."""
    service.store.lease.read()
    if outage := service.cluster.outage:
        raise HTTPException(503, f"{outage}; jobs are accepted, and wait")
    return {"status": "ready"}
