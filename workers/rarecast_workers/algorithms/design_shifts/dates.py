"""The design points of a nonlinear mode: solved at a few dates, and interpolated between them.

The likeliest way to pass a level at one date is much like that for the next, a step later (Koo, Der
Kiureghian and Fujimura 2005, "Design-point excitation for non-linear random vibrations"). So a
guess blends the two nearest solved points, each delayed to the date in question. A span of dates is
halved until the guess at its middle is good enough for the span's share of the answer.

A path may also linger, as on the ridge between two wells, so that many ways to one date are about
as likely. A search finds only one of those. The others are the ways to earlier dates, delayed.
"""

import math
from collections.abc import Iterable
from itertools import compress, groupby, pairwise
from typing import NamedTuple

import numpy as np

from rarecast_workers.algorithms.design_shifts.margins import Margins
from rarecast_workers.algorithms.design_shifts.shifts import REACH_OF_A_POINT, is_another_way
from rarecast_workers.algorithms.nearest_point import length
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.suitability import Unsuited

# The first dates to be solved are evenly spread, so that one at least is near those that matter.
_FIRST_SPANS = 4
# A date with this weight beside the best does not matter, even if thousands are like it.
_NEGLIGIBLE_WEIGHT = 1e-7
# A span with less of the answer is not halved, as that is a tenth of an error of 0.1%.
_NEGLIGIBLE_SHARE = 1e-4
# The guesses of a span may add this share to the variance.
_BEARABLE_LOSS = 0.05
# A date at which the best point reaches the event, if it is made this much longer, may matter.
_STRETCH_TO_FIND_SEASONS = 1.2
# A path that can linger has up to this many ways to each date. One with kinks may have no end.
_MOST_WAYS_A_DATE = 4
# Where dates are far apart, each is a way of its own to all later ones. So many cost little.
_WAYS_OF_ANY_PATH = 1024


class Start(NamedTuple):
    """A design point that is already known, and its place among the dates."""

    place: int
    point: Floats


class DateSearch:
    """Finds points for each of the margins' items that matters.

    What matters is judged beside the points of `other_regions` too.
    """

    def __init__(self, margins: Margins, other_regions: Iterable[Floats] = ()) -> None:
        self._margins = margins
        self._dates: list[int] = margins.items.tolist()
        self._solved: dict[int, Floats] = {}
        """By place among the dates."""
        self._guessed: dict[int, Floats] = {}
        self._best_log_weight = max(map(_log_weight, other_regions), default=-math.inf)

    def points(self, start: Start | None = None) -> Floats:
        """A row for each. Raises `Unsuited` if the ways are too many, or too costly to find."""
        if start:
            self._keep(*start)
        if not start or self._matters(start.place):
            spans = list(pairwise(sorted({*self._solve_the_first(), *self._solve_seasons()})))
            while spans:
                spans += self._halves_in_doubt(*spans.pop())
        own = self._guessed | self._solved
        copies: list[Floats] = []
        for place in self._solved:
            copies += self._other_ways(place, own)
            if len(copies) > max(_MOST_WAYS_A_DATE * len(self._dates), _WAYS_OF_ANY_PATH):
                raise Unsuited("the ways to the event are too many and unlike for its search")
        return np.reshape([*own.values(), *copies], (-1, self._margins.dimension))

    def _solve_the_first(self) -> list[int]:
        """From the last back, each starting from the best so far. Any that fail try once more."""
        evenly = np.linspace(0, len(self._dates) - 1, _FIRST_SPANS + 1).round().astype(int)
        places = sorted(set(evenly.tolist()), reverse=True)
        from_the_origin = []
        for place in places:
            if not self._solved:
                from_the_origin.append(place)
            self._solve_from_the_best(place)
        for place in from_the_origin if self._solved else ():
            self._solve_from_the_best(place)
        return [*places, *self._solved]

    def _solve_seasons(self) -> list[int]:
        """Where the way is open only at times, as under a periodic load: the middle of each."""
        if not self._solved or len(self._solved) == len(self._dates):
            return []
        best = self._best
        guesses = [self._guess(place, best) for place in range(len(self._dates))]
        is_open = self._margins.are_reached(guesses, self._dates, _STRETCH_TO_FIND_SEASONS)
        seasons = [
            list(run) for key, run in groupby(range(len(is_open)), is_open.__getitem__) if key
        ]
        middles = [each[len(each) // 2] for each in seasons if not self._solved.keys() & each]
        for place in middles:
            self._solve_from_the_best(place)
        return middles

    @property
    def _best(self) -> int:
        return max(self._solved, key=self._weight)

    def _solve_from_the_best(self, place: int) -> None:
        if place not in self._solved:
            self._solve(place, self._guess(place, *([self._best] if self._solved else [])))

    def _halves_in_doubt(self, low: int, high: int) -> list[tuple[int, int]]:
        """Solves a span's middle, and then either guesses the rest or gives back its halves."""
        if high - low < 2 or self._share(low, high) < _NEGLIGIBLE_SHARE:
            self._guess_between(low, high)
            return []
        middle = (low + high) // 2
        guess = self._guess(middle, low, high)
        self._solve(middle, guess)
        halves = [(low, middle), (middle, high)]
        if not all(map(self._matters, (low, middle, high))):
            return halves
        # A shift that is off by d has exp(d^2) times the variance, and halving lessens d.
        log_loss = length(guess - self._solved[middle]) ** 2 / 2
        log_loss += abs(_log_weight(guess) - _log_weight(self._solved[middle])) / 2
        if log_loss > math.log1p(_BEARABLE_LOSS / self._share(low, high)):
            return halves
        for half in halves:
            self._guess_between(*half)
        return []

    def _guess_between(self, low: int, high: int) -> None:
        if self._matters(low) and self._matters(high):
            self._guessed |= {each: self._guess(each, low, high) for each in range(low + 1, high)}

    def _guess(self, place: int, *neighbours: int) -> Floats:
        """The blend of those neighbours' points that matter, or the origin if none does."""
        known = [each for each in neighbours if self._matters(each)]
        if not known:
            return np.zeros(self._margins.dimension)
        shares = 1 / np.maximum(np.abs(np.subtract(known, place)), 1)
        shares /= shares.sum()
        guess = shares @ [self._delayed(each, place) for each in known]
        # A delay cuts off a part of a point, and a blend is shorter than its parts.
        wanted = shares @ [length(self._solved[each]) for each in known]
        return guess * wanted / length(guess) if guess.any() else guess

    def _delayed(self, place: int, to: int) -> Floats:
        return self._margins.delay(self._solved[place], self._dates[to] - self._dates[place])

    def _solve(self, place: int, guess: Floats) -> None:
        if (point := self._margins.design_point(self._dates[place], guess)) is not None:
            self._keep(place, point)

    def _keep(self, place: int, point: Floats) -> None:
        self._solved[place] = point
        self._best_log_weight = max(self._best_log_weight, _log_weight(point))

    def _weight(self, place: int) -> float:
        """Its exp(-|u|^2 / 2) over the best date's, or 0 if no way to it was found."""
        if place not in self._solved:
            return 0.0
        return math.exp(_log_weight(self._solved[place]) - self._best_log_weight)

    def _matters(self, place: int) -> bool:
        return self._weight(place) > _NEGLIGIBLE_WEIGHT

    def _share(self, low: int, high: int) -> float:
        """Roughly a span's share of the answer, were all its dates like its better end."""
        places = sorted(self._solved)
        total = max(float(np.trapezoid([self._weight(each) for each in places], places)), 1.0)
        return (high - low) * max(self._weight(low), self._weight(high)) / total

    def _other_ways(self, place: int, own: dict[int, Floats]) -> list[Floats]:
        """A point's delays that reach the event at a later date, by a way that is new there."""
        copies, dates = [self._solved[place]], []
        for later in range(place + 1, len(self._dates)) if self._matters(place) else ():
            copy, usual = self._delayed(place, later), own.get(later)
            is_new = usual is None or is_another_way(copy, usual[None])
            if is_new and length(copy - copies[-1]) > REACH_OF_A_POINT:
                copies.append(copy)
                dates.append(self._dates[later])
        return list(compress(copies[1:], self._margins.are_reached(copies[1:], dates)))


def _log_weight(point: Floats) -> float:
    return -float(point @ point) / 2
