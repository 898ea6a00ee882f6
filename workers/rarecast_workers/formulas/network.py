"""The kernel of `bottleneck`, which is `connected` where the links are flags.

It is Bellman and Ford's method for the widest path, on many lanes at once: a node's level is the
greatest, over its links, of the lesser of that link and the level at its other end. A node waits
in a queue whenever any lane has raised it.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from rarecast_workers.numerics.compiled import Floats, Ints, kernel

# More lanes spread the work of the queue, but raise each node more often.
_LANES_AT_ONCE = 32


def bottleneck(links: Floats, terminals: Floats) -> Callable[[Floats, Floats], None]:
    """The function of the links' levels, of shape (links, lanes), and of `out`, one row."""
    ends = links.astype(np.int64).ravel()
    by_node = np.argsort(ends, kind="stable")
    firsts = np.searchsorted(ends[by_node], np.arange(ends.max() + 2))
    # Places 2 n and 2 n + 1 are the two ends of link n.
    return partial(_widest, firsts, by_node // 2, ends[by_node ^ 1], terminals.astype(np.int64))


@kernel
def _widest(
    firsts: Ints, links: Ints, neighbours: Ints, terminals: Ints, levels: Floats, out: Floats
) -> None:
    """Node n has the `links` and `neighbours` from `firsts[n]` up to `firsts[n + 1]`."""
    tile = np.zeros((len(levels), _LANES_AT_ONCE))
    reached = np.empty((firsts.size - 1, _LANES_AT_ONCE))
    for start in range(0, out.size, _LANES_AT_ONCE):
        count = min(_LANES_AT_ONCE, out.size - start)
        least = out[0, start : start + count]
        least[:] = math.inf
        for link in range(len(levels)):
            given = levels[link, start : start + count]
            for lane in range(count):
                level = given[lane]
                tile[link, lane] = level if level == level else -math.inf
                least[lane] = least[lane] if level == level else math.nan
        _spread_from(terminals[0], firsts, links, neighbours, tile, reached)
        for terminal in terminals[1:]:
            for lane in range(count):
                level = reached[terminal, lane]
                least[lane] = level if level < least[lane] else least[lane]


@kernel
def _spread_from(
    source: int, firsts: Ints, links: Ints, neighbours: Ints, levels: Floats, reached: Floats
) -> None:
    nodes, lanes = reached.shape
    reached[:] = -math.inf
    reached[source] = math.inf
    queue = np.empty(nodes, dtype=np.int64)
    is_waiting = np.zeros(nodes, dtype=np.bool_)
    queue[0], head, waiting = source, 0, 1
    while waiting:
        node = queue[head]
        head, waiting, is_waiting[node] = (head + 1) % nodes, waiting - 1, False
        for place in range(firsts[node], firsts[node + 1]):
            link, other = np.uint64(links[place]), neighbours[place]
            here, there = np.uint64(node), np.uint64(other)
            raised = 0
            for lane in range(lanes):
                near, level, old = reached[here, lane], levels[link, lane], reached[there, lane]
                through = near if near < level else level
                raised += through > old
                reached[there, lane] = through if through > old else old
            if raised and not is_waiting[other]:
                queue[(head + waiting) % nodes] = other
                waiting, is_waiting[other] = waiting + 1, True
