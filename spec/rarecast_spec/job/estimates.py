"""What a job asks about its model."""

from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool, StrictStr, TypeAdapter

from rarecast_spec import limits
from rarecast_spec.errors import excerpt
from rarecast_spec.parsing.base import Spec, fault
from rarecast_spec.parsing.fields import Formula, Fraction, Real, number, number_or_list, one_of

# Below this, a quantile's grid of smaller tails and their weights would underflow.
_LEAST_TAIL = 1e-280

Name = Annotated[StrictStr, Field(min_length=1, max_length=limits.NAME_LENGTH)]
_Fractions = Annotated[float | list[float], number_or_list(Fraction)]
_Period = Annotated[float, number("greater than 1", lambda x: x > 1)]
_FORMULA: TypeAdapter[str] = TypeAdapter(Formula)
_PARTS: TypeAdapter[dict[str, str]] = TypeAdapter(
    Annotated[dict[Name, Formula], Field(min_length=1, max_length=limits.MODEL_ENTRIES)]
)
_NAMES: TypeAdapter[list[str]] = TypeAdapter(
    Annotated[list[StrictStr], Field(min_length=1, max_length=limits.MODEL_ENTRIES)]
)


def _read_contributions(value: Any) -> str | dict[str, str]:
    if not isinstance(value, str | dict):
        raise ValueError(f"must be a vector's formula, or names and formulas, not {excerpt(value)}")
    return (_FORMULA if isinstance(value, str) else _PARTS).validate_python(value)


def _read_sensitivities(value: Any) -> str | list[str]:
    if isinstance(value, list | tuple):
        return _NAMES.validate_python(value)
    if not (isinstance(value, str) and value == "all"):
        raise ValueError(f"must be `all` or a list such as [load.sd], not {excerpt(value)}")
    return value


class Estimate(Spec):
    """A probability, a mean, a measure of a tail, or a curve of probabilities."""

    forms = (
        ("probability",),
        ("mean",),
        ("quantile",),
        ("expected_shortfall",),
        ("cdf",),
        ("survival",),
    )
    probability: Formula | None = None
    """An event whose probability is wanted, such as `load > strength`."""
    mean: Formula | None = None
    """A formula whose expected value is wanted. A vector gives that of each item."""
    quantile: Formula | None = None
    """A formula whose quantile (value at risk, return level) is wanted; give `level` too."""
    expected_shortfall: Formula | None = None
    """A formula whose mean beyond its quantile (TVaR, CVaR) is wanted; give `level` too."""
    cdf: Formula | None = None
    """A formula X for which P(X <= x) is wanted at each x of `at`."""
    survival: Formula | None = None
    """A formula X for which P(X > x), its exceedance curve, is wanted at each x of `at`."""
    given: Formula | None = None
    """An event on which the answer is conditional."""
    level: _Fractions | None = None
    """The probability of not exceeding the quantile, such as 0.995 or 99.5%, or a list of them."""
    tail: _Fractions | None = None
    """In place of `level`, the probability of exceeding the quantile, such as 1e-9, or a list."""
    return_period: Annotated[float | list[float], number_or_list(_Period)] | None = None
    """In place of `level`, T for the quantile that is exceeded once in T times, or a list."""
    side: Literal["upper", "lower"] | None = None
    """Which tail a shortfall averages: `upper`, the default, for losses, or `lower` for gains."""
    at: Annotated[list[Real], Field(min_length=1, max_length=limits.POINTS)] | None = None
    """The values at which a `cdf` or a `survival` curve is wanted."""
    contributions: Annotated[str | dict[str, str], one_of(_read_contributions)] | None = None
    """A vector, or names and formulas, that add up to a shortfall's loss, each for its share."""
    sensitivities: Annotated[Literal["all"] | list[str], one_of(_read_sensitivities)] | None = None
    """`all`, or a list such as [load.sd]: the parameters in which to differentiate the answer."""
    design_points: StrictBool | None = None
    """Whether to report the likeliest point of each region of the event, as FORM does."""

    @property
    def kind(self) -> str:
        return next(form[0] for form in self.forms if getattr(self, form[0]) is not None)

    @property
    def formula(self) -> str:
        return getattr(self, self.kind)

    @property
    def points_field(self) -> str | None:
        """The field that says where on the distribution it is asked, if one does."""
        return next((name for name in (*_LEVELS, "at") if getattr(self, name) is not None), None)

    @property
    def points(self) -> list[float] | None:
        """What that field lists, if it is a list."""
        given = getattr(self, self.points_field) if self.points_field else None
        return given if isinstance(given, list) else None

    def check(self) -> None:
        for field, kinds in _TAKEN_BY.items():
            if getattr(self, field) is not None and self.kind not in kinds:
                names = " and ".join(f"`{kind}`" for kind in kinds)
                raise fault(field, f"applies to {names} only; remove it")
        if self.kind in _TAKEN_BY["level"]:
            self._check_levels()
        if self.kind in _TAKEN_BY["at"] and self.at is None:
            raise fault("at", "is required; list the points of the curve")
        if self.design_points and self.given:
            raise fault("design_points", "are of an event alone; join `given` to it with `and`")

    def _check_levels(self) -> None:
        given = [name for name in _LEVELS if getattr(self, name) is not None]
        if len(given) != 1:
            raise fault("level", "give either `level`, or `tail` for 1 - level, or `return_period`")
        (field,) = given
        if self.side == "lower" and field != "level":
            raise fault(field, "is of the upper side; with `side: lower`, give `level`")
        values = self.points or [getattr(self, field)]
        if len(values) > limits.POINTS:
            raise fault(field, f"has {len(values):,} items; list {limits.POINTS:,} at most")
        if field == "return_period" and max(values) > 1 / _LEAST_TAIL:
            raise fault(field, f"must be {1 / _LEAST_TAIL:g} or less")
        if min(values) < _LEAST_TAIL:
            raise fault(field, f"must be {_LEAST_TAIL:g} or more")


_LEVELS = ("level", "tail", "return_period")
_TAKEN_BY = {
    **dict.fromkeys(_LEVELS, ("quantile", "expected_shortfall")),
    "at": ("cdf", "survival"),
    "side": ("expected_shortfall",),
    "contributions": ("expected_shortfall",),
    "design_points": ("probability",),
}
