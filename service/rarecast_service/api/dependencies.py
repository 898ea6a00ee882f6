"""What routes ask for."""

from typing import Annotated

from fastapi import Depends, HTTPException, Request

from rarecast_service.service import Service
from rarecast_spec import limits


async def _service(request: Request) -> Service:
    return request.app.state.service


async def _json_body(request: Request) -> bytes:
    """The raw body, so that parsing it can stay off the event loop."""
    # A web page can post any other type to a local service without the browser asking first.
    if request.headers.get("content-type", "").split(";")[0].strip().lower() != "application/json":
        raise HTTPException(415, "send the job as JSON, with `Content-Type: application/json`")
    body = bytearray()
    async for piece in request.stream():
        body += piece
        if len(body) > limits.JOB_BYTES:
            raise HTTPException(413, f"a job is at most {limits.JOB_BYTES >> 20} MiB")
    return bytes(body)


TheService = Annotated[Service, Depends(_service)]
JsonBody = Annotated[bytes, Depends(_json_body)]
