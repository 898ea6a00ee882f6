"""Ways to draw a Poisson process's arrival times other than by its gaps. All are exact."""

from collections.abc import Callable

import numpy as np

from rarecast_spec.errors import JobFailed
from rarecast_workers.distributions import Law
from rarecast_workers.noise.poisson import PoissonArrivals
from rarecast_workers.numerics.compiled import Flags, Floats, Ints, kernel
from rarecast_workers.streams import Stream

DrawTimes = Callable[[], tuple[Ints, Floats]]
"""Draws a block: the offset of each lane's points, and all their arrival times."""

# A double in (0, 1) has no digits left to tell points apart within a span as narrow as this.
_NARROWEST_SPAN = 1e-15


def given_the_count(
    stream: Stream, lanes: int, count: Law, span: float, by_bridge: bool
) -> DrawTimes:
    """Draws the count, and then sorts as many uniforms, or splits it binomially between halves."""
    put_in_order = _bridge if by_bridge else _sort

    def draw() -> tuple[Ints, Floats]:
        counts = np.empty(lanes)
        count.sample(stream, counts)
        offsets = np.concatenate([[0], np.cumsum(counts.astype(np.int64))])
        arrival_times = stream.uniform(np.empty(offsets[-1]))
        put_in_order(offsets, arrival_times)
        return offsets, arrival_times * span

    return draw


def by_thinning(
    stream: Stream, lanes: int, rate: Callable[[Floats], Floats], bound: float, horizon: float
) -> DrawTimes:
    """Keeps each point of a process of rate `bound` with probability rate / bound.

    This is Lewis and Shedler's thinning (1979). A rate above the bound would bias it, so that fails
    the job.
    """
    candidates = PoissonArrivals(lanes)

    def draw() -> tuple[Ints, Floats]:
        arrival_times = candidates.draw(stream, bound, horizon)
        rates = rate(arrival_times)
        above = ~(rates <= bound)
        if above.any():
            where = int(np.argmax(above))
            raise JobFailed(
                f"the rate is {rates[where]:g} at t = {arrival_times[where]:.6g}; "
                "raise `rate_bound`"
            )
        kept = stream.uniform(np.empty(arrival_times.size)) * bound < rates
        return kept_offsets(candidates.offsets, kept), arrival_times[kept]

    return draw


def kept_offsets(offsets: Ints, kept: Flags) -> Ints:
    """The lanes' offsets among the points that are kept."""
    return np.concatenate([[0], np.cumsum(kept)])[offsets]


@kernel
def _sort(offsets: Ints, arrival_times: Floats) -> None:
    for lane in range(offsets.size - 1):
        arrival_times[offsets[lane] : offsets[lane + 1]].sort()


@kernel
def _bridge(offsets: Ints, arrival_times: Floats) -> None:
    """Halves spans until each has one point.

    Each binary digit of a point's uniform picks a half, and the unused digits place it in the last.
    """
    for lane in range(offsets.size - 1):
        spans = [(offsets[lane], offsets[lane + 1], 0.0, 1.0)]
        while spans:
            first, last, start, width = spans.pop()
            if last - first < 2 or width < _NARROWEST_SPAN:
                for i in range(first, last):
                    arrival_times[i] = start + width * arrival_times[i]
                continue
            middle = first
            for i in range(first, last):
                doubled = 2 * arrival_times[i]
                arrival_times[i] = doubled - 1
                if doubled < 1:
                    arrival_times[i] = arrival_times[middle]
                    arrival_times[middle] = doubled
                    middle += 1
            spans.append((first, middle, start, width / 2))
            spans.append((middle, last, start + width / 2, width / 2))
