"""The part of the answer that lies where a proposal all but never goes.

A run cannot see that part, so its own diagnostics look sound. An independent pilot finds where the
answer lies, and asks how large the proposal's terms would be there. By Markov's inequality, a term
of t times the answer comes once in t samples at most. So a run of n samples is taken to have missed
the part with terms above n. A region that the pilot missed too goes unnoticed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.intervals import IntervalEstimate

HARDLY_EVER = 1e4
"""A proposal misses a place where a term is this many times the answer: a pilot run of some
thousands of samples would not expect to go there once."""

NEGLIGIBLE_SHARE = 0.003
"""A smaller share of the answer is under a third of the default error of 1%."""

# The logarithms of the run lengths that are tabulated. The last is past any run's.
_LOG_SAMPLES = np.arange(64.0)
# It only keeps a pilot's answer of 0 from dividing by 0.
_LEAST_SEEN = 1e-30


@dataclass(frozen=True)
class MissedMass:
    """The share of the answer that a proposal would miss, for runs of any length."""

    shares: Floats
    """The shares with terms above 1, e, e^2 and so on times the answer."""
    answer: float = math.inf
    """The pilot's estimate of the answer, if that is a plain mean."""

    @classmethod
    def of(cls, log_terms: Floats, shares: Floats, answer: float = math.inf) -> "MissedMass":
        """The table for a pilot's draws, from each one's share of the answer and its log term.

        A term is the one that the proposal would give the draw, in units of the answer.
        """
        lengths_passed = np.minimum(np.ceil(np.fmax(log_terms, 0)), _LOG_SAMPLES.size).astype(int)
        by_lengths_passed = np.bincount(lengths_passed, shares, _LOG_SAMPLES.size + 1)
        return cls(np.cumsum(by_lengths_passed[:0:-1])[::-1].astype(float), answer)

    def missed_in(self, samples: float, estimate: float = 0.0) -> float:
        """The share that a run of so many samples misses, or 0 if that is negligible.

        A pilot whose answer is below the run's `estimate` saw only a part of the whole, so its
        shares and its terms both count for that much less.
        """
        seen = self.answer / abs(estimate) if abs(estimate) > self.answer else 1.0
        log_samples = math.log(samples / max(seen, _LEAST_SEEN))
        share = seen * float(np.interp(log_samples, _LOG_SAMPLES, self.shares))
        return share if share > NEGLIGIBLE_SHARE else 0.0


def judge(checks: Sequence[MissedMass], answer: IntervalEstimate, samples: int) -> IntervalEstimate:
    """The answer, with a warning if any check says that it misses more than a standard error."""
    share = max((check.missed_in(samples, answer.estimate) for check in checks), default=0)
    if not share or share * abs(answer.estimate) < answer.std_error:
        return answer
    return replace(answer, warnings=[*answer.warnings, warnings.region_missed(share)], hits=None)
