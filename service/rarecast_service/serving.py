"""Runs the service under uvicorn until a signal ends it."""

import gc
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import suppress

import uvicorn

from rarecast_service import logs
from rarecast_service.api import create_app
from rarecast_service.service import Service, open_service
from rarecast_service.settings import CannotServe, Settings

# Open requests get this long at shutdown, so that a slow client cannot hold up the exit.
_SECONDS_TO_ANSWER = 5
# The event loop waits its turn behind every thread that queries the store, so threads take turns
# five times as often as Python's default.
_SECONDS_A_TURN = 0.001


class _Server(uvicorn.Server):
    """A uvicorn server that ends the requests that wait on jobs before it shuts down."""

    def __init__(self, service: Service) -> None:
        config = uvicorn.Config(
            create_app(service),
            log_config=None,
            log_level="warning",
            timeout_graceful_shutdown=_SECONDS_TO_ANSWER,
        )
        super().__init__(config)
        self._changes = service.changes

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # uvicorn waits for open requests, and an event stream would last as long as its job.
        self._changes.close()
        await super().shutdown(sockets)


def serve(settings: Settings, on_listening: Callable[[str], object]) -> None:
    """Serves until SIGINT or SIGTERM. `on_listening` hears the URL, with the port it got."""
    # uvicorn raises the signal again once it has stopped; as an exception, it lets the rest close.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    logs.set_up(settings)
    sys.setswitchinterval(_SECONDS_A_TURN)
    with (
        suppress(KeyboardInterrupt),
        _listen(settings) as listener,
        open_service(settings) as service,
    ):
        host, port = listener.getsockname()[:2]
        on_listening(f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}")
        server = _Server(service)
        # Looking through all that the libraries have loaded would stall every request for a while.
        gc.freeze()
        server.run([listener])


def _listen(settings: Settings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family)
    except OSError as error:
        raise CannotServe(
            f"cannot listen on {settings.host}:{settings.port} ({error.strerror}); "
            "choose another `--host` or `--port`"
        ) from error
    # Accepted sockets inherit this; without it each answer waits 40 ms for a delayed ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
