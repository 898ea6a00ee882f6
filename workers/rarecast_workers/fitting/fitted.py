"""A form at the point that fits some rows, and the fit of one family."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rarecast_workers.distributions import Law
from rarecast_workers.fitting.data import Data
from rarecast_workers.fitting.family import CannotFit, Family, Parameters, need
from rarecast_workers.fitting.forms import Form, Single
from rarecast_workers.fitting.likelihood import HOPELESS, NO_LAW, Likelihood
from rarecast_workers.fitting.rows import Rows
from rarecast_workers.numerics.compiled import Floats

# The delta method's slopes are taken over this share of a standard error.
_DELTA_STEP = 1e-3
# A law of coarsely rounded values may give one of them a density of about 1 a step, but not 3.
_LOG_SPIKE = math.log(3)


@dataclass(frozen=True)
class Fitted:
    """A form, and the point at which it fits some rows."""

    form: Form
    rows: Rows
    point: Floats
    axes: Floats
    """Columns along which the likelihood falls independently, each about a standard error long."""
    has_errors: bool
    """Whether the axes are from the observed Fisher information. If not, they are only units."""
    read_off: int = 0
    """How many more parameters the data chose, which the form holds fixed."""
    has_a_fitted_start: bool = False
    """Whether the law begins at the least value or just below it, where AIC flatters it."""

    @cached_property
    def law(self) -> Law:
        return self.law_at(self.point)

    def law_at(self, point: Floats) -> Law:
        return self.form.law(self.form.values_at(point))

    @property
    def entry(self) -> dict[str, Any]:
        return self.form.entry(self.form.values_at(self.point))

    @property
    def parameters(self) -> Parameters:
        return self.form.named(self.form.values_at(self.point))

    @property
    def likelihood(self) -> Likelihood:
        return Likelihood(self.form, self.rows)

    @cached_property
    def log_likelihood(self) -> float:
        return self.rows.log_likelihood(self.law)

    @property
    def parameter_count(self) -> int:
        return self.point.size + self.read_off

    @property
    def aic(self) -> float:
        return 2 * self.parameter_count - 2 * self.log_likelihood

    @property
    def std_errors(self) -> dict[str, float | None]:
        """By the delta method. Each parameter is a function of one free number."""
        steps = _DELTA_STEP * np.linalg.norm(self.axes, axis=1) * self.has_errors
        above, below = (
            self.form.named(self.form.values_at(self.point + step)) for step in (steps, -steps)
        )
        return {name: abs(above[name] - below[name]) / (2 * _DELTA_STEP) or None for name in above}


@contextmanager
def as_cannot_fit() -> Iterator[None]:
    """Turns a failure of the arithmetic into a reason for the user."""
    try:
        yield
    except NO_LAW:
        raise CannotFit("its parameters are too large or too small to compute with") from None


def fitted(family: Family, data: Data, method: str, near: Parameters | None = None) -> Fitted:
    """The fit by "likelihood" or by "moments". Raises `CannotFit`.

    Given parameters that are `near` the answer, as a bootstrap has, it is quick: it takes any
    optimum, and gives no standard errors.
    """
    need(data.values.size > 1, "it needs two values that differ")
    family.require(data)
    with as_cannot_fit():
        if method == "moments":
            fit = _by_moments(family, data)
        else:
            fit = _by_likelihood(family, data, near)
        is_possible = math.isfinite(fit.log_likelihood)
    need(is_possible, "some of the values are impossible under its best parameters")
    refuse_a_spike(fit)
    return fit


def _by_moments(family: Family, data: Data) -> Fitted:
    if not family.moments:
        raise CannotFit("it has no method of moments; use `likelihood`")
    held = family.moments(data)
    return Fitted(Single(family, {}, held), data.rows, np.empty(0), np.eye(0), False, len(held))


def start_of(form: Single, data: Data) -> Floats:
    """The point at which a search begins."""
    rule = form.family.start or form.family.moments
    assert rule
    return _point_of(form, rule(data))


def _point_of(form: Single, parameters: Parameters) -> Floats:
    return np.array([scale.to_free(parameters[name]) for name, scale in form.free.items()])


def ends_read_off(form: Single, data: Data) -> int:
    """An end of the support that is set at the deductible was given, and not chosen by the data."""
    return sum(value != data.low for value in form.held.values())


def _by_likelihood(family: Family, data: Data, near: Parameters | None) -> Fitted:
    form = Single.of(family, data)
    likelihood = Likelihood(form, data.rows)
    point, maximum = start_of(form, data), None
    if family.has_closed_form and data.is_complete:
        maximum = likelihood.newton(point) if family.is_smooth and not near else None
    elif not family.is_smooth:
        # Nelder-Mead stops at a kink near its start, so a bootstrap starts as the fit did.
        point = likelihood.nelder_mead(point)
    elif near:
        point = likelihood.bfgs(_better_start(likelihood, form, near, point))
    else:
        maximum = likelihood.maximum_from(point)
        if not maximum:
            raise CannotFit(
                "its likelihood has no maximum that could be found; it may tend to "
                + family.tends_to
            )
        point = maximum.point
    axes = axes_of(maximum.covariance_root) if maximum else np.eye(point.size) / data.size**0.5
    read_off = ends_read_off(form, data)
    has_a_fitted_start = bool(read_off or family.extra)
    return Fitted(form, data.rows, point, axes, bool(maximum), read_off, has_a_fitted_start)


def _better_start(likelihood: Likelihood, form: Single, near: Parameters, start: Floats) -> Floats:
    """The point of the parameters, unless they rule out some of the values."""
    try:
        point = _point_of(form, near)
    except ValueError:
        return start
    return point if likelihood.loss(point) < HOPELESS else start


def axes_of(covariance_root: Floats) -> Floats:
    """Cholesky's root, in which only the first axis moves the first parameter: the tail's."""
    triangle = np.linalg.qr(covariance_root.T).R.T
    return triangle * np.sign(np.diag(triangle))


def refuse_a_spike(fit: Fitted) -> None:
    """Refuses a density that has collapsed onto a tie, where its likelihood has no bound.

    Such a density is so high that it would give the gap to the nearest other value a probability
    far above 1.
    """
    exact = fit.rows.exact_values
    if not 1 < exact.lower.size < exact.size:
        return
    gaps = np.diff(exact.lower, prepend=-math.inf, append=math.inf)
    log_densities = fit.law.log_density(exact.lower) - fit.rows.log_recorded(fit.law).max()
    is_spike = log_densities + np.log(np.minimum(gaps[1:], gaps[:-1])) > _LOG_SPIKE
    tied = exact.lower[is_spike & (exact.counts > 1)]
    if tied.size:
        raise CannotFit(f"it collapses into a spike at {tied[0]:g}, which many values share")
