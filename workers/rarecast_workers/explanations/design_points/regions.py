"""The search for every region's design point, by descents from many starts.

A region is what surrounds one local minimum of the distance over the event. Two minima are of one
region if only low ridges part them, as with the neighbouring times of a path's maximum.

The first starts are the cut sets whose tangent planes lie nearest. The rest are draws inside the
event that no point so far accounts for, by turns the newest in direction and the nearest.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from rarecast_workers.algorithms.cut_sets import CutSet
from rarecast_workers.algorithms.nearest_point import Planes, step_beyond
from rarecast_workers.explanations.design_points.descent import (
    SAME_POINT,
    Point,
    accounts_for,
    descend,
)
from rarecast_workers.explanations.design_points.limit_state import LimitState
from rarecast_workers.explanations.design_points.starts import Starts, normals
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.streams import Stream

MOST_REGIONS = 50
"""Nobody reads more, and each takes a descent."""
# Some cut sets hold others, or share a region.
_MOST_CUT_SETS = 2 * MOST_REGIONS
# Through this many gates, it is cheap to rank as many cut sets as there are margins.
_FEW_GATES = 4
# The search ends once this many draws in a row have led to nothing new.
_PATIENCE = 8
# Fewer, where each gradient takes many calls of a user's function.
_FRUGAL_PATIENCE = 4
_MANY_CALLS = 10
# It also ends once it has taken about two seconds, or this many calls of a user's function...
_NANOSECONDS = 2e9
_MOST_SAMPLES = 300_000
_FRUGAL_SAMPLES = 5000
# ...and as many as this many gradients need, which is enough for a few descents.
_GRADIENTS = 40
# The gradient of a symmetric margin may vanish at the origin, or lead straight to a saddle.
_JITTER = 0.01
# In standard deviations. It joins two half-spaces at a distance of 3 if their correlation is 0.88.
_LOW_RIDGE = 0.1
# The stops on the way between two points, and how many of the nearest points that is tried for.
_STOPS = np.arange(1, 16) / 16
_NEIGHBOURS = 3
# A squared distance this much greater makes the density 20,000 times less.
_NEGLIGIBLE = 20.0
# Converged distances agree to this, while a path's neighbouring times mostly differ by more.
_SAME_DISTANCE = 1e-6
# Equally near points of one region that lie this far apart tell different stories.
_DIFFERENT_POINT = 0.5
# A point that is still inside when shrunk by this is on the boundary of its cut set alone.
_INWARD = 0.999


class Regions(NamedTuple):
    points: list[Point]
    """The nearest first."""
    is_cut_short: bool
    """Whether a limit ended the search while starts were left."""
    has_ties: bool
    """Whether some region has several nearest points."""


def find_regions(state: LimitState, starts: Starts, probability: float, stream: Stream) -> Regions:
    if state.is_costly and starts.points.size:
        state.allow_for_rounding(starts.points[:, 0])
    search = _Search(state, starts, probability, stream)
    search.from_cut_sets()
    search.from_draws()
    return Regions(search.points, search.is_cut_short, search.has_ties)


class _Search:
    def __init__(
        self, state: LimitState, starts: Starts, probability: float, stream: Stream
    ) -> None:
        self.points: list[Point] = []
        self.is_cut_short = False
        self._state = state
        self._stream = stream
        self._draws, self._spreads = starts
        self._index = -special.ndtri(probability) if probability else 0.0
        self._flanks: list[Floats] = []
        """Minima that were joined to nearer ones, and by which others may be joined in turn."""
        self._tied_at: list[float] = []
        affordable = min(_NANOSECONDS / state.program.cost, _MOST_SAMPLES)
        self._budget = _GRADIENTS * state.dimension + (
            _FRUGAL_SAMPLES if state.is_costly else affordable
        )

    @property
    def has_ties(self) -> bool:
        """A tie is forgotten once a nearer point has taken its region."""
        distances = [point.distance for point in self.points]
        return any(abs(tied - d) < _SAME_DISTANCE for tied in self._tied_at for d in distances)

    def from_cut_sets(self) -> None:
        state = self._state
        origin = _JITTER * normals(self._stream, state.dimension, 1)[:, 0]
        if state.gates.margins == 1:
            self._descend(origin, (0,))
            return
        every_margin = tuple(range(state.gates.margins))
        planes = state.planes_at(origin, every_margin)
        tried: set[CutSet] = set()
        # Each time of a path is a cut set, and a whole run of them may make up one region.
        most = state.gates.margins if len(state.gates.gates) <= _FEW_GATES else 0
        costs = _squared_distances(planes)
        for cut_set in state.gates.cheapest_cut_sets(costs, max(most, _MOST_CUT_SETS)):
            guess = step_beyond(planes.only(list(cut_set)), np.zeros_like(origin))
            if guess and self.points and self._is_no_news(guess.move):
                continue
            if not self._may_go_on():
                return
            tried.add(cut_set)
            if self._descend(origin, cut_set) and len(tried) == 1:
                self._improve_on_the_nearest(every_margin, tried)

    def _improve_on_the_nearest(self, every_margin: CutSet, tried: set[CutSet]) -> None:
        """Ranks the cut sets again at the nearest point, as curved margins mislead from afar."""
        while self._may_go_on():
            u = self.points[0].u
            planes = self._state.planes_at(u, every_margin)
            (cut_set,) = self._state.gates.cheapest_cut_sets(_squared_distances(planes), 1)
            if cut_set in tried:
                return
            tried.add(cut_set)
            self._descend(u, cut_set)

    def _is_no_news(self, guess: Floats) -> bool:
        """Whether a cut set's likely point is too far to matter, or on a known region's flank."""
        if self._is_negligible(guess):
            return True
        if is_known := self._is_on_a_flank(guess, [point.u for point in self.points]):
            self._flanks.append(guess)
        return is_known

    def _is_on_a_flank(self, u: Floats, points: list[Floats]) -> bool:
        """Whether it is joined to one of those points, or a flank, that is no farther out."""
        known = np.reshape([*points, *self._flanks], (-1, u.size))
        known = known[np.linalg.norm(known, axis=1) <= np.linalg.norm(u) + _SAME_DISTANCE]
        nearest = np.argsort(np.linalg.norm(known - u, axis=1))[:_NEIGHBOURS]
        return any(self._are_joined(each, u) for each in known[nearest])

    def from_draws(self) -> None:
        is_frugal = self._state.is_costly and self._state.dimension > _MANY_CALLS
        patience = _FRUGAL_PATIENCE if is_frugal else _PATIENCE
        draws = self._draws
        likeness = np.full(draws.shape[1], -1.0)
        seen: list[Point] = []
        fruitless = 0
        while fruitless < patience:
            for point in self.points:
                if not any(point is each for each in seen):
                    seen.append(point)
                    left = ~accounts_for(self._state, point, draws)
                    draws = draws[:, left]
                    likeness = np.maximum(likeness[left], _cosines(point.u, draws))
            if not (draws.size and self._may_go_on()):
                return
            chosen = (np.linalg.norm(draws, axis=0) if fruitless % 2 else likeness).argmin()
            start, draws = draws[:, chosen], np.delete(draws, chosen, axis=1)
            likeness = np.maximum(np.delete(likeness, chosen), _cosines(start, draws))
            fruitless = 0 if self._descend(start, self._cut_set_at(start)) else fruitless + 1

    def _may_go_on(self) -> bool:
        if len(self.points) >= MOST_REGIONS or self._state.samples > self._budget:
            self.is_cut_short = True
        return not self.is_cut_short

    def _cut_set_at(self, u: Floats) -> CutSet:
        margins = self._state.read(u[:, None]).margins[:, 0]
        return self._state.gates.cut_set_at(margins / self._spreads)

    def _descend(self, start: Floats, cut_set: CutSet) -> bool:
        """Whether it has led to a new region that matters, or to a nearer point of an old one."""
        point = descend(self._state, start, cut_set, self.points, self._stream)
        tried = {cut_set}
        while point and self._state.holds_at(_INWARD * point.u):
            if (cut_set := self._cut_set_at(_INWARD * point.u)) in tried:
                break
            tried.add(cut_set)
            point = descend(self._state, _INWARD * point.u, cut_set, self.points, self._stream)
        return point is not None and self._add(point)

    def _add(self, new: Point) -> bool:
        if any(new is point for point in self.points):
            return False
        joined = [point for point in self._neighbours(new.u) if self._are_joined(point.u, new.u)]
        for point in joined:
            if _are_tied(point, new):
                self._tied_at.append(point.distance)
        if not joined and self._is_on_a_flank(new.u, []):
            self._flanks.append(new.u)
            return False
        best = min(joined, key=_rank, default=new)
        if _rank(new) + _SAME_DISTANCE < _rank(best):
            best = new
        # The new point is a way between those that it joins only if it is as near as they are.
        beaten = [p for p in joined if p is not best and _rank(new) < _rank(p) + _SAME_DISTANCE]
        kept = [point for point in self.points if not any(point is each for each in beaten)]
        self.points = sorted([*kept, new] if best is new else kept, key=lambda p: p.distance)
        self._flanks += [point.u for point in [*beaten, new] if point is not best]
        is_a_refinement = any(np.linalg.norm(point.u - new.u) < SAME_POINT for point in joined)
        return best is new and not (is_a_refinement or self._is_negligible(new.u))

    def _is_negligible(self, u: Floats) -> bool:
        return bool(u @ u > max(self.points[0].distance, self._index) ** 2 + _NEGLIGIBLE)

    def _neighbours(self, u: Floats) -> list[Point]:
        return sorted(self.points, key=lambda point: np.linalg.norm(point.u - u))[:_NEIGHBOURS]

    def _are_joined(self, a: Floats, b: Floats) -> bool:
        """Whether the event holds along the arc between two points, raised by a low ridge."""
        if np.linalg.norm(a - b) < SAME_POINT:
            return True
        radii = np.linalg.norm(a), np.linalg.norm(b)
        cosine = _cosines(a, b[:, None])[0]
        if min(radii) == 0 or cosine < -_INWARD:
            return False
        # Sines space the stops evenly around the origin. In line with it, any small angle serves.
        angle = math.acos(min(cosine, _INWARD))
        arc = np.outer(a / radii[0], np.sin((1 - _STOPS) * angle))
        arc += np.outer(b / radii[1], np.sin(_STOPS * angle))
        arc *= (np.interp(_STOPS, (0, 1), radii) + _LOW_RIDGE) / np.linalg.norm(arc, axis=0)
        return bool(self._state.holds(arc).all())


def _rank(point: Point) -> float:
    """Its distance, but a converged point is preferred to one that is nearer only by rounding."""
    return point.distance + (0 if point.is_converged else SAME_POINT**2)


def _are_tied(a: Point, b: Point) -> bool:
    is_as_near = abs(a.distance - b.distance) < _SAME_DISTANCE
    return is_as_near and bool(np.linalg.norm(a.u - b.u) > _DIFFERENT_POINT)


def _cosines(u: Floats, others: Floats) -> Floats:
    return np.nan_to_num(u @ others / (np.linalg.norm(u) * np.linalg.norm(others, axis=0)))


def _squared_distances(planes: Planes) -> Floats:
    """From the origin to the far side of each plane, and infinite where that is unknown."""
    distances = np.maximum(-planes.heights, 0) / np.linalg.norm(planes.slopes, axis=1)
    return np.where(planes.heights > 0, 0, np.where(np.isnan(distances), np.inf, distances**2))
