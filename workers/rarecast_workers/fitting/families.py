"""The table of families that can be fitted: each one's parameters, support and estimators."""

from typing import Any

from rarecast_workers.fitting import moments, starts
from rarecast_workers.fitting.data import Data
from rarecast_workers.fitting.family import Family, Rule, need
from rarecast_workers.fitting.scales import (
    ScaleOf,
    above,
    above_by_a_factor,
    below,
    below_by_a_factor,
    location,
    plain,
    positive,
    probability,
)


def _above_0(data: Data) -> None:
    need(data.least > 0, f"it takes values above 0, and the least is {data.least:g}")


def _not_negative(data: Data) -> None:
    need(data.least >= 0, f"it takes no value below 0, and the least is {data.least:g}")


def _between_0_and_1(data: Data) -> None:
    need(data.least > 0 and data.most < 1, "it takes values between 0 and 1")


def _both_signs(data: Data) -> None:
    need(data.least < 0 < data.most, "it needs values on both sides of 0")


def _uncut(data: Data) -> None:
    need(
        data.is_complete,
        "its ends cannot be told from data that is cut off, censored or coarsely rounded",
    )


def _uncut_and_above_0(data: Data) -> None:
    _above_0(data)
    _uncut(data)


def _counts(data: Data) -> None:
    need(data.are_counts, "it takes whole numbers from 0")


def _zeros_and_ones(data: Data) -> None:
    is_binary = data.values.tolist() == [0, 1]
    need(is_binary and data.is_complete, "it takes the values 0 and 1, with none cut")


def _binomial_ends(data: Data) -> dict[str, float]:
    _uncut(data)
    return {"n": starts.binomial_trials(data)}


def _with_moments_as_maximum(
    type: str, free: dict[str, ScaleOf], rule: Rule, **more: Any
) -> Family:
    return Family(type, free, start=rule, moments=rule, has_closed_form=True, **more)


_SHAPE_AND_SCALE = {"shape": positive, "scale": positive}
_LOC_AND_SCALE = {"loc": location, "scale": positive}
_THREE_POINTS = {"low": below, "mode": location, "high": above}

_ALL = [
    _with_moments_as_maximum("normal", {"mean": location, "sd": positive}, moments.normal),
    Family(
        "lognormal",
        {"log_mean": plain, "log_sd": positive},
        start=starts.lognormal,
        moments=moments.lognormal,
        has_closed_form=True,
        require=_above_0,
        tends_to="a `pareto`",
    ),
    _with_moments_as_maximum(
        "exponential", {"rate": positive}, moments.exponential, require=_not_negative
    ),
    Family(
        "gamma",
        _SHAPE_AND_SCALE,
        start=starts.gamma,
        moments=moments.gamma,
        require=_above_0,
        tends_to="a shape of 0 or a `normal`",
    ),
    Family(
        "weibull",
        _SHAPE_AND_SCALE,
        start=starts.weibull,
        moments=moments.weibull,
        require=_above_0,
        tends_to="a `pareto`",
    ),
    Family(
        "weibull",
        {**_SHAPE_AND_SCALE, "loc": below},
        start=starts.weibull_with_loc,
        least_shape=1,
        tends_to="a spike at the least value, or a `loc` far below it",
        extra="loc",
    ),
    Family("gumbel", _LOC_AND_SCALE, moments=moments.gumbel, tends_to="an `exponential`"),
    Family(
        "gev",
        {"shape": plain, **_LOC_AND_SCALE},
        start=starts.gev,
        moments=moments.gev,
        tends_to="a law that ends at the largest value, or a spike at the least",
    ),
    Family(
        "loglogistic",
        _SHAPE_AND_SCALE,
        start=starts.loglogistic,
        moments=moments.loglogistic,
        require=_above_0,
        tends_to="a `pareto`",
    ),
    Family(
        "pareto",
        {"shape": positive},
        start=starts.pareto,
        moments=moments.pareto,
        has_closed_form=True,
        ends=lambda data: {"scale": starts.pareto_scale(data)},
        require=_above_0,
    ),
    Family(
        "lomax",
        _SHAPE_AND_SCALE,
        start=starts.lomax,
        moments=moments.lomax,
        require=_not_negative,
        tends_to="an `exponential` or a `pareto`",
    ),
    Family(
        "generalized_pareto",
        {"shape": plain, "scale": positive},
        start=starts.generalized_pareto,
        moments=moments.generalized_pareto,
        ends=lambda data: {"loc": starts.lower_end(data)},
        tends_to="a law that ends at the largest value, or a spike at the least",
    ),
    Family(
        "student_t",
        {"df": positive, **_LOC_AND_SCALE},
        start=starts.student_t,
        moments=moments.student_t,
        tends_to="a `normal`, or a spike at a tied value",
    ),
    Family("cauchy", _LOC_AND_SCALE, start=starts.cauchy, tends_to="a spike at a tied value"),
    Family(
        "half_cauchy",
        {"scale": positive},
        start=starts.half_cauchy,
        ends=lambda data: {"loc": starts.lower_end(data)},
    ),
    Family(
        "inverse_gaussian",
        {"mean": positive, "shape": positive},
        start=starts.inverse_gaussian,
        moments=moments.inverse_gaussian,
        has_closed_form=True,
        require=_above_0,
    ),
    Family("beta", {"a": positive, "b": positive}, moments=moments.beta, require=_between_0_and_1),
    _with_moments_as_maximum(
        "double_exponential",
        {"p_up": probability, "rate_up": positive, "rate_down": positive},
        moments.double_exponential,
        require=_both_signs,
    ),
    Family(
        "uniform",
        {"low": below, "high": above},
        start=starts.extremes,
        moments=moments.uniform,
        has_closed_form=True,
        require=_uncut,
        is_smooth=False,
    ),
    Family(
        "loguniform",
        {"low": below_by_a_factor, "high": above_by_a_factor},
        start=starts.extremes,
        has_closed_form=True,
        require=_uncut_and_above_0,
        is_smooth=False,
    ),
    Family(
        "triangular",
        _THREE_POINTS,
        start=starts.triangular,
        moments=moments.triangular,
        require=_uncut,
        is_smooth=False,
    ),
    Family(
        "pert",
        _THREE_POINTS,
        start=starts.pert,
        require=_uncut,
        tends_to="a law whose mode is at an end",
    ),
    _with_moments_as_maximum(
        "poisson", {"mean": positive}, moments.poisson, require=_counts, is_count=True
    ),
    Family(
        "negative_binomial",
        {"n": positive, "p": probability},
        start=starts.negative_binomial,
        moments=moments.negative_binomial,
        require=_counts,
        tends_to="a `poisson`",
        is_count=True,
    ),
    Family(
        "binomial",
        {"p": probability},
        start=starts.binomial,
        moments=moments.binomial,
        has_closed_form=True,
        ends=_binomial_ends,
        require=_counts,
        is_count=True,
    ),
    _with_moments_as_maximum(
        "bernoulli", {"p": probability}, moments.bernoulli, require=_zeros_and_ones, is_count=True
    ),
]
FAMILIES = {family.name: family for family in _ALL}
