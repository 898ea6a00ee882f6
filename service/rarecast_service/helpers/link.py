"""A helper's own end: it runs each errand that it is sent, and may ask things of its sender."""

import ctypes
import pickle
import threading
import traceback
from functools import cached_property, partial
from multiprocessing.connection import Connection
from typing import Any, Literal, NamedTuple

from distributed import Client

from rarecast_service import logs
from rarecast_service.functions import FunctionsFile
from rarecast_service.settings import Settings
from rarecast_spec.errors import RarecastError
from rarecast_workers.execution.backends.attendance import Terms
from rarecast_workers.execution.backends.cluster import client_at
from rarecast_workers.execution.backends.sharing import FUNCTIONS_LANE, FairShare
from rarecast_workers.execution.supervision import WillNotStop


class Signals(ctypes.Structure):
    """What a helper and the API share in memory, so that neither waits on the other for it."""

    _fields_ = (
        # Set by the API.
        ("must_halt", ctypes.c_bool),
        ("fraction", ctypes.c_double),
        # Set by the helper.
        ("is_spoilt", ctypes.c_bool),
        ("workers_seconds", ctypes.c_double),
    )


class Message(NamedTuple):
    """What a helper sends. All but a question end the errand."""

    kind: Literal["question", "answer", "refusal", "out of memory", "fault"]
    content: Any = None


class Link:
    """An errand's first argument: the service, as a helper has it."""

    def __init__(
        self, pipe: Connection, signals: Signals, settings: Settings, functions: bytes
    ) -> None:
        self.signals = signals
        self.settings = settings
        self._pipe = pipe
        self._functions = functions
        self._sending = threading.Lock()
        self._client: tuple[str, Client] | None = None

    @cached_property
    def declared(self) -> FunctionsFile:
        """The operator's functions, as they were when the service started."""
        return pickle.loads(self._functions)  # noqa: S301 (from our own parent)

    @property
    def host(self) -> Any:
        """Stands for the errand's host in the API's process, whose methods it may call."""
        return _Proxy(self)

    def spoil(self) -> None:
        """Has this process ended after its errand, as when a thread of it will not stop."""
        self.signals.is_spoilt = True

    def fair_share(self, scheduler: str, party: str, calls_functions: bool = False) -> FairShare:
        """This helper's way onto the cluster. Raises `ClusterUnreachable`."""
        if self._client and (self._client[0], self._client[1].status) != (scheduler, "running"):
            # Closing a client whose scheduler is gone is slow; ending the process is not.
            self._client = None
            self.spoil()
        self._client = self._client or (scheduler, client_at(scheduler))
        lane = FUNCTIONS_LANE if calls_functions else party
        settings = self.settings
        # The dispatcher cancels a job at its limit, unless none of its tasks ever ends.
        most_seconds = settings.max_seconds + settings.patience_seconds
        terms = Terms(lane, settings.grace_seconds, settings.max_memory_bytes, most_seconds)
        return FairShare(self._client[1], party, lambda: self.signals.fraction, terms, self._note)

    def ask(self, method: str, *arguments: Any) -> Any:
        self.send(Message("question", (method, arguments)))
        return self._pipe.recv()

    def send(self, message: Message) -> None:
        with self._sending:
            self._pipe.send(message)

    def _note(self, seconds: float) -> None:
        self.signals.workers_seconds += seconds


class _Proxy:
    def __init__(self, link: Link) -> None:
        self._link = link

    def __getattr__(self, method: str) -> Any:
        return partial(self._link.ask, method)


def run_errands(pipe: Connection, signals: Signals, settings: Settings, functions: bytes) -> None:
    """A helper's whole life."""
    logs.set_up(settings)
    link = Link(pipe, signals, settings, functions)
    while True:
        link.send(_outcome(link, *pipe.recv()))


def _outcome(link: Link, errand: Any, arguments: tuple[Any, ...]) -> Message:
    try:
        return Message("answer", errand(link, *arguments))
    except RarecastError as error:
        return Message("refusal", error)
    except WillNotStop as error:
        link.spoil()
        return Message("refusal", error)
    except MemoryError:
        link.spoil()
        return Message("out of memory")
    except Exception as error:
        link.spoil()
        return Message("fault", (f"{type(error).__name__}: {error}", traceback.format_exc()))
