"""What a run asks of the place that keeps its calls."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

from rarecast_spec.simulators import Reply


class Call(NamedTuple):
    """One finished call."""

    function: str
    """The name by which the job calls the simulator."""
    identity: str
    """That of the simulator."""
    arguments: str
    """As a JSON list, which holds every digit."""
    reply: Reply


class Journal(Protocol):
    """Keeps finished calls, for this run or a later one to use again."""

    def calls_of(self, function: str, identity: str) -> Iterable[Call]:
        """Those that it holds of one simulator."""

    def keep(self, call: Call) -> None:
        """Stores a call for good before it returns, in place of any with the same arguments."""
