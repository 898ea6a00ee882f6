"""What a fit to data is asked."""

from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool, StrictStr, TypeAdapter

from rarecast_spec import limits
from rarecast_spec.parsing.base import Spec, fault
from rarecast_spec.parsing.fields import Positive, Real, one_of, whole

BY_ROW = ("deductible", "limit", "censored", "observed", "upper")
"""The settings that may say something of each value."""

# Past this, a level's chance is too near the least double for its interval to be found.
_LONGEST_PERIOD = 1e100


class FitSettings(Spec):
    """How to fit. A year holds `per_year` values, and `return_periods` are in years."""

    families: Annotated[list[StrictStr], Field(min_length=1, max_length=100)] | None = None
    method: Literal["likelihood", "moments"] = "likelihood"
    negate: StrictBool = False
    threshold: Real | None = None
    return_periods: Annotated[list[Positive], Field(max_length=limits.RETURN_PERIODS)] | None = None
    per_year: Positive = 1.0
    bootstrap: Annotated[int, whole(0, limits.RESAMPLES)] | None = None
    seed: Annotated[int, whole(0)] = 0

    def check(self) -> None:
        for place, period in enumerate(self.return_periods or ()):
            if not 1 < period * self.per_year < _LONGEST_PERIOD:
                message = "must hold more than one value, and fewer than 1e100; check `per_year`"
                raise fault(f"return_periods[{place}]", message)
        for name in ("threshold", "return_periods"):
            if self.method == "moments" and getattr(self, name) not in (None, []):
                raise fault("method", f"`moments` cannot allow for `{name}`; use `likelihood`")


_Number = Annotated[float, Field(strict=True)]
_Column = Annotated[list[_Number | None], Field(fail_fast=True)]
_Flags = Annotated[list[_Number | StrictBool | None], Field(fail_fast=True)]
_COLUMN: TypeAdapter[Any] = TypeAdapter(_Column)
_ONE: TypeAdapter[Any] = TypeAdapter(Real)


def _read_cut(cut: Any) -> Any:
    return (_COLUMN if isinstance(cut, list) else _ONE).validate_python(cut)


_Cut = Annotated[Real | _Column, one_of(_read_cut)]


class FitRequest(FitSettings):
    """Data, and how to fit it. A null is an empty cell, and each list has an item for each value.

    A value below its `deductible` would not have been recorded. It is only a lower bound from its
    `limit` on, where `censored` is 1, or where `observed` is 0. It may lie anywhere up to `upper`.
    """

    values: _Column
    deductible: _Cut | None = None
    limit: _Cut | None = None
    censored: _Flags | None = None
    observed: _Flags | None = None
    upper: _Column | None = None
