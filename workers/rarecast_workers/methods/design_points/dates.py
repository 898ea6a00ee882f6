"""The design points of a nonlinear mode: solved at a few dates, and interpolated between them.

The likeliest way to pass a level at one date is much like that for the next, a step later (Koo, Der
Kiureghian and Fujimura 2005, "Design-point excitation for non-linear random vibrations"). So a
guess blends the two nearest solved points, each delayed to the date in question. A span of dates is
halved until the guess at its middle is good.

A path may also linger, as on the ridge between two wells, so that many ways to one date are about
as likely. A search finds only one of those. The others are the ways to earlier dates, delayed.
"""

import math
from itertools import compress, pairwise

import numpy as np

from rarecast_spec.formula.graph import Paths, rows_of
from rarecast_workers.algorithms.nearest_point import length, nearest_point
from rarecast_workers.methods.design_points.margins import Margins, MarginsOfAnItem
from rarecast_workers.methods.design_points.shifts import REACH_OF_A_POINT
from rarecast_workers.model import Program
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.suitability import Unsuited

# A shift that is off by d multiplies the variance by exp(d^2), so these cost 2% and 60% at most.
_TOLERANCE = 0.15
_GOOD_GUESS = 0.7
# A guess must also have about the right weight, exp(-|u|^2 / 2): to within this in the logarithm.
_GOOD_LOG_WEIGHT = 0.7
# A search that stalls at a kink is still of use if it is this near to the event.
_NEAR_THE_EVENT = 0.5
# The first dates to be solved are evenly spread, so that one at least is near those that matter.
_FIRST_SPANS = 4
# A date with a weight of e^-16 of the best, or 1e-7, does not matter even if thousands are like it.
_NEGLIGIBLE_LOG_WEIGHT = -16.0
# A delayed way to a date is of use if it has this log weight beside that date's best, or more.
_LEAST_LOG_WEIGHT_OF_A_COPY = -6.0
# A point lies on the event's edge, so a copy is tested a little farther out.
_STRETCH_OF_A_COPY = 1.03


class Delay:
    """Moves the normals of each entry that has a step for every date. Others stay as they are."""

    def __init__(self, program: Program, dates: int) -> None:
        self._runs: list[tuple[slice, int]] = []
        for node, own in program.normals.items():
            steps = node.shape.path.size if isinstance(node.shape, Paths) else rows_of(node)
            for rows in program.layout.claims if steps >= dates else ():
                normals_a_step = round((rows.stop - rows.start) / steps)
                if own.start <= rows.start < own.stop and normals_a_step:
                    self._runs.append((rows, normals_a_step))

    def __call__(self, point: Floats, steps: int) -> Floats:
        """The point so many steps later, or earlier if below 0. What comes into view is 0."""
        delayed = point.copy()
        for rows, normals_a_step in self._runs:
            by = steps * normals_a_step
            run = np.roll(point[rows], by)
            run[slice(by) if by >= 0 else slice(by, None)] = 0
            delayed[rows] = run
        return delayed


class DateSearch:
    """Finds a point for each of the margins' items that matters, within `most_samples`."""

    def __init__(self, margins: Margins, delay: Delay, most_samples: float) -> None:
        self._margins = margins
        self._dates: list[int] = margins.items.tolist()
        self._delay = delay
        self._most_samples = most_samples
        self._solved: dict[int, Floats | None] = {}
        """By place among the dates. None if the search found no way to the event."""
        self._best_log_weight = -math.inf

    def points(self) -> Floats:
        """A row for each date, in their order. Raises `Unsuited` if it runs out of samples."""
        first = np.linspace(0, len(self._dates) - 1, _FIRST_SPANS + 1).round().astype(int)
        places = sorted(set(first.tolist()))
        for place in reversed(places):
            self._solve(place, self._guess(place, list(self._solved)[-1:]))
        spans = list(pairwise(places))
        points = {}
        while spans:
            low, high = spans.pop()
            if high - low < 2 or not (self._matters(low) or self._matters(high)):
                continue
            middle = (low + high) // 2
            guess = self._guess(middle, [low, high])
            halves = [(low, middle), (middle, high)]
            if not _is_good(guess, self._solve(middle, guess)):
                spans += halves
                continue
            for ends in halves:
                points |= {place: self._guess(place, list(ends)) for place in range(*ends)}
        points |= {place: point for place, point in self._solved.items() if point is not None}
        copies = [
            copy
            for place in self._solved
            if self._matters(place)
            for copy in self._delayed_copies(place, points)
        ]
        return np.reshape([*points.values(), *copies], (-1, self._margins.dimension))

    def _delayed_copies(self, place: int, points: dict[int, Floats]) -> list[Floats]:
        """A point's delays that reach the event at a later date, by a way that is new there."""
        copies, dates = [points[place]], []
        for later in range(place + 1, len(self._dates)):
            copy = self._delay(points[place], self._dates[later] - self._dates[place])
            own = points.get(later, copies[-1])
            is_likely = _log_weight(copy) > _log_weight(own) + _LEAST_LOG_WEIGHT_OF_A_COPY
            if is_likely and min(length(copy - own), length(copy - copies[-1])) > REACH_OF_A_POINT:
                copies.append(copy)
                dates.append(self._dates[later])
        if not dates:
            return []
        margins = self._margins.at(_STRETCH_OF_A_COPY * np.transpose(copies[1:]), np.array(dates))
        is_inside = (np.diagonal(margins, axis1=1, axis2=2) >= 0).all(axis=0)
        return list(compress(copies[1:], is_inside))

    def _matters(self, place: int) -> bool:
        point = self._solved[place]
        least = self._best_log_weight + _NEGLIGIBLE_LOG_WEIGHT
        return point is not None and _log_weight(point) > least

    def _guess(self, place: int, neighbours: list[int]) -> Floats:
        """The blend of those neighbours' points that matter, or the origin if none does."""
        known = {each: self._solved[each] for each in neighbours if self._matters(each)}
        if place in known:
            known = {place: known[place]}
        shares = {each: 1 / max(abs(each - place), 1) for each in known}
        guess = np.zeros(self._margins.dimension)
        for each, point in known.items():
            assert point is not None
            delayed = self._delay(point, self._dates[place] - self._dates[each])
            guess += shares[each] / sum(shares.values()) * delayed
        return guess

    def _solve(self, place: int, guess: Floats) -> Floats | None:
        if self._margins.samples > self._most_samples:
            raise Unsuited("the event's dates are too unlike for a search of each to be affordable")
        item = MarginsOfAnItem(self._margins, self._dates[place])
        point, is_converged = nearest_point(item, guess, item.planes_at(guess), _TOLERANCE)
        is_found = is_converged or _is_near_the_event(item, point)
        self._solved[place] = point if is_found else None
        if is_found:
            self._best_log_weight = max(self._best_log_weight, _log_weight(point))
        return self._solved[place]


def _is_near_the_event(item: MarginsOfAnItem, point: Floats) -> bool:
    planes = item.planes_at(point)
    reach = _NEAR_THE_EVENT * np.linalg.norm(planes.slopes, axis=1)
    return bool((planes.at(point) + reach >= 0).all())


def _is_good(guess: Floats, point: Floats | None) -> bool:
    if point is None:
        return False
    weighs_the_same = abs(_log_weight(guess) - _log_weight(point)) < _GOOD_LOG_WEIGHT
    return weighs_the_same and length(guess - point) < _GOOD_GUESS


def _log_weight(point: Floats) -> float:
    return -float(point @ point) / 2
