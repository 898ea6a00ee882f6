"""What a fit to data reports."""

import os
import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from pydantic import Field, PrivateAttr

from rarecast_spec.errors import InvalidJob
from rarecast_spec.results.report import Report
from rarecast_spec.results.result import ResultWarning

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rarecast_spec.display.plots.picture import Picture

Painter = Callable[[Sequence["Fit"]], "Picture"]
"""Draws some fits beside their data. The first gets a band about its return levels."""

# More curves could not be told apart.
_FITS_SHOWN = 3


class _Plotted(Report):
    """A report that can be drawn where its data is at hand. The data is no part of its value."""

    _painter: Painter | None = PrivateAttr(None)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def _plot(self, fits: Sequence["Fit"], path: str | os.PathLike[str] | None) -> "Figure":
        if not self._painter:
            raise InvalidJob.at(
                "plot", "needs the data, which JSON lacks; call `rarecast.fit` on it"
            )
        picture = self._painter(fits)
        if path is not None:
            picture.save(path)
        return picture


class GoodnessTest(Report):
    """`p_value` allows for the parameters having been fitted. It is null if `bootstrap` is 0."""

    statistic: float
    p_value: float | None = None


class ReturnLevel(Report):
    """The level that is passed once in `at` years, with its 95% profile-likelihood interval."""

    at: float
    estimate: float
    interval: tuple[float, float]


class Fit(_Plotted):
    """`distribution` is valid in a job's model, and gives no chance to values above `ceiling`.

    `uncertain` is a whole model, whose last entry, `X`, is that law with its parameters drawn from
    their uncertainty. A fit by moments has none. If it `stands_in_for` a law of extremes that has a
    ceiling, then `uncertain` and the intervals are those of that law.
    """

    family: str = ""
    distribution: dict[str, Any]
    std_errors: dict[str, float | None]
    log_likelihood: float
    aic: float
    bic: float
    tests: dict[str, GoodnessTest]
    ceiling: float | None = None
    return_levels: list[ReturnLevel] = Field(default_factory=list)
    uncertain: dict[str, Any] | None = None
    stands_in_for: str | None = None
    warnings: list[ResultWarning]

    def uncertain_as(self, name: str) -> dict[str, Any]:
        """`uncertain` with `name` in place of `X`, so that one model can hold several fits."""
        if self.uncertain is None:
            raise InvalidJob.at("method", "`moments` gives no uncertainty; use `likelihood`")
        return _renamed(self.uncertain, name)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draws it beside the data, and writes that if given a PNG, SVG or PDF file's path."""
        return self._plot([self], path)

    def __str__(self) -> str:
        from rarecast_spec.display.fits import fit_as_text

        return fit_as_text(self)

    def _repr_html_(self) -> str:
        from rarecast_spec.display.fits import fit_as_html

        return fit_as_html(self)


def _renamed(part: Any, name: str) -> Any:
    if isinstance(part, dict):
        return {_renamed(key, name): _renamed(item, name) for key, item in part.items()}
    if isinstance(part, list):
        return [_renamed(item, name) for item in part]
    return re.sub(r"\bX", lambda _: name, part) if isinstance(part, str) else part


class Unfit(Report):
    type: str
    reason: str


class Tail(Report):
    """A generalised Pareto law above `threshold`, and the whole law that ends in it."""

    threshold: float
    n: int
    fit: Fit
    spliced: dict[str, Any]


class Fits(_Plotted):
    """`fits` are best first, by AIC, and `recommended` is the one among them to use for a tail.

    `warnings` are about the data, that fit, and the first.
    """

    n: int
    column: str | None = None
    skipped: int = 0
    censored: int = 0
    zeros: int = 0
    recommended: Fit | None = None
    fits: list[Fit]
    unfit: list[Unfit]
    tail: Tail | None = None
    warnings: list[ResultWarning]
    seed: int

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draws the recommended fit and the best others beside the data, as `Fit.plot` does."""
        others = [fit for fit in self.fits if fit != self.recommended]
        return self._plot([*filter(None, [self.recommended]), *others][:_FITS_SHOWN], path)

    def __str__(self) -> str:
        from rarecast_spec.display.fits import fits_as_text

        return fits_as_text(self)

    def _repr_html_(self) -> str:
        from rarecast_spec.display.fits import fits_as_html

        return fits_as_html(self)


def give_painter(fits: Fits, painter: Painter) -> None:
    """Lets the fits, and each of them, be plotted."""
    for report in (fits, *fits.fits, *([fits.tail.fit] if fits.tail else ())):
        report._painter = painter
