"""Wakes the requests that wait on a job when another thread or replica changes it."""

import asyncio
import threading
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress

from rarecast_service.store import StoreError

# One query serves every waiting request. Unlike a notification, it misses nothing in an outage.
_SECONDS_BETWEEN_POLLS = 0.1


class JobChanges:
    """Carries the news that a job has changed from any thread to the event loop."""

    def __init__(self) -> None:
        self.closing = False
        """Whether the service is stopping, so that nothing should wait any longer."""
        self._loop: asyncio.AbstractEventLoop | None = None
        self._events: dict[str, set[asyncio.Event]] = defaultdict(set)

    @contextmanager
    def of(self, id: str) -> Iterator[asyncio.Event]:
        """An event that each change sets. Enter before reading the job, so as to miss none."""
        self._loop = asyncio.get_running_loop()
        event = asyncio.Event()
        self._events[id].add(event)
        try:
            yield event
        finally:
            self._events[id].remove(event)
            if not self._events[id]:
                del self._events[id]

    def announce(self, id: str) -> None:
        if self._loop and id in self._events and not self.closing:
            self._loop.call_soon_threadsafe(self._wake, id)

    def announce_all(self) -> None:
        if self._loop and not self.closing:
            self._loop.call_soon_threadsafe(self._wake_all)

    @contextmanager
    def polling(self, revisions: Callable[[Collection[str]], dict[str, int]]) -> Iterator[None]:
        """A context in which other replicas' changes are announced too."""
        done = threading.Event()

        def poll() -> None:
            seen: dict[str, int | None] = {}
            while not done.wait(_SECONDS_BETWEEN_POLLS):
                ids = list(self._events)
                with suppress(StoreError):
                    found = revisions(ids) if ids else {}
                    before, seen = seen, {id: found.get(id) for id in ids}
                    for id, _ in seen.items() - before.items():
                        self.announce(id)

        threading.Thread(target=poll, daemon=True).start()
        try:
            yield
        finally:
            done.set()

    def close(self) -> None:
        """Ends every wait. It must be called on the event loop."""
        self.closing = True
        self._wake_all()

    def _wake_all(self) -> None:
        for id in self._events:
            self._wake(id)

    def _wake(self, id: str) -> None:
        for event in self._events.get(id, ()):
            event.set()
