"""The HTTP interface."""

from functools import cache, partial

from fastapi import Depends, FastAPI
from fastapi.security import HTTPBearer

from rarecast_service.api import errors, health, jobs, keys, models, openapi, page, workbench
from rarecast_service.api.guard import Guard
from rarecast_service.api.reception import Reception
from rarecast_service.service import Service
from rarecast_spec.version import __version__


def create_app(service: Service) -> FastAPI:
    """Every route of an open service, behind its guard."""
    app = FastAPI(
        title="Rarecast",
        summary="Monte Carlo for rare events, with error bars that hold.",
        version=__version__,
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    # The guard checks the token; this only describes it, and gives /docs its button.
    bearer = [Depends(HTTPBearer(auto_error=False))]
    for router in (jobs.router, models.router, page.router, keys.router, health.router):
        app.include_router(router, dependencies=bearer, responses=errors.documented(401, 403))
    app.include_router(health.probes)
    app.include_router(page.files)
    app.include_router(workbench.router)
    app.add_middleware(Guard, service=service)
    app.add_middleware(Reception, service=service)
    errors.install(app)
    app.openapi = cache(partial(openapi.with_job_schema, app.openapi))  # type: ignore[method-assign]
    return app
