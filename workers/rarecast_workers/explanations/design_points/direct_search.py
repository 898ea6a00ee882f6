"""A search for a nearer point that asks only whether points are inside the event.

It serves where margins have steps, as sums of counts do. It finds a staircase's corner exactly,
and a smooth boundary in a few dimensions roughly. It cannot tell whether a nearer point is left.
"""

from collections.abc import Callable

import numpy as np

from rarecast_workers.explanations.design_points.limit_state import LimitState
from rarecast_workers.explanations.design_points.starts import normals
from rarecast_workers.numerics.compiled import Floats, Ints
from rarecast_workers.streams import Stream

# A generation this large mostly has a nearer point while its spread suits the boundary.
_OFFSPRING = 16
# Enough for the spread to fall from a standard deviation to the last, with successes between.
_MOST_GENERATIONS = 60
_SHRINKAGE = 0.7
_LAST_SPREAD = 2e-3
# They place an edge to six digits.
_BISECTIONS = 20


def direct_search(state: LimitState, u: Floats, stream: Stream) -> Floats:
    """A point inside the event that is no farther than u, which is inside."""
    every_row = np.arange(u.size)
    u = _by_evolution(state, _without_idle_rows(state.holds_at, u, every_row), stream)
    return pulled_in(state.holds_at, u, every_row)


def pulled_in(holds: Callable[[Floats], bool], u: Floats, rows: Ints) -> Floats:
    """The point with each of those coordinates in turn as near to 0 as a condition allows."""
    u = _without_idle_rows(holds, u, rows).copy()
    for row in rows[u[rows] != 0]:
        outside, inside = 0.0, u[row]
        for _ in range(_BISECTIONS):
            u[row] = middle = (outside + inside) / 2
            outside, inside = (outside, middle) if holds(u) else (middle, inside)
        u[row] = inside
    return u


def _without_idle_rows(holds: Callable[[Floats], bool], u: Floats, rows: Ints) -> Floats:
    """The point with 0 for those coordinates that a condition can do without, the least first."""
    groups = [rows[np.argsort(np.abs(u[rows]))]]
    while groups:
        group = groups.pop()
        trial = u.copy()
        trial[group] = 0
        if holds(trial):
            u = trial
        elif len(group) > 1:
            groups += reversed(np.array_split(group, 2))
    return u


def _by_evolution(state: LimitState, u: Floats, stream: Stream) -> Floats:
    """An evolution strategy that keeps its best point, and tries only nearer ones."""
    spread = 1.0
    for _ in range(_MOST_GENERATIONS):
        distance = np.linalg.norm(u)
        if spread < _LAST_SPREAD or not distance:
            break
        noise = normals(stream, u.size, _OFFSPRING)
        trials = u[:, None] + spread / np.sqrt(u.size) * noise
        # From the greatest gain to the least, so that the first inside is the best.
        radii = np.maximum(distance - spread * 0.5 ** np.linspace(0, 7, _OFFSPRING), 0)
        trials *= radii / np.linalg.norm(trials, axis=0)
        inside = state.holds(trials)
        if inside.any():
            u = trials[:, inside.argmax()]
        else:
            spread *= _SHRINKAGE
    return u
