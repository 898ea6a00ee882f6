"""A user's values and what is said of each, checked and turned into `Rows`."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rarecast_spec import limits
from rarecast_spec.errors import InvalidJob
from rarecast_spec.results.fit_settings import BY_ROW, FitRequest, FitSettings
from rarecast_workers.fitting.rows import Rows
from rarecast_workers.numerics.compiled import Flags, Floats

# Squares of the values, which a variance needs, must not overflow.
_LARGEST_VALUE = 1e150


@dataclass(frozen=True)
class Sample:
    """The columns of a `FitRequest` as arrays, with NaN for an empty cell."""

    values: Floats
    censored: Floats | None = None
    observed: Floats | None = None
    upper: Floats | None = None
    limit: Floats | float | None = None
    deductible: Floats | float | None = None

    @classmethod
    def of(cls, request: FitRequest) -> "Sample":
        given = {name: getattr(request, name) for name in ("values", *BY_ROW)}
        return cls(**{name: _array_of(column) for name, column in given.items()})  # type: ignore[arg-type]

    @property
    def given(self) -> list[str]:
        """The names of its columns and cuts, beside the values."""
        return [name for name in BY_ROW if getattr(self, name) is not None]

    @property
    def has_flags(self) -> bool:
        return self.censored is not None or self.observed is not None

    @property
    def is_censored_by_row(self) -> bool:
        return self.has_flags or self.upper is not None

    @property
    def is_cut_alike(self) -> bool:
        """Whether one deductible and one limit, at most, hold for every row."""
        return not any(np.ndim(getattr(self, name)) for name in self.given)


def _array_of(column: list[float | None] | float | None) -> Floats | float | None:
    return np.array(column, dtype=float) if isinstance(column, list) else column


def rows_of(sample: Sample, settings: FitSettings) -> Rows:
    """The rows that hold an observation. Raises `InvalidJob`, which names the first bad item."""
    _check_sizes(sample, settings)
    _check_order(sample, settings)
    lower, upper = _ends(sample)
    if settings.negate:
        lower, upper = 0.0 - upper, 0.0 - lower
    deductible = _each_row(sample.deductible, lower.size, -math.inf)
    limit = _each_row(sample.limit, lower.size, math.inf)
    _refuse("limit", limit <= deductible, "must be above the row's deductible")
    _refuse_unrecordable(
        lower, upper, deductible, is_by_row=isinstance(sample.deductible, np.ndarray)
    )
    upper = np.where(lower >= limit, math.inf, upper)
    lower = np.clip(lower, deductible, limit)
    is_there = ~np.isnan(lower)
    return Rows.of(lower[is_there], upper[is_there], deductible[is_there])


def _check_sizes(sample: Sample, settings: FitSettings) -> None:
    size = sample.values.size
    if size > limits.FITTED_VALUES:
        raise InvalidJob.at("values", f"are more than {limits.FITTED_VALUES:,}; take a sample")
    filled = int(np.sum(~np.isnan(sample.values)))
    if filled * (settings.bootstrap or 0) > limits.RESAMPLED_VALUES:
        most = limits.RESAMPLED_VALUES // filled
        raise InvalidJob.at("bootstrap", f"is at most {most:,} for {filled:,} values")
    if np.any(np.abs(sample.values) >= _LARGEST_VALUE):
        raise InvalidJob.at("values", "must be finite, and below 1e150; remove or rescale them")
    for name in sample.given:
        column = getattr(sample, name)
        if np.ndim(column) and len(column) != size:
            message = f"has {len(column):,} items for {size:,} values; give one for each"
            raise InvalidJob.at(name, message)
        is_huge = np.isfinite(column) & (np.abs(column) >= _LARGEST_VALUE)
        if np.ndim(column):
            _refuse(name, is_huge, "must be below 1e150; leave it empty for none")


def _check_order(sample: Sample, settings: FitSettings) -> None:
    """Refuses settings that do not go together."""
    if sample.censored is not None and sample.observed is not None:
        raise InvalidJob.at("observed", "is the opposite of `censored`; give one of the two")
    if sample.given and settings.method == "moments":
        message = f"`moments` cannot allow for `{sample.given[0]}`; use `likelihood`"
        raise InvalidJob.at("method", message)
    cuts = {"deductible": sample.deductible, "threshold": settings.threshold, "limit": sample.limit}
    given = [(name, cut) for name, cut in cuts.items() if cut is not None and not np.ndim(cut)]
    for (low, below), (high, above) in pairwise(given):
        if below >= above:
            raise InvalidJob.at(high, f"must be above the {low} ({below:g})")


def _ends(sample: Sample) -> tuple[Floats, Floats]:
    """Where each value lies. Both ends are NaN in a row that says nothing."""
    values = sample.values
    is_open = _is_a_lower_bound(sample)
    if sample.upper is None:
        lower, upper = values, values
    else:
        _refuse("upper", sample.upper < values, "is below the row's value, which is its lower end")
        _refuse("upper", sample.upper == -math.inf, "must be finite, or empty for an open end")
        has_upper = np.isfinite(sample.upper)
        lower = np.where(np.isnan(values) & has_upper, -math.inf, values)
        # As in R, an empty end is open, unless a flag says that the value is exact.
        upper = np.where(
            np.isnan(sample.upper), values if sample.has_flags else math.inf, sample.upper
        )
        is_open = is_open & (upper <= values)
    upper = np.where(is_open, math.inf, upper)
    return lower, np.where(np.isnan(lower), math.nan, upper)


def _is_a_lower_bound(sample: Sample) -> Flags:
    for name, flags, mark in (("censored", sample.censored, 1), ("observed", sample.observed, 0)):
        if flags is not None:
            is_wrong = ~np.isin(flags, (0, 1)) & ~np.isnan(sample.values)
            meaning = (
                f"{mark} where the value is only a lower bound, and {1 - mark} where it is exact"
            )
            _refuse(name, is_wrong, f"must be {meaning}")
            return flags == mark
    return np.zeros(sample.values.size, dtype=bool)


def _each_row(cut: Floats | float | None, size: int, none: float) -> Floats:
    cuts = np.broadcast_to(none if cut is None else cut, size)
    return np.where(np.isnan(cuts), none, cuts)


def _refuse_unrecordable(lower: Floats, upper: Floats, deductible: Floats, is_by_row: bool) -> None:
    is_below = (upper < deductible) | ((upper == deductible) & (lower < upper))
    if not is_below.any():
        return
    first = int(np.argmax(is_below))
    raise InvalidJob.at(
        f"deductible[{first}]" if is_by_row else "deductible",
        f"is above {is_below.sum():,} of the values, such as {upper[first]:g}; the values must be "
        "whole losses, so add the deductible to payments",
    )


def _refuse(name: str, is_wrong: Flags, message: str) -> None:
    if is_wrong.any():
        raise InvalidJob.at(f"{name}[{np.argmax(is_wrong)}]", message)
