"""The likeliest way into an event as a short list of steps, for text and plots to share."""

import math
from itertools import groupby, pairwise
from typing import NamedTuple

from rarecast_spec.results.result import Way

_FEWEST_DIGITS = 4
# A float has 16, of which the sum of many waits keeps about this many.
_MOST_DIGITS = 13


class Leg(NamedTuple):
    """One move, or the same move several times in a row, and where that ends."""

    moves_made: int
    """By its end, on the whole way."""
    time: str
    name: str
    changes: dict[str, float]


def legs_of(way: Way, most: int) -> list[Leg]:
    """A leg for each move, unless there are more than `most`: then repeats are joined."""
    digits, is_long = _digits_that_part(way), len(way.moves) > most
    legs, before = [], way.start
    numbered = enumerate(way.moves, 1)
    for _, run in groupby(numbered, key=lambda each: each[1].move if is_long else each[0]):
        *earlier, (number, last) = run
        name = last.move + (f" ({len(earlier) + 1} times)" if earlier else "")
        changes = {part: value for part, value in last.state.items() if value != before.get(part)}
        legs.append(Leg(number, f"{last.time:.{digits}g}", name, changes))
        before = last.state
    return legs


def _digits_that_part(way: Way) -> int:
    """Enough to tell its moves' times apart, which may be hours after many years."""
    times = [move.time for move in way.moves]
    gaps = sorted(later - earlier for earlier, later in pairwise(times) if later > earlier)
    longest = max([1.0, *times])
    needed = math.log10(times[-1] / gaps[len(gaps) // 2]) + 2 if gaps and times[-1] > 0 else 0
    return min(math.ceil(max(needed, math.log10(longest) + 1, _FEWEST_DIGITS)), _MOST_DIGITS)
