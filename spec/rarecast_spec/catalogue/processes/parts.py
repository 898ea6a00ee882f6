"""The sources of which a path with drawn parameters is a formula. No job can name them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

from rarecast_spec.catalogue.entries import RandomSpec
from rarecast_spec.formula.graph import Node, Paths

if TYPE_CHECKING:
    from rarecast_spec.catalogue.builder import EntryBuilder


class GaussianNoise(RandomSpec):
    """The solution of dX = -speed X dt + dB from 0.

    Its arguments are each component's speed and then, unless it is constant, B's covariance by row.
    """

    times: tuple[float, ...]
    dimensions: int
    covariance: list[list[float]] | None
    construction: str
    is_pinned: bool


class StepExtremes(RandomSpec):
    """The greatest (`side` 1) or least (-1) value of a Brownian path within each step of its grid.

    Its arguments are the path, its start and its volatility. If it `is_conditional`, the next is
    the extremes on the other side.
    """

    times: tuple[float, ...]
    side: float
    is_conditional: bool


class LevyPart(RandomSpec):
    """A Lévy process whose own parameters are 1, or 0 for a Brownian drift, on a clock.

    Its arguments are the clock's path, and then the varying parameters of `jumps`.
    """

    kind: Literal["brownian", "gamma", "inverse_gaussian", "compound_poisson"]
    construction: str
    jumps: Any = None


class FormulaInTime(RandomSpec):
    """A local formula at each time. Its `variables` are `t`, and a given for each argument."""

    times: tuple[float, ...]
    formula: Any
    variables: tuple[Any, ...]


class Components(RandomSpec):
    """A path in several dimensions, whose components are its arguments."""


def stacked(builder: "EntryBuilder", paths: Sequence[Node], shape: Paths, decimals: Any) -> Node:
    """The path that has these components."""
    return builder.source(Components(), paths, shape, decimals, "components")
