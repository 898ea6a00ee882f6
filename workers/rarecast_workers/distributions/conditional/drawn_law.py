"""What the laws that exist only with drawn parameters share, and quick arithmetic for them."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np
from scipy import special

from rarecast_workers.distributions.families.elementary import UNIT_EXPONENTIAL
from rarecast_workers.distributions.law import Law, Share, Tails, log_one_minus_exp
from rarecast_workers.distributions.numerical.expectation import REACH, values_at
from rarecast_workers.distributions.parameters import at, exp, log1p
from rarecast_workers.numerics.compiled import Floats

# An upper tail above this keeps 13 digits as 1 less the lower, which saves computing it.
_LOG_LARGE_TAIL = math.log(0.05)


class DrawnLaw(Law):
    """A law for each draw. A subclass is a dataclass, whose arrays end in an axis of draws."""

    @abstractmethod
    def quantile(self, z: Floats) -> Floats:
        """Each draw's quantile at Phi(z)."""

    def from_normal(self, z: Floats, out: Floats) -> None:
        out[:] = self.quantile(z)

    def on_its_atoms(self, low: Any, high: Any) -> tuple[Any, Any]:
        """The ends of a cut, moved in to the nearest values that it takes."""
        return low, high

    def within(self, low: float, high: float) -> Share | None:
        raise TypeError("a drawn law is cut draw by draw")


def log_phi(z: Floats) -> Floats:
    """log Phi(z), from a table where that reaches."""
    logs = -values_at(UNIT_EXPONENTIAL, -z)
    far = z < -REACH
    logs[far] = special.log_ndtr(z[far])
    return logs


def log_sum(first: Any, second: Any) -> Any:
    """`np.logaddexp` by functions that vectorise, as it does not."""
    larger = np.maximum(first, second)
    return larger + log1p(exp(np.fmax(np.minimum(first, second) - larger, -math.inf)))


def tails_at(law: Law, x: Floats) -> Tails:
    """Both of a law's log tails."""
    log_cdf = law.log_cdf(x)
    log_sf = log_one_minus_exp(log_cdf)
    (small,) = np.nonzero(log_sf < _LOG_LARGE_TAIL)
    if small.size:
        log_sf[small] = at(law, small).log_sf(x[small])
    return log_cdf, log_sf
