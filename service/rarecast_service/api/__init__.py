"""The HTTP interface."""

from functools import cache, partial

from fastapi import FastAPI

from rarecast_service.api import errors, health, jobs, openapi, samples
from rarecast_service.service import Service
from rarecast_spec.version import __version__


def create_app(service: Service) -> FastAPI:
    app = FastAPI(
        title="Rarecast",
        summary="Monte Carlo for rare events, with error bars that hold.",
        version=__version__,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    app.include_router(jobs.router)
    app.include_router(samples.router)
    app.include_router(health.router)
    errors.install(app)
    app.openapi = cache(partial(openapi.with_job_schema, app.openapi))  # type: ignore[method-assign]
    return app
