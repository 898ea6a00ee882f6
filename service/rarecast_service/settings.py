"""How the service is set up. Each setting is also a `RARECAST_*` variable."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from rarecast_spec.errors import RarecastError


class CannotServe(RarecastError):
    """The service cannot start as it is set up."""


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="RARECAST_", env_ignore_empty=True, frozen=True)

    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 8000
    data: Path = Path("rarecast-data")
    workers: Annotated[int, Field(ge=1)] | None = None
    """The size of the service's own cluster; one worker a core when left out."""
    scheduler: str | None = None
    running_jobs: Annotated[int, Field(ge=1)] = 16
    """How many jobs share the workers at once. The rest wait in order."""

    @model_validator(mode="after")
    def _one_cluster(self) -> Self:
        if self.workers and self.scheduler:
            raise ValueError(
                "give `workers` to start a cluster or `scheduler` to join one, not both"
            )
        return self
