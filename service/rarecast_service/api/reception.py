"""The first and last thing that happens to a request: it is named, counted and logged."""

import logging
import re
import secrets
import time

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rarecast_service.api.errors import answer
from rarecast_service.service import Service

_log = logging.getLogger(__name__)

_ID_HEADER = "X-Request-Id"
_PLAIN_ID = re.compile("[0-9A-Za-z-]{1,64}")
_LONGEST_PATH_LOGGED = 200


class Reception:
    """Middleware that also turns an error that no route expected into a 500 with the usual body."""

    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app = app
        self._metrics = service.metrics
        self._prefix = service.settings.root_path
        # In a log that people read, a line a request would hide the rest.
        self._level = logging.INFO if service.settings.log_format == "json" else logging.DEBUG

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        # Some proxies pass the prefix on, and some take it off.
        if not f"{scope['path']}/".startswith(f"{self._prefix}/"):
            scope["path"] = self._prefix + scope["path"]
        scope["root_path"] = self._prefix
        scope.setdefault("state", {})
        given = Headers(scope=scope).get(_ID_HEADER, "")
        id = given if _PLAIN_ID.fullmatch(given) else secrets.token_hex(8)
        started, status = time.perf_counter(), None

        async def noted(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                self._metrics.count_answer(status)
                MutableHeaders(scope=message)[_ID_HEADER] = id
            await send(message)

        try:
            await self._app(scope, receive, noted)
        except Exception:
            _log.exception("request %s: failed unexpectedly", id, extra={"request": id})
            if status is None:
                detail = f"the service failed, by a fault of its own; its log has request {id}"
                await answer(500, detail)(scope, receive, noted)
        finally:
            self._write_its_line(scope, id, status, time.perf_counter() - started)

    def _write_its_line(self, scope: Scope, id: str, status: int | None, seconds: float) -> None:
        """With no query and no header, which may hold secrets."""
        caller, path = scope["state"].get("caller"), scope["path"][:_LONGEST_PATH_LOGGED]
        about = {
            "request": id,
            "user": (caller and caller.user) or None,
            "method": scope["method"],
            "path": path,
            "status": status,
            "seconds": round(seconds, 4),
        }
        _log.log(
            self._level, "request %s: %s %r %s", id, scope["method"], path, status, extra=about
        )
