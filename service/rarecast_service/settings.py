"""How the service is set up. Each setting is also a `RARECAST_*` variable."""

import ipaddress
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, SecretStr, field_validator, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from rarecast_spec import limits
from rarecast_spec.errors import RarecastError


class CannotServe(RarecastError):
    """The service cannot start as it is set up."""


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _up_to(most: int) -> Any:
    """A limit that an operator may lower from the job format's own, but not raise."""
    return Field(default=most, ge=1, le=most)


class StoreSettings(BaseSettings):
    """Where the store is."""

    model_config = SettingsConfigDict(env_prefix="RARECAST_", env_ignore_empty=True, frozen=True)

    data: Path = Path("rarecast-data")
    database_url: SecretStr | None = None
    """PostgreSQL, in place of the SQLite file in `data`."""

    @field_validator("database_url")
    @classmethod
    def _is_of_postgres(cls, url: SecretStr | None) -> SecretStr | None:
        if url and not url.get_secret_value().startswith(("postgresql://", "postgres://")):
            raise ValueError("must begin with postgresql://; for SQLite, leave it out")
        return url


class Settings(StoreSettings):
    """The service's address, cluster, guard and limits, as docs/operations.md lists them."""

    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 8000
    root_path: str = ""
    """The prefix under which a proxy shows the service, with no slash at its end."""
    workers: Annotated[int, Field(ge=1)] | None = None
    """The size of the service's own cluster; one worker a core when left out."""
    scheduler: str | None = None
    functions: Path | None = None
    """A Python file whose `FUNCTIONS` jobs may call."""
    running_jobs: Annotated[int, Field(ge=1)] = 64
    """How many jobs share the workers at once. The rest wait in order."""
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["text", "json"] = "text"
    keep_days: Annotated[float, Field(gt=0, le=100_000)] | None = None
    patience_seconds: Annotated[float, Field(ge=3, le=86_400)] = 30
    """How long a worker may be silent."""

    token: SecretStr | None = None
    allow_no_token: bool = False
    allowed_hosts: Annotated[list[str], NoDecode] = []
    """Names besides loopback's by which a service with no token may be called."""

    max_body_bytes: int = _up_to(limits.JOB_BYTES)
    max_nesting: int = _up_to(limits.NESTING)
    max_formula_length: int = _up_to(limits.FORMULA_LENGTH)
    max_dimensions: int = _up_to(limits.DIMENSIONS)
    max_points: int = _up_to(limits.EXPECTED_JUMPS)
    max_replications: int = _up_to(limits.REPLICATIONS)
    max_queued_jobs: Annotated[int, Field(ge=1)] = 10_000
    max_seconds: Annotated[float, Field(gt=0)] = 7 * 24 * 3600
    max_request_seconds: Annotated[float, Field(gt=0)] = 120
    max_fit_seconds: Annotated[float, Field(gt=0)] = 3600
    # Half of the least is taken by the libraries, before any job.
    max_memory_bytes: Annotated[int, Field(ge=2**29)] = 2**31

    @property
    def lease_seconds(self) -> float:
        """How long a dispatcher may be silent. Its successor too needs time to start the jobs."""
        return self.patience_seconds / 3

    @property
    def grace_seconds(self) -> float:
        """How long work may run on when it should have stopped."""
        return self.patience_seconds / 6

    @property
    def max_fit_bytes(self) -> int:
        """A fit's body may be as large as a data file, unless the operator has set a limit."""
        is_set = "max_body_bytes" in self.model_fields_set
        return self.max_body_bytes if is_set else limits.DATA_BYTES

    @field_validator("root_path")
    @classmethod
    def _is_a_prefix(cls, path: str) -> str:
        if not re.fullmatch(r"(/[\w~-][\w.~-]*)*/?", path, re.ASCII):
            raise ValueError("must be a plain path that begins with a slash, as in /rarecast")
        return path.removesuffix("/")

    @field_validator("allowed_hosts", mode="before")
    @classmethod
    def _split(cls, value: Any) -> Any:
        return value.lower().replace(",", " ").split() if isinstance(value, str) else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.workers and self.scheduler:
            raise ValueError(
                "give `workers` to start a cluster or `scheduler` to join one, not both"
            )
        token = self.token.get_secret_value() if self.token else ""
        if not all("!" <= character <= "~" for character in token):
            raise ValueError("RARECAST_TOKEN must be printable ASCII with no spaces")
        if not (token or self.allow_no_token or is_loopback(self.host)):
            raise ValueError(
                f"anyone who reaches {self.host} could run jobs; set RARECAST_TOKEN, or pass "
                "--allow-no-token if something else keeps strangers out"
            )
        return self
