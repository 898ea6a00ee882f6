"""Finds the listed states that paths keep coming back to, and those that they never leave."""

import numpy as np

from rarecast_workers.algorithms.chains.listed.effort import Meter
from rarecast_workers.algorithms.chains.listed.network import Network
from rarecast_workers.numerics.compiled import Flags, Floats, Ints, kernel
from rarecast_workers.streams import Stream

# A path that loops less often than this is quick to walk, and its equations are well conditioned.
_VISITS_OF_A_HOME = 512
# A state that takes longer than this to be visited so often would spare few moves.
_LONGEST_WALK = 2**17
# Walks begin at this many states, spread over the list, besides those at which paths start.
_WALKS = 256
# Walks that find nothing are given up after this many steps in all.
_STEPS_IN_ALL = 2**20
_NANOSECONDS_A_STEP = 15
# The walks read these few uniforms again and again, in an order that does not repeat.
_UNIFORMS = 4096


def parts_of(network: Network) -> Ints:
    """A label for each state, which it shares with those that moves join it to."""
    from scipy.sparse.csgraph import connected_components

    if np.all(network.starts == network.starts[0]):
        return np.zeros(network.size, dtype=np.int64)
    return connected_components(network.matrix, connection="weak")[1].astype(np.int64)


def traps_of(network: Network) -> Ints:
    """A state of each class that a path can neither leave nor stop in."""
    labels = network.classes
    sources = np.repeat(labels, np.diff(network.firsts))
    is_trap = np.ones(labels.max() + 1, dtype=bool)
    is_trap[sources[sources != labels[network.targets]]] = False
    is_trap[labels[network.is_end]] = False
    return np.sort(np.unique(labels, return_index=True)[1][is_trap])


def busiest_from(network: Network, origins: Ints, meter: Meter) -> Ints:
    """For each origin, the state that a plain walk from it visits most."""
    return _walked(network, network.is_end.copy(), origins, origins.size, meter)[0]


def homes_of(network: Network, is_end: Flags, meter: Meter) -> Ints:
    """The states in whose loops plain walks are caught. A walk ends at one found before it."""
    spread = np.linspace(0, network.size - 1, min(_WALKS * network.starts.size, network.size))
    origins = np.concatenate([network.starts, spread.astype(np.int64)])
    busiest, is_home = _walked(network, is_end.copy(), origins, network.starts.size, meter)
    return busiest[is_home]


def _walked(
    network: Network, is_end: Flags, origins: Ints, starts: int, meter: Meter
) -> tuple[Ints, Flags]:
    uniforms = Stream(0).uniform(np.empty(_UNIFORMS))
    links = network.firsts, network.targets, network.rates, network.outflows
    most = _STEPS_IN_ALL + starts * _LONGEST_WALK
    busiest, is_home, steps = _walk(links, is_end, origins, uniforms, most)
    meter.spend(_NANOSECONDS_A_STEP * steps)
    return busiest, is_home


@kernel
def _walk(
    links: tuple[Ints, Ints, Floats, Floats],
    is_end: Flags,
    origins: Ints,
    uniforms: Floats,
    most: int,
) -> tuple[Ints, Flags, int]:
    firsts, targets, rates, outflows = links
    busiest, is_home = origins.copy(), np.zeros(origins.size, dtype=np.bool_)
    visits, last_walk = np.zeros(is_end.size, dtype=np.int64), np.full(is_end.size, -1)
    steps = 0
    for walk, row in enumerate(origins):
        most_visits = 0
        for _ in range(min(_LONGEST_WALK, most - steps)):
            if is_end[row] or not outflows[row]:
                break
            visits[row] = visits[row] + 1 if last_walk[row] == walk else 1
            last_walk[row] = walk
            if visits[row] > most_visits:
                busiest[walk], most_visits = row, visits[row]
            if most_visits == _VISITS_OF_A_HOME:
                is_end[row] = is_home[walk] = True
                break
            uniform = (uniforms[steps % _UNIFORMS] + uniforms[steps // _UNIFORMS % _UNIFORMS]) % 1
            place, edge = uniform * outflows[row], firsts[row]
            while edge < firsts[row + 1] - 1 and place >= rates[edge]:
                place, edge = place - rates[edge], edge + 1
            row, steps = targets[edge], steps + 1
    return busiest, is_home, steps
