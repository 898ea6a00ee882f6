"""Laws of lengths of time, which queues and renewal processes share."""

import numpy as np

from rarecast_spec.catalogue.distributions import Term
from rarecast_spec.errors import InvalidJob, JobFailed
from rarecast_workers.distributions import Law, law_for
from rarecast_workers.numerics.compiled import Floats

EVEN_SCORES = np.linspace(-4, 4, 81)
"""Normal scores at which a law's quantiles give a mean well enough to size blocks and costs."""


def duration_law(spec: Term, field: str, may_be_zero: bool = False) -> Law:
    """The law of a length of time. Raises `InvalidJob` at `field` if it cannot be one."""
    law = law_for(spec, field)
    low, high = law.support
    if low < 0:
        raise InvalidJob.at(
            field, "is a length of time, yet can be negative; add `truncate: [0, null]`"
        )
    if high <= 0 and not may_be_zero:
        raise InvalidJob.at(field, "is always 0, so time would never pass; make it positive")
    return law


def checked_durations(draws: Floats, field: str) -> Floats:
    """Draws of a law whose parameters vary, and whose support no one could check beforehand."""
    if (draws < 0).any():
        raise JobFailed(
            f"`{field}` is a length of time, yet its drawn parameters made it "
            f"{np.nanmin(draws):g}; add `truncate: [0, null]`"
        )
    return draws


def mean_gap(quantiles: Floats, horizon: float) -> float:
    """A law's mean, from its quantiles at `EVEN_SCORES`.

    Capped at the horizon, a gap has a mean even if its tail is heavy.
    """
    return np.average(np.minimum(quantiles, horizon), weights=np.exp(-(EVEN_SCORES**2) / 2))
