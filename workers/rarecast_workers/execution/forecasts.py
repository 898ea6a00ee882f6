"""Guesses at a run's length. They steer how far ahead it works and what it shows, and no digit."""

import math

from rarecast_workers.execution.merging import batch_end
from rarecast_workers.sampling.stopping import StopRule
from rarecast_workers.statistics.intervals import IntervalEstimate

# A guess at the rounds to come is cut to this, so that it is a whole number and not infinity.
_MOST_ROUNDS_AHEAD = 1e18


def rounds_in_all(stop: StopRule, answer: IntervalEstimate, rounds: int) -> float:
    """Those that its precision takes, given the answer of that many; inf if there is no telling."""
    factor = stop.work_left(answer)
    if not factor:
        return math.inf
    # An error that cannot be relied on yet may need twice the work before it can.
    if math.isinf(answer.stopping_error):
        factor = max(factor, 2)
    return batch_end(max(int(min(rounds * factor, _MOST_ROUNDS_AHEAD)), rounds))


def samples_ahead(
    stop: StopRule, answer: IntervalEstimate | None, samples: int, in_pilot: int, planned: float
) -> float | None:
    """How many more it will take, if there is any telling. Its plan expects `planned` in all."""
    factor = stop.work_left(answer) if answer else None
    needed = planned - samples
    if factor is not None:
        needed = max(needed, (factor - 1) * (samples - in_pilot), 1)
    elif not stop.asks_for_precision:
        needed = math.inf
    elif needed <= 0:
        # `stop.samples` is then only a limit, which may be far past what the precision takes.
        return None
    ahead = min(needed, stop.samples - samples)
    return ahead if ahead < math.inf else None
