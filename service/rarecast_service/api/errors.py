"""Gives every error the same body."""

import logging
from collections.abc import Iterable, Mapping
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from rarecast_service.access import Refused
from rarecast_service.helpers.pool import HelperLost
from rarecast_service.store import StoreError, StoreFull
from rarecast_spec.errors import FieldError, InvalidJob, JobFailed
from rarecast_spec.results.records import ErrorBody, FieldProblem

_log = logging.getLogger(__name__)
_MEANINGS = {
    401: "The token or key is missing, wrong or revoked.",
    403: "This is for admins; or, with no token, the `Host` or the `Origin` is foreign.",
    404: "There is no such job or key, or the job is another user's.",
    409: "The job has not finished.",
    413: "The body is too large.",
    415: "The body is not JSON.",
    422: "The request is not valid; `errors` names each bad field.",
    429: "The queue is full, or a quota is used up; see `Retry-After`.",
    503: "The service cannot do this now.",
    507: "The disk is full.",
}
CALLER_LEFT = 499
"""The status that nginx logs for it. Nobody reads the answer."""


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The OpenAPI description of these error statuses, for a route's `responses`."""
    return {status: {"model": ErrorBody, "description": _MEANINGS[status]} for status in statuses}


def install(app: FastAPI) -> None:
    """Has each error that a route may raise on purpose answered by `answer_to`."""

    async def handle(_: Request, error: Exception) -> Response:
        return answer_to(error)

    expected = InvalidJob, JobFailed, RequestValidationError, Refused, HTTPException, StoreError
    for kind in (*expected, HelperLost, ClientDisconnect):
        app.add_exception_handler(kind, handle)


def answer_to(error: Exception) -> Response:
    match error:
        case InvalidJob():
            return answer(422, str(error), error.errors, lines=error.lines)
        case JobFailed():
            return answer(422, str(error), [FieldError("model", str(error))])
        case RequestValidationError():
            errors = [FieldError(str(line["loc"][-1]), line["msg"]) for line in error.errors()]
            return answer(422, "\n".join(map(str, errors)), errors)
        case Refused():
            headers = {"Retry-After": str(error.retry_after)} if error.retry_after else {}
            if error.status == 401:
                headers["WWW-Authenticate"] = "Bearer"
            return answer(error.status, str(error), headers=headers)
        case HTTPException():
            return answer(error.status_code, error.detail, headers=error.headers)
        case ClientDisconnect():
            return answer(CALLER_LEFT, "the caller left")
        case HelperLost():
            return answer(503, "the process that worked on this request was lost; try again")
        case StoreFull():
            return answer(507, f"the job store cannot write ({error}); free some disk")
        case StoreError():
            # The reason may name the database's host and user, which are not for every caller.
            _log.error("the job store failed: %s", error)
            return answer(503, "the job store is away or failed; try again")
    raise error


def answer(
    status: int,
    detail: str,
    errors: Iterable[FieldError] = (),
    headers: Mapping[str, str] | None = None,
    lines: Mapping[str, int] | None = None,
) -> Response:
    """An error response, with an `ErrorBody`."""
    problems = [
        FieldProblem(field=_encodable(at), message=_encodable(what), line=(lines or {}).get(at))
        for at, what in errors
    ]
    body = ErrorBody(detail=_encodable(detail), errors=problems)
    return Response(body.model_dump_json(), status, headers, "application/json")


def _encodable(message: str) -> str:
    """The message with any half of a surrogate pair escaped, which JSON allows and UTF-8 not."""
    return message.encode(errors="backslashreplace").decode()
