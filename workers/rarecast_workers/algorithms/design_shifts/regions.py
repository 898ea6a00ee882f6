"""The search for every region of a nonlinear mode.

Gradients from the origin lead to one region. So draws from a much wider law are taken too, and a
search starts from each hit that lies beyond the tangent plane of no point so far.
"""

import numpy as np

from rarecast_workers.algorithms.design_shifts.dates import DateSearch, Start
from rarecast_workers.algorithms.design_shifts.margins import Margins
from rarecast_workers.algorithms.design_shifts.shifts import is_another_way
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.streams import Stream

# The least of these standard deviations serves at which enough of the draws hit the event.
_WIDTHS = (1.5, 2.0, 3.0, 4.5, 7.0)
_WIDE_DRAWS = 1024
_ENOUGH_HITS = 48
# A hit that goes this share of the way to a point's plane is in that point's region.
_ACCOUNTED_FOR = 0.7
# The search ends once this many of the strangest hits have led only to known points.
_FRUITLESS_STARTS = 3
# An event with more is likely to have a region for each variable, as a heavy-tailed sum does.
_MOST_REGIONS = 8


def points_of_all_regions(margins: Margins, stream: Stream) -> Floats:
    """A row for each. Raises `Unsuited` if the regions are too many, or too costly to search."""
    points = DateSearch(margins).points()
    if not len(points):
        raise Unsuited("its gradients led to no point of the event, or of one of its cases")
    hits, places = _wide_hits(margins, stream)
    regions, fruitless = 1, 0
    while len(hits) and fruitless < _FRUITLESS_STARTS:
        progress = _progress_toward(points, hits)
        strangest = int(progress.argmin())
        if progress[strangest] > _ACCOUNTED_FOR:
            break
        start, place = hits[strangest], places.pop(strangest)
        hits = np.delete(hits, strangest, axis=0)
        point = margins.design_point(int(margins.items[place]), start)
        if point is None or not is_another_way(point, points):
            fruitless += 1
            continue
        regions += 1
        if regions > _MOST_REGIONS:
            raise Unsuited(f"the event has over {_MOST_REGIONS} separate regions")
        found = DateSearch(margins, points).points(Start(place, point))
        points = np.vstack([points, found])
    return points


def _wide_hits(margins: Margins, stream: Stream) -> tuple[Floats, list[int]]:
    """Some draws inside the mode, a row each, and the place of the item that each is deepest in."""
    draws = stream.normal(np.empty(margins.dimension * _WIDE_DRAWS)).reshape(-1, _WIDE_DRAWS)
    for width in _WIDTHS:
        least = np.nan_to_num(margins.at(width * draws, margins.items).min(axis=0), nan=-np.inf)
        is_hit = least.max(axis=0) >= 0
        if is_hit.sum() >= _ENOUGH_HITS:
            break
    return width * draws.T[is_hit], least.argmax(axis=0)[is_hit].tolist()


def _progress_toward(points: Floats, hits: Floats) -> Floats:
    """For each hit, the most of the way that it has gone to any point's plane."""
    squares = np.einsum("ij,ij->i", points, points)
    return np.where(squares > 0, hits @ points.T / squares, np.inf).max(axis=1)
