"""Peaks over a threshold: a generalised Pareto tail, spliced onto a law for the values below it.

That is the limit of the excesses over a high threshold for nearly any law (Pickands, 1975). Too low
a threshold biases it, and too high a one leaves it few values. The likelihood is that of the rows
censored at the threshold times that of the rows truncated there, so the two are maximised apart.
The density may jump at the threshold.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import linalg

from rarecast_spec.errors import InvalidJob
from rarecast_workers.fitting.advice import score
from rarecast_workers.fitting.data import Data
from rarecast_workers.fitting.families import FAMILIES
from rarecast_workers.fitting.family import CannotFit, Family, need
from rarecast_workers.fitting.fitted import (
    Fitted,
    as_cannot_fit,
    axes_of,
    ends_read_off,
    fitted,
    refuse_a_spike,
    start_of,
)
from rarecast_workers.fitting.forms import Mixed, Single
from rarecast_workers.fitting.likelihood import Likelihood
from rarecast_workers.fitting.rows import Rows, just_below
from rarecast_workers.fitting.scales import positive

# On each side of a threshold: a few values for each parameter that is fitted there.
FEWEST_IN_A_PART = 10


def check_threshold(rows: Rows, threshold: float) -> None:
    """Raises `InvalidJob` unless it parts the rows, or lies below them all."""
    is_across = (rows.lower < threshold) & (rows.upper > threshold) & (rows.upper < math.inf)
    if is_across.any():
        place = np.argmax(is_across)
        interval = f"{rows.lower[place]:g} to {rows.upper[place]:g}"
        raise InvalidJob.at("threshold", f"is inside the interval {interval}; put it at an end")
    above = rows.above(threshold)
    if above.lower.size < FEWEST_IN_A_PART or 0 < rows.size - above.size < FEWEST_IN_A_PART:
        raise InvalidJob.at(
            "threshold",
            f"has {above.size:,} of the {rows.size:,} values above it; leave "
            f"{FEWEST_IN_A_PART} different ones or more on each side, or none below",
        )


def with_ties_below(rows: Rows, threshold: float) -> Rows:
    """The values at the threshold, moved just below it, or both parts would lend them a density."""
    is_tied = rows.is_exact & (rows.lower == threshold) & (rows.deductible < threshold)
    lower, upper = (np.where(is_tied, just_below(end), end) for end in (rows.lower, rows.upper))
    return Rows.of(lower, upper, rows.deductible, rows.counts)


def tail_above(rows: Rows, threshold: float, is_exponential: bool = False) -> Fitted:
    """The generalised Pareto fit to the excesses, whose shape may be held at 0."""
    family = replace(FAMILIES["generalized_pareto"], ends=lambda _: {"loc": threshold})
    if is_exponential:
        held = {"shape": 0.0, "loc": threshold}
        family = replace(family, free={"scale": positive}, ends=lambda _: held)
    fit = fitted(family, Data.of(rows.above(threshold)), "likelihood")
    return replace(fit, read_off=0, has_a_fitted_start=False)


def best_body(rows: Rows, families: list[Family], tail: Fitted) -> Fitted:
    """The best law below the threshold with the tail's weight, in a mixture that holds the tail."""
    threshold = tail.parameters["loc"]
    below = Data.of(rows.where(~rows.passes(threshold)))
    could_be_below = rows.where(rows.deductible < threshold)
    passes = could_be_below.passes(threshold)
    censored = Rows.of(
        np.where(passes, threshold, could_be_below.lower),
        np.where(passes, math.inf, could_be_below.upper),
        could_be_below.deductible,
        could_be_below.counts,
    )
    held_tail = Single(FAMILIES["generalized_pareto"], {}, tail.parameters)
    bodies = []
    for family in families:
        with suppress(CannotFit), as_cannot_fit():
            bodies.append(_body(family, below, censored, held_tail))
    if not bodies:
        message = "no family fits the values below it; raise it, or ask for more `families`"
        raise InvalidJob.at("threshold", message)
    return min(bodies, key=score)


def _body(family: Family, below: Data, censored: Rows, tail: Single) -> Fitted:
    need(not family.is_count and not family.extra and below.values.size > 1, "it is no body")
    # The values are those below the threshold, and the rows show that they were cut there.
    family.require(replace(below, rows=censored))
    cut = (below.low if below.low > -math.inf else None, tail.held["loc"])
    body = replace(Single.of(family, below), truncate=cut)
    form = Mixed(body, tail)
    log_odds = math.log((censored.size - below.size) / below.size)
    maximum = Likelihood(form, censored).maximum_from(np.append(start_of(body, below), log_odds))
    if not maximum:
        raise CannotFit("its likelihood has no maximum")
    axes = axes_of(maximum.covariance_root)
    read_off = ends_read_off(body, below)
    fit = Fitted(form, censored, maximum.point, axes, True, read_off, bool(read_off))
    refuse_a_spike(fit)
    return fit


def spliced(body: Fitted, tail: Fitted, rows: Rows) -> Fitted:
    """The whole law, with the parameters of both parts free."""
    assert isinstance(body.form, Mixed)
    point, axes = np.append(body.point, tail.point), linalg.block_diag(body.axes, tail.axes)
    return Fitted(Mixed(body.form.first, tail.form), rows, point, axes, True, body.read_off)
