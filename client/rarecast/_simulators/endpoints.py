"""Asks a server for something, in a way that can be given up at any moment."""

import asyncio
import json
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import cache

import httpx

from rarecast._simulators.solver import SECONDS_BETWEEN_CHECKS
from rarecast_spec.errors import InvalidJob

# Making one takes longer than a request on loopback does.
_ssl_context = cache(httpx.create_ssl_context)


class Endpoint:
    """A server's URL. Its `str` has only the host and port, since the rest may hold a secret."""

    def __init__(self, url: object) -> None:
        try:
            parsed = httpx.URL(url if isinstance(url, str | httpx.URL) else "")
        except httpx.InvalidURL:
            parsed = httpx.URL()
        has_a_port_in_range = 0 <= (parsed.port or 0) < 2**16
        if not (parsed.scheme in ("http", "https") and parsed.host and has_a_port_in_range):
            raise InvalidJob.at("url", 'must be an address such as "http://localhost:4242"')
        # Apart from the URL, which httpx logs.
        self._login = (parsed.username, parsed.password) if parsed.userinfo else None
        self._url = str(parsed.copy_with(userinfo=b""))
        self._shown = f"{parsed.scheme}://{parsed.netloc.decode()}"

    def __str__(self) -> str:
        return self._shown

    def ask(
        self, route: str, body: object, seconds_to_connect: float, check: Callable[[], None]
    ) -> httpx.Response:
        """POSTs a body, or GETs for None. Raises `httpx.RequestError`, or what `check` does."""
        response: Future[httpx.Response] = Future()

        async def exchange() -> None:
            request = asyncio.create_task(self._send(route, body, seconds_to_connect))
            while not (request.done() or response.cancelled()):
                await asyncio.wait([request], timeout=SECONDS_BETWEEN_CHECKS)
            # If it was given up, the loop's end cancels the request and so hangs up.
            if not response.set_running_or_notify_cancel():
                return
            if error := request.exception():
                response.set_exception(error)
            else:
                response.set_result(request.result())

        # In a thread, since the caller's may be running a loop already, as a notebook's is.
        threading.Thread(target=lambda: asyncio.run(exchange()), daemon=True).start()
        try:
            while not wait([response], SECONDS_BETWEEN_CHECKS).done:
                check()
            return response.result()
        finally:
            response.cancel()

    async def _send(self, route: str, body: object, seconds_to_connect: float) -> httpx.Response:
        base = httpx.URL(self._url)
        url = base.copy_with(path=f"{base.path.rstrip('/')}/{route}")
        async with httpx.AsyncClient(
            auth=self._login,
            verify=_ssl_context(),
            timeout=httpx.Timeout(None, connect=seconds_to_connect),
            # A proxy that the environment names could not reach this machine's loopback.
            trust_env=base.host not in ("127.0.0.1", "::1", "localhost"),
        ) as client:
            if body is None:
                return await client.get(url)
            headers = {"Content-Type": "application/json"}
            return await client.post(url, content=json.dumps(body), headers=headers)
