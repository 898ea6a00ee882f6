"""Sends JSON that is already written."""

from collections.abc import AsyncIterator, Mapping

from fastapi import Response
from fastapi.responses import StreamingResponse

# Longer answers go in pieces, since the server would copy the whole for a slow reader.
_BYTES_A_PIECE = 2**20


def json_answer(
    text: str | bytes, status: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    content = text.encode() if isinstance(text, str) else text
    if len(content) <= _BYTES_A_PIECE:
        return Response(content, status, headers, "application/json")

    async def pieces() -> AsyncIterator[bytes]:
        for start in range(0, len(content), _BYTES_A_PIECE):
            yield content[start : start + _BYTES_A_PIECE]

    with_length = {**(headers or {}), "Content-Length": str(len(content))}
    return StreamingResponse(pieces(), status, with_length, "application/json")
