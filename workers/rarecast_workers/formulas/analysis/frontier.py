"""Whether a network's terminals are joined, as gates over its links, by a sweep across it.

The links are decided one by one. All that matters of those decided is how they group the frontier,
which is the nodes that have links on both sides, and which groups hold a terminal. Each such state
gets a gate. Their number grows exponentially with the frontier's width, so a wide network has none.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from rarecast_workers.formulas.analysis.gates import Logic, all_of, any_of
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Floats, Ints

_Groups = tuple[int, ...]
"""For each node of the frontier, its group's number from 1, negated if that holds a terminal."""
_Outcome = _Groups | bool


class Sweep(NamedTuple):
    """The links in the order in which they are decided, and what each decision leads to."""

    links: list[int]
    outcomes: list[dict[_Groups, tuple[_Outcome, _Outcome]]]
    """For each link and each state before it: what follows if it is down, and if it is up."""

    @property
    def states(self) -> int:
        return sum(map(len, self.outcomes))

    def logic(self, leaves: Sequence[Logic], is_joined: bool) -> Logic:
        """Of being joined, from each link's being up; or of being apart, from its being down."""
        later: dict[_Outcome, Logic] = {}
        for link, outcomes in zip(reversed(self.links), reversed(self.outcomes), strict=True):
            later |= {True: is_joined, False: not is_joined}
            now: dict[_Outcome, Logic] = {}
            for state, (if_down, if_up) in outcomes.items():
                helped, unhelped = (if_up, if_down) if is_joined else (if_down, if_up)
                now[state] = later[unhelped]
                if later[helped] is not later[unhelped]:
                    now[state] = any_of([all_of([leaves[link], later[helped]]), later[unhelped]])
            later = now
        # The first input is implied. It names the leaves in the order that keeps a diagram small.
        return all_of([any_of(leaves[link] for link in self.links), later[()]])


def sweep_of(links: Floats, terminals: Floats, most_states: int) -> Sweep | None:
    """The sweep of a `bottleneck`'s tables, or None if it has too many states."""
    ends = links.astype(np.int64)
    marked = set(terminals.astype(np.int64).tolist())
    order = _breadth_first(ends, min(marked))
    pairs = ends[order].tolist()
    last_link = {node: number for number, pair in enumerate(pairs) for node in pair}
    frontier: list[int] = []
    states: Sequence[_Groups] = [()]
    outcomes = []
    count = 0
    for number, pair in enumerate(pairs):
        cancellation.check()
        if (count := count + len(states)) > most_states:
            return None
        new = [node for node in dict.fromkeys(pair) if node not in frontier]
        numbered = enumerate(new, len(frontier) + 1)
        entering = tuple(-group if node in marked else group for group, node in numbered)
        marked -= set(new)
        frontier += new
        a, b = map(frontier.index, pair)
        staying = [place for place, node in enumerate(frontier) if last_link[node] > number]
        after = {}
        for state in states:
            groups = state + entering
            down, up = (_left(g, staying, not marked) for g in (groups, _joined(groups, a, b)))
            after[state] = down, up
        outcomes.append(after)
        frontier = [frontier[place] for place in staying]
        reached = dict.fromkeys(each for both in after.values() for each in both)
        states = [each for each in reached if isinstance(each, tuple)]
    return Sweep(order.tolist(), outcomes)


def _breadth_first(ends: Ints, terminal: int) -> Ints:
    """The links that a terminal can reach, from a far edge inward, for a narrow frontier."""
    nodes = int(ends.max()) + 1
    graph = sparse.coo_matrix((np.ones(len(ends)), ends.T), shape=(nodes, nodes)).tocsr()
    start = terminal
    for _ in range(2):
        met = csgraph.breadth_first_order(graph, start, directed=False, return_predecessors=False)
        start = met[-1]
    rank = np.full(nodes, nodes)
    rank[met] = np.arange(met.size)
    first, second = np.sort(rank[ends], axis=1).T
    order: Ints = np.lexsort((second, first))
    return order[first[order] < nodes]


def _joined(groups: _Groups, a: int, b: int) -> _Groups:
    both = groups[a], groups[b]
    return tuple(min(both) if group in both else group for group in groups)


def _left(groups: _Groups, staying: Sequence[int], has_met_all: bool) -> _Outcome:
    """The state once some nodes have left the frontier, or the answer if that settles it."""
    with_terminals = {group for group in groups if group < 0}
    if has_met_all and len(with_terminals) == 1:
        return True
    kept = [groups[place] for place in staying]
    if not with_terminals.issubset(kept):
        return False
    numbers = {group: number for number, group in enumerate(dict.fromkeys(kept), 1)}
    return tuple(-numbers[group] if group < 0 else numbers[group] for group in kept)
