"""Describes a job in the OpenAPI document. FastAPI cannot, as the route reads its own body."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool, StrictStr

from rarecast_spec.job import Job
from rarecast_spec.job.stop import Stop
from rarecast_spec.parsing.base import Spec
from rarecast_spec.parsing.fields import Positive, whole
from rarecast_spec.results.fit_settings import FitRequest

_SURPLUS = {"capital": 100, "premium_rate": 30, "rate": 0.05, "claims": 30, "horizon": 1}
_CLAIMS = {"rate": 5, "jumps": {"type": "lomax", "shape": 3, "scale": 20}, "horizon": 1}
_EXAMPLES: dict[str, dict[str, Any]] = {
    "ruin": {
        "name": "Ruin within one year",
        "model": {"R": {"type": "surplus", **_SURPLUS}},
        "estimate": {"probability": "min(R) <= 0"},
        "stop": {"relative_error": 0.02},
    },
    "overload": {
        "name": "A load exceeds a strength",
        "model": {
            "strength": {"type": "lognormal", "mean": 300, "sd": 30},
            "load": {"type": "gumbel", "mean": 100, "sd": 15},
        },
        "estimate": {"probability": "load > strength"},
        "method": "splitting",
        "stop": {"relative_error": 0.02},
        "seed": 1,
    },
    "layer": {
        "name": "The mean cost of a reinsurance layer",
        "model": {"L": {"type": "compound_poisson", **_CLAIMS}},
        "estimate": {"mean": "sum(min(max(jumps(L) - 10, 0), 40))"},
        "stop": {"samples": 1_000_000},
    },
}


class Refinement(Stop):
    """A new stop, a new `on_nan`, or both. Whichever is left out stays as it was."""

    on_nan: Literal["fail", "bound"] | None = None


class KeyRequest(Spec):
    """A key to be made. Its quotas count all of its user's work, under any key."""

    user: Annotated[StrictStr, Field(max_length=100, pattern=r"^\w([\w .@+'-]*[\w.])?$")]
    admin: StrictBool = False
    max_running_jobs: Annotated[int, whole(1)] | None = None
    max_cpu_seconds_a_day: Positive | None = None


def _body(schema: str, examples: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """The description of a request's body, for a route's `openapi_extra`."""
    titled = {
        key: {"summary": example.get("name", key), "value": example}
        for key, example in examples.items()
    }
    content = {"schema": {"$ref": f"#/components/schemas/{schema}"}, "examples": titled}
    return {"requestBody": {"required": True, "content": {"application/json": content}}}


JOB_BODY = _body("Job", _EXAMPLES)
FIT_BODY = _body("FitRequest", {"claims": {"values": [1.2, 3.5, 0.8, 14.1, 2.2, 5.9, 1.7]}})
KEY_BODY = _body("KeyRequest", {"a colleague": {"user": "ana", "max_running_jobs": 20}})
PNG: dict[int | str, dict[str, Any]] = {200: {"content": {"image/png": {}}}}
REFINEMENT_BODY = _body(
    "Refinement", {"tighter": {"relative_error": 0.001}, "past failed calls": {"on_nan": "bound"}}
)


def with_job_schema(generate: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """FastAPI's document, with the schemas that those bodies refer to."""
    document = generate()
    for body in (Job, FitRequest, KeyRequest, Refinement):
        schema = body.model_json_schema(ref_template="#/components/schemas/{model}")
        document["components"]["schemas"] |= schema.pop("$defs", {}) | {body.__name__: schema}
    return document
