"""Takes queued jobs in order, and drives each on the cluster from a thread of its own."""

import logging
import sqlite3
import threading
from dataclasses import dataclass, field

from distributed import Client

from rarecast_service.link import Link
from rarecast_service.store import Store
from rarecast_spec.errors import ClusterUnreachable, RarecastError
from rarecast_spec.job import with_seed
from rarecast_spec.json_text import read_json
from rarecast_spec.records import JobRecord
from rarecast_workers.execution import run, validate
from rarecast_workers.execution.on_dask import OnDask

_log = logging.getLogger(__name__)
_SECONDS_BETWEEN_LOOKS = 0.25
_SECONDS_TO_STOP = 10


@dataclass
class _Run:
    halt: threading.Event = field(default_factory=threading.Event)
    ended: threading.Event = field(default_factory=threading.Event)
    cancelled: bool = False
    """A run that halts for any other reason goes back to the queue."""


class Dispatcher:
    """A job that is interrupted starts again from its seed, and so ends with the same digits."""

    def __init__(self, store: Store, link: Link, most_running: int) -> None:
        self._store = store
        self._link = link
        self._most_running = most_running
        self._runs: dict[str, _Run] = {}
        self._changed = threading.Condition()
        self._closing = False
        self._thread = threading.Thread(target=self._dispatch, daemon=True)

    def __enter__(self) -> "Dispatcher":
        self._store.requeue_interrupted()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._closing = True
            for each in self._runs.values():
                each.halt.set()
            self._changed.notify_all()
            self._changed.wait_for(lambda: not self._runs, _SECONDS_TO_STOP)

    def submit(self, body: bytes) -> JobRecord:
        """The seed is drawn before the job is stored. Raises `InvalidJob`."""
        record = self._store.add(with_seed(validate(read_json(body))))
        with self._changed:
            self._changed.notify_all()
        return record

    def cancel(self, id: str) -> None:
        """Returns once the job has stopped. A finished job is left as it is."""
        with self._changed:
            if not (running := self._runs.get(id)):
                if record := self._store.get(id):
                    self._store.finish(id, "cancelled", record.result)
                return
            running.cancelled = True
            running.halt.set()
        running.ended.wait(_SECONDS_TO_STOP)

    def _dispatch(self) -> None:
        with self._changed:
            while not self._closing:
                try:
                    started = self._start_one()
                except sqlite3.Error:
                    _log.exception("cannot write to the job store")
                    started = False
                if not started:
                    self._changed.wait(_SECONDS_BETWEEN_LOOKS)

    def _start_one(self) -> bool:
        client = self._link.client
        if not (client and self._link.workers) or len(self._runs) >= self._most_running:
            return False
        if id := self._store.start_oldest():
            self._runs[id] = own = _Run()
            threading.Thread(target=self._attend, args=(id, own, client), daemon=True).start()
        return id is not None

    def _attend(self, id: str, own: _Run, client: Client) -> None:
        try:
            self._drive(id, own, client)
        except ClusterUnreachable:
            _log.warning("job %s: lost the cluster, and waits for it", id)
            own.halt.wait(2 * _SECONDS_BETWEEN_LOOKS)
        except RarecastError as error:
            self._store.finish(id, "failed", error=str(error))
        except Exception as error:
            _log.exception("job %s: failed unexpectedly", id)
            self._store.finish(id, "failed", error=f"{type(error).__name__}: {error}")
        finally:
            with self._changed:
                del self._runs[id]
                self._changed.notify_all()
                if own.cancelled:
                    self.cancel(id)
                self._store.requeue(id)
            own.ended.set()

    def _drive(self, id: str, own: _Run, client: Client) -> None:
        if not (record := self._store.get(id)):
            return
        result = run(
            record.job,
            OnDask(client),
            on_progress=lambda now: self._store.report(id, now.fraction, now.result),
            cancel=own.halt,
        )
        if result and result.stopped_by:
            self._store.finish(id, "succeeded", result)
        elif own.cancelled:
            self._store.finish(id, "cancelled", result)
