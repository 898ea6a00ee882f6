"""Where an independent pilot found the answer, and how seldom a proposal goes there."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rarecast_workers.compiled import Floats
from rarecast_workers.summaries import doubts
from rarecast_workers.summaries.reading import Reading

_NEGLIGIBLE = 0.003
_LOG_COUNTS = np.arange(64.0)


@dataclass(frozen=True)
class BlindSpots:
    """A sample whose term is t times the answer comes once in t samples at most.

    So a run of n samples has all but surely missed the part of the answer with terms above n.
    """

    shares: Floats
    """Of the answer, where the logarithm of that multiple is above 0, 1, 2 and so on."""

    @classmethod
    def of(cls, log_terms: Floats, shares: Floats) -> "BlindSpots":
        return cls((log_terms > _LOG_COUNTS[:, None]) @ shares)

    def __or__(self, other: "BlindSpots") -> "BlindSpots":
        return BlindSpots(np.maximum(self.shares, other.shares))

    def missed_in(self, samples: float) -> float:
        """0 if that is too little for a pilot to tell."""
        share = float(np.interp(math.log(samples), _LOG_COUNTS, self.shares))
        return share if share > _NEGLIGIBLE else 0.0

    def judge(self, reading: Reading, samples: int) -> Reading:
        share = self.missed_in(samples)
        # A part that is well within the error bar does no harm.
        if not share or share * abs(reading.estimate) < reading.std_error:
            return reading
        return replace(reading, doubts=[*reading.doubts, doubts.region_missed(share)], hits=None)
