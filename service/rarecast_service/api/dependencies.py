"""What routes have FastAPI give them: the service, and a request's body within its limits."""

import asyncio
import json
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, Any, TypeVar

from fastapi import Depends, HTTPException, Request

from rarecast_service.service import Service
from rarecast_spec.errors import InvalidJob
from rarecast_spec.job import check_nesting
from rarecast_spec.parsing.yaml_text import read_yaml

Answer = TypeVar("Answer")

# YAML is parsed in Python, far more slowly than JSON. This is ample for a job typed by hand.
_YAML_BYTES = 2**15

# Few, so that reading jobs neither starves the event loop nor takes the threads that answer GETs.
_READERS = ThreadPoolExecutor(3, thread_name_prefix="reader")
# matplotlib is not safe on several threads.
PAINTER = ThreadPoolExecutor(1, thread_name_prefix="painter")


async def in_reader_thread(work: Callable[..., Answer], *arguments: Any) -> Answer:
    """Does heavy work off the event loop."""
    return await asyncio.get_running_loop().run_in_executor(_READERS, work, *arguments)


async def _service(request: Request) -> Service:
    return request.app.state.service


TheService = Annotated[Service, Depends(_service)]


async def read_body(request: Request, most: int) -> bytes:
    """The body, refused as soon as it passes `most` bytes, whatever length it declared."""
    too_large = HTTPException(413, f"a body is at most {most:,} bytes; see RARECAST_MAX_BODY_BYTES")
    if int(request.headers.get("content-length", 0)) > most:
        raise too_large
    body = bytearray()
    async for part in request.stream():
        body += part
        if len(body) > most:
            raise too_large
    return bytes(body)


async def _json_body(request: Request, service: TheService) -> bytes:
    """The body as JSON that is still unparsed, so that parsing it can stay off the event loop."""
    # A web page can post any other type to a local service without the browser asking first.
    media_type = request.headers.get("content-type", "").split(";")[0].strip().lower()
    if media_type not in ("application/json", "application/yaml"):
        raise HTTPException(415, "send the body as `application/json` or `application/yaml`")
    body = await read_body(request, service.settings.max_body_bytes)
    return body if media_type == "application/json" else await in_reader_thread(_yaml_as_json, body)


def _yaml_as_json(body: bytes) -> bytes:
    if len(body) > _YAML_BYTES:
        raise HTTPException(413, f"YAML is slow to read; past {_YAML_BYTES:,} bytes, send JSON")
    try:
        data = read_yaml(body.decode("utf-8-sig"))
        # Aliases can make a short text into data that is too large or deep to write out.
        check_nesting({"": data})
        return json.dumps(data, default=str).encode()
    except (UnicodeError, TypeError, ValueError, RecursionError):
        raise InvalidJob.at("", "is not plain YAML in UTF-8, with text for keys") from None


JsonBody = Annotated[bytes, Depends(_json_body)]
