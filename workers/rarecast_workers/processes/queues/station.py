"""A queue's laws, servers and room, and what its simulation needs to know of them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from rarecast_workers.distributions import Law
from rarecast_workers.distributions.families.elementary import Exponential
from rarecast_workers.distributions.numerical.expectation import mean_of, nodes_of, values_at
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.capabilities import RandomWalkMaximum, StepTerm
from rarecast_workers.streams import Stream

LOG_CUT_RATIO = math.log(8)
"""The service's tail falls by this from cut to cut, so a draw by rejection takes few tries."""
CUTS_THAT_MATTER = 20
"""A tail that far out, 1e-18, is still one that a job may ask about."""

# The last cut has a tail of 1e-72. A service older than that is not drawn again.
_CUTS = 80
# Means come from quadrature, so a load this near to the servers may equal them.
_NO_SPARE_CAPACITY = 1e-7
# Times on a lattice that differ by this share of a service or a gap differ only by rounding.
_TIE = 1e-7
# The tail index is read from two cuts, so it has their rounding.
_INDEX_ROUNDING = 1e-6


@dataclass(frozen=True)
class Station:
    """GI/GI/c/K: `servers` take customers in order, and at most `capacity` are present."""

    gaps: Law
    service: Law
    servers: int = 1
    capacity: float = math.inf

    @cached_property
    def mean_gap(self) -> float:
        return mean_of(self.gaps)

    @cached_property
    def mean_service(self) -> float:
        return mean_of(self.service)

    @property
    def load(self) -> float:
        """The servers that would be busy on average, were there enough."""
        return self.mean_service / self.mean_gap

    @property
    def is_stable(self) -> bool:
        return self.capacity < math.inf or self.load < self.servers * (1 - _NO_SPARE_CAPACITY)

    @property
    def starts_steady(self) -> bool:
        """Whether `ages_at_a_start` is exact, as in Erlang's loss system (Sevastyanov 1957)."""
        return self.capacity == self.servers and _is_memoryless(self.gaps) and self.load < math.inf

    @property
    def has_memoryless_service(self) -> bool:
        return _is_memoryless(self.service)

    @cached_property
    def cuts(self) -> Floats:
        """0, and then the lengths of service at which its tail has fallen by each further ratio."""
        scores = -special.ndtri_exp(-LOG_CUT_RATIO * np.arange(1, _CUTS))
        return np.fmax.accumulate(np.append(0.0, values_at(self.service, scores)))

    @cached_property
    def typical_service(self) -> float:
        """A length of service that is finite and above 0, whatever the law."""
        return next(time for time in (self.mean_service, *self.cuts, 1.0) if 0 < time < math.inf)

    @cached_property
    def tie(self) -> float:
        """The gap between two times that count as one. Only laws with atoms have ties."""
        have_atoms = all(
            any(part.atoms() for _, part in law.shares()) for law in (self.gaps, self.service)
        )
        return _TIE * min(self.typical_service, self.mean_gap) if have_atoms else 0.0

    @cached_property
    def tail_index(self) -> float:
        """The power at which the service's tail falls, far out. It errs on the heavy side."""
        near, far = self.cuts[[CUTS_THAT_MATTER, 2 * CUTS_THAT_MATTER]]
        if not 0 < near < far:
            return math.inf
        return CUTS_THAT_MATTER * LOG_CUT_RATIO / math.log(far / near) - _INDEX_ROUNDING

    def driving_walk(self) -> RandomWalkMaximum:
        """The walk of services less gaps. With one server, its maximum is the steady wait."""
        jump = StepTerm("service", self.service, 1.0)
        gap = StepTerm("interarrival", self.gaps, -1.0)
        return RandomWalkMaximum(jump, gap, start=0.0, sign=1.0)

    def has_steady_mean(self) -> bool:
        """Whether the mean wait is finite.

        A long wait needs long services at more servers than can be spared, each with the tail of a
        residual service (Scheller-Wolf and Vesilo 2006).
        """
        if self.capacity < math.inf:
            return True
        return (self.servers - math.floor(self.load)) * (self.tail_index - 1) > 1

    def ages_at_a_start(self, stream: Stream) -> Floats:
        """The ages of the services that an arrival would find in Erlang's loss system.

        A queue on a lattice starts empty instead, as other ages would take it off that for ever.
        """
        if self.tie or not 0 < self.load < math.inf:
            return np.empty(0)
        numbers = np.arange(self.servers + 1)
        log_erlang = numbers * math.log(self.load) - special.gammaln(numbers + 1)
        shares = np.cumsum(special.softmax(log_erlang))
        busy = int(np.searchsorted(shares[:-1], stream.uniform(np.empty(1))[0]))
        lengths, work = self._work_by_length
        chosen = np.searchsorted(work[:-1], stream.uniform(np.empty(busy)))
        return lengths[chosen] * stream.uniform(np.empty(busy))

    def service_past(self, share: float) -> float:
        """The length of service past which lies that share of all work."""
        if not 0 < self.mean_service < math.inf:
            return self.mean_service
        lengths, work = self._work_by_length
        return float(lengths[np.searchsorted(work[:-1], 1 - share)])

    @cached_property
    def _work_by_length(self) -> tuple[Floats, Floats]:
        """Rising lengths of service, and the share of all work that is in those up to each."""
        rules = [(log_share, *nodes_of(part)) for log_share, part in self.service.shares()]
        lengths = np.concatenate([values for _, values, _ in rules])
        weights = np.exp(np.concatenate([share + weights for share, _, weights in rules]))
        order = np.argsort(lengths)[: np.count_nonzero(np.isfinite(lengths))]
        work = np.cumsum(lengths[order] * weights[order])
        return lengths[order], work / work[-1]


def _is_memoryless(law: Law) -> bool:
    return isinstance(law, Exponential) and not law.loc
