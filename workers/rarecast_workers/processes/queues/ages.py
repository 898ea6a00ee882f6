"""Classes of age: how much the services under way say of a queue's future, beyond their number.

Each of a few measures gives every service a worth by its age, and the class is the largest total.

- One counts how far each service is into a heavy tail. A long wait needs one such at each server
  that can be spared, and the first of those lengthens no line.
- With many servers, the others count those expected to be still in service after some time, in
  standard deviations above the usual. A crowd of those fills the queue later, and a crowd that is
  about to leave does not.
"""

import math
from typing import NamedTuple

import numpy as np

from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.queues.events import AGE_BITS, MEASURES
from rarecast_workers.processes.queues.station import CUTS_THAT_MATTER, LOG_CUT_RATIO, Station

CLASSES = 64
"""The last is past a chance of 1e-15 by any measure."""

# The table runs from ages that are as good as 0 to 1e15 typical services.
_OCTAVES_BELOW, _OCTAVES = 8, 58
# Age tells of a long wait once what is left of a service has grown to this many means. A gamma law
# of shape 1/2 stays below that.
_TELLING_GROWTH = 3
# With fewer in service than this, their ages add little to their number.
_LEAST_CROWD = 4
# The times looked ahead are those after which these shares of a usual crowd remain.
_SHARES_REMAINING = (0.7, 0.45, 0.2)
_CLASSES_A_DEVIATION = 3


class AgeTable(NamedTuple):
    """The worth of a service in classes, a row an age and a column a measure."""

    youngest: float
    """The age of the first row. Ages double every 2^`AGE_BITS` rows."""
    worths: Floats
    """Its last rows hold the worth of one who waits, and what is taken off each total.

    It is empty if ages say nothing.
    """


def age_table(station: Station) -> AgeTable:
    youngest = station.typical_service / 2**_OCTAVES_BELOW
    octaves, parts = np.divmod(np.arange(_OCTAVES << AGE_BITS), 2**AGE_BITS)
    ages = youngest * 2.0**octaves * (1 + (parts + 0.5) / 2**AGE_BITS)
    worths = np.zeros((ages.size + 2, MEASURES))
    with np.errstate(all="ignore"):
        crowd = min(station.load, station.servers)
        if crowd >= _LEAST_CROWD and station.load < math.inf and not station.has_memoryless_service:
            for measure, share in enumerate(_SHARES_REMAINING, start=1):
                worths[:, measure] = _still_in_service(station, ages, crowd, share)
        if _has_long_services(station):
            worths[:-2, 0] = _cuts_outlasted(station, ages)
            # The line then grows so long that it would drown all that the ages say.
            worths[-2] = 0
    return AgeTable(youngest, worths if worths.any() else worths[:0])


def _has_long_services(station: Station) -> bool:
    longest_left = np.nanmax(np.diff(station.cuts[:CUTS_THAT_MATTER])) / LOG_CUT_RATIO
    has_a_line = station.capacity > station.servers
    return bool(has_a_line and longest_left > _TELLING_GROWTH * station.typical_service)


def _cuts_outlasted(station: Station, ages: Floats) -> Floats:
    """Counted from the first cut that the oldest of a usual crowd has not reached."""
    crowd = np.clip(station.load, 1, station.servers)
    usual = np.searchsorted(station.cuts, station.service_past(0.5 / crowd))
    first = np.clip(usual, 1, CUTS_THAT_MATTER)
    return np.maximum(np.searchsorted(station.cuts, ages, side="right") - first, 0)


def _still_in_service(station: Station, ages: Floats, crowd: float, share: float) -> Floats:
    """A column of the table, for the time after which that share remains."""
    log_tails = station.service.log_sf(ages)
    usual_ages = np.exp(log_tails) * np.gradient(ages)
    usual_ages /= usual_ages.sum()
    time = ages[np.searchsorted(np.cumsum(usual_ages)[:-1], 1 - share)]
    remains = np.nan_to_num(np.exp(station.service.log_sf(ages + time) - log_tails))
    deviation = math.sqrt(crowd * (usual_ages @ remains**2))
    totals = np.append(remains, [1, crowd * (usual_ages @ remains)])
    return totals * (_CLASSES_A_DEVIATION / deviation if deviation else 0.0)
