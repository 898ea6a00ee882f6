"""Tells a chain that makes endless moves in a finite time from one that is only fast.

A chain explodes if and only if the sum of 1 / (its total rate) along its path is finite (Norris
1997, "Markov chains", 2.7). No finite path shows that, so one is taken to explode if its rate has
kept growing faster than its count of moves for as long as it may run. A Yule process's only keeps
pace with it. A rate that grows more slowly than the count to the power 1.1 is not caught, and such
a path is reported as cut short.
"""

import numpy as np

from rarecast_spec.errors import JobFailed
from rarecast_workers.numerics.compiled import Flags, Floats
from rarecast_workers.processes.capabilities.markov import Dynamics
from rarecast_workers.processes.markov.dynamics import called

DOUBLINGS = 4
"""How often in a row the count must double, so that a rate that only wanders does not pass."""
# Above that of n log n, which does not explode, from some thousands of moves on.
_LEAST_POWER = 1.1


def outpaces_its_moves(total_rates: Floats) -> Flags:
    """Given a row of rates for each doubling of the moves, and a column a path."""
    return np.asarray((total_rates[1:] > 2**_LEAST_POWER * total_rates[:-1]).all(axis=0))


def explosion_fault(dynamics: Dynamics, rates: Floats, state: str, time: float) -> JobFailed:
    move = int(np.argmax(rates))
    return JobFailed(
        f"the chain explodes, making endless moves in a finite time: near time {time:.6g} the rate "
        f"of {called(dynamics, move)} is {rates[move]:.3g} at {state}, and grows faster than the "
        "moves are made; bound that rate, as with min(...), or let `until` stop the chain sooner"
    )
