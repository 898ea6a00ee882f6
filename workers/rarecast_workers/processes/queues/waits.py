"""A queue with `steps`: the waits of its first customers, exactly."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rarecast_spec.formula.graph import SCALAR, Node
from rarecast_workers.distributions import Law
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.numerics.compiled import Floats, aligned, kernel
from rarecast_workers.processes.capabilities import FixedDraws, IidInput, RandomWalkMaximum
from rarecast_workers.processes.durations import checked_durations
from rarecast_workers.processes.entry import Binding, RandomEntry, Readers
from rarecast_workers.processes.queues.station import Station

# Times this close, relatively, are a tie. They are sums of decimals that differ only by rounding.
_TIE = 1e-11
# Finding the first free server, beyond the draws.
_NANOSECONDS_AT_A_STATION = 15


@dataclass(frozen=True)
class Waits(RandomEntry):
    """The waits of the first customers. The first waits 0, and so does one who is lost.

    With one server and no capacity, they follow Lindley's W[n + 1] = max(W[n] + S[n] - A[n], 0).
    The law of the gaps A or of the services S is None if a sequence gives them.
    """

    gaps: Law | None
    service: Law | None
    steps: int
    servers: int
    capacity: float
    drawn_laws: tuple[str, ...] = ()
    """The fields whose sequences are draws of a law with drawn parameters."""

    @property
    def numbers_per_sample(self) -> int:
        return 3 * self.steps

    @property
    def _is_a_walk(self) -> bool:
        return self.servers == 1 and self.capacity == math.inf

    def cost(self, readers: Readers) -> float:
        at_a_station = 0 if self._is_a_walk else _NANOSECONDS_AT_A_STATION * self.steps
        return super().cost(readers) + at_a_station

    def claim(self, layout: NoiseLayout) -> list[slice]:
        return [
            layout.claim_normals(self.steps - 1 if law else 0) for law in (self.gaps, self.service)
        ]

    def bind(self, binding: Binding, place: list[slice], readers: Readers) -> Floats:
        sequences = iter(binding.inputs)
        waits = aligned((self.steps, binding.source.lanes))
        gaps, service = (
            binding.variates(law, rows) if law else next(sequences)
            for law, rows in zip((self.gaps, self.service), place, strict=True)
        )
        for name, draws in (("interarrival", gaps), ("service", service)):
            if name in self.drawn_laws:
                binding.steps.append(partial(checked_durations, draws, name))
        if self._is_a_walk:
            binding.steps.append(partial(_lindley, gaps, service, waits))
        else:
            servers, room = min(self.servers, self.steps), float(self.capacity - self.servers)
            binding.steps.append(partial(_kiefer_wolfowitz, gaps, service, servers, room, waits))
        return waits

    def iid_inputs(self, place: list[slice]) -> dict[str, IidInput]:
        feeds = zip(("interarrival", "service"), (self.gaps, self.service), place, strict=True)
        return {name: FixedDraws(law, rows) for name, law, rows in feeds if law}

    def random_walk_maximum(self, reader: Node) -> RandomWalkMaximum | None:
        """The walk behind one wait, which is the maximum of the steps before it, in reverse."""
        earlier = reader.first_row if reader.shape == SCALAR else None
        if not (self._is_a_walk and earlier and self.gaps and self.service):
            return None
        walk = Station(self.gaps, self.service).driving_walk()
        return replace(walk, horizon=earlier, timed=False)


@kernel
def _lindley(gaps: Floats, service: Floats, waits: Floats) -> None:
    waits[0] = 0
    for row in range(1, waits.shape[0]):
        for lane in range(waits.shape[1]):
            wait = waits[row - 1, lane] + service[row - 1, lane] - gaps[row - 1, lane]
            waits[row, lane] = 0.0 if wait < 0 else wait


@kernel
def _kiefer_wolfowitz(
    gaps: Floats, service: Floats, servers: int, room: float, waits: Floats
) -> None:
    """Gives each customer the server that is free first. A heap holds the times when they are."""
    free, starts = np.empty(servers), np.empty(waits.shape[0])
    for lane in range(waits.shape[1]):
        free[:], now, let_in = 0.0, 0.0, 0
        for row in range(waits.shape[0]):
            is_waiting_at = now * (1 + _TIE)
            # The room is full if whoever came that many places ago has yet to start.
            is_lost = free[0] > is_waiting_at and (
                room == 0 or (let_in >= room and starts[let_in - int(room)] > is_waiting_at)
            )
            start = now if is_lost or free[0] <= is_waiting_at else free[0]
            waits[row, lane] = start - now
            if row + 1 == waits.shape[0]:
                break
            # A draw that is not a number spoils all later waits, as it does with one server.
            now += gaps[row, lane] if service[row, lane] >= 0 else math.nan
            if not is_lost:
                starts[let_in], let_in = start, let_in + 1
                _replace_least(free, start + service[row, lane])


@kernel
def _replace_least(heap: Floats, value: float) -> None:
    place = 0
    while 2 * place + 1 < heap.size:
        child = 2 * place + 1
        child += heap[min(child + 1, heap.size - 1)] < heap[child]
        if heap[child] >= value:
            break
        heap[place], place = heap[child], child
    heap[place] = value
