"""What every univariate law takes, and what those share that may be given by their moments."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from rarecast_spec import limits
from rarecast_spec.catalogue.entries import RandomSpec, Requirement
from rarecast_spec.formula.graph import SCALAR, Node, Shape, Vector
from rarecast_spec.parsing.fields import Domain, is_constant, number_read_by, whole_numbers
from rarecast_spec.parsing.varying import PositiveParameter, RealParameter, itemwise

if TYPE_CHECKING:
    from rarecast_spec.catalogue.builder import EntryBuilder

_END = Domain("a number", -math.inf, math.inf)
_End = Annotated[float, itemwise(_END)]
_SIZES = whole_numbers(1, limits.DIMENSIONS)


def _open_ends(ends: Any) -> Any:
    """The ends of `truncate`, with null for an infinite one, since JSON has no infinity."""
    low, high = ends
    return None if low == -math.inf else low, None if high == math.inf else high


def _two_ends(ends: Any) -> Any:
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise ValueError("must be [low, high], with null for an open end")
    return ends


def _read_size(value: Any) -> int | float | str:
    return value if isinstance(value, str) and not is_constant(value) else _SIZES.read(value)


class Distribution(RandomSpec):
    """A univariate law; its other parameters describe it before `truncate` cuts it."""

    type: str
    size: Annotated[int | str, number_read_by(_read_size, "integer")] | None = None
    """Makes it a vector of this many independent copies. It may name a random count, such as a
    number of claims."""
    truncate: (
        Annotated[
            tuple[_End | None, _End | None], BeforeValidator(_two_ends), AfterValidator(_open_ends)
        ]
        | None
    ) = None
    """[low, high], with null for an open end: the law given that its value lies there, ends
    included. It is no cap, for which use `min`. The other parameters describe the uncut law."""

    @property
    def value_shape(self) -> Shape:
        """Its shape, if no parameter varies and its `size` is not random."""
        return Vector(self.size) if isinstance(self.size, int) else SCALAR

    @property
    def cut(self) -> tuple[Any, Any]:
        """The ends of `truncate`, infinite where they are open."""
        low, high = self.truncate or (None, None)
        return -math.inf if low is None else low, math.inf if high is None else high

    def requirements(self) -> Iterator[Requirement]:
        low, high = self.cut
        is_in_order = (low <= high) & (low < math.inf) & (high > -math.inf)
        message = "must be [low, high] in that order, not [{:g}, {:g}]"
        yield Requirement("truncate", is_in_order, message, (low, high))

    def formulas_read(self) -> list[str]:
        return [*super().formulas_read(), *([self.size] if isinstance(self.size, str) else [])]

    def node(self, builder: "EntryBuilder") -> Node:
        return builder.variable(self)


BY_MOMENTS = (("mean", "sd"), ("mean", "cov"))


class WithMoments(Distribution):
    """A law that may be given by its `mean`, with its `sd` or with `cov`, which is sd / |mean|."""

    mean: RealParameter | None = None
    """The mean of the variable. Give it with `sd` or `cov`, in place of the law's own
    parameters."""
    sd: PositiveParameter | None = None
    """The standard deviation, in the variable's units, and not the variance. Give it or `cov`, with
    `mean`."""
    cov: PositiveParameter | None = None
    """The coefficient of variation, sd / |mean|, so that 0.1 is 10%. It is not a covariance. Give
    it with `mean`, in place of `sd`."""

    @property
    def moments(self) -> tuple[Any, Any]:
        """The mean and the sd, if it is given by them."""
        mean: Any = self.mean
        return mean, self.sd if self.cov is None else self.cov * abs(mean)

    @property
    def spread_field(self) -> str:
        """The field that gives its sd."""
        return "sd" if self.cov is None else "cov"

    def requirements(self) -> Iterator[Requirement]:
        yield from super().requirements()
        if self.cov is not None:
            message = "must not be 0 with `cov`, which is sd over mean; give it, or give `sd`"
            yield Requirement("mean", self.mean != 0, message)
