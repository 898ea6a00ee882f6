"""Lets no stranger in: by a token or a key or, with none, by refusing what a page could send."""

from urllib.parse import urlsplit

from anyio.to_thread import run_sync
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from rarecast_service.access import Caller, Refused
from rarecast_service.api.errors import answer_to
from rarecast_service.api.page import OPEN_PATHS
from rarecast_service.service import Service
from rarecast_service.settings import is_loopback
from rarecast_service.store import StoreError

PROBES = ("/healthz", "/readyz")
# They hold no job, and a browser must load them before it can ask for the token.
OPEN_PAGES = ("", "/openapi.json", *OPEN_PATHS)


class Guard:
    """Middleware that names a request's `caller`, or refuses it before any route runs."""

    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app = app
        self._settings = service.settings
        self._access = service.access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if scope["type"] == "http":
            try:
                scope["state"]["caller"] = await self._caller(scope)
            except (Refused, StoreError) as error:
                app = answer_to(error)
        await app(scope, receive, send)

    async def _caller(self, scope: Scope) -> Caller | None:
        """None for a path that is open to all."""
        headers, token = Headers(scope=scope), self._settings.token
        path = scope["path"].removeprefix(self._settings.root_path)
        if path in PROBES or (token and path in OPEN_PAGES):
            return None
        if not token:
            self._require_local(headers)
        scheme, _, given = headers.get("authorization", "").partition(" ")
        bearer = given.strip() if scheme.lower() == "bearer" else ""
        if self._access.is_the_operator(bearer):
            return Caller()
        return await run_sync(self._access.holder_of, bearer)

    def _require_local(self, headers: Headers) -> None:
        """Refuses a foreign `Host` or `Origin`.

        A page can point its own name at this machine (DNS rebinding), or post from another origin.
        """
        host = headers.get("host", "").lower()
        origin = headers.get("origin")
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            name = ""
        if "@" in host or not (is_loopback(name) or name in self._settings.allowed_hosts):
            remedy = "set RARECAST_TOKEN, or list the name in RARECAST_ALLOWED_HOSTS"
            raise Refused(403, f"with no token, this service answers only to loopback; {remedy}")
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            raise Refused(403, "with no token, this service refuses requests from other web pages")
