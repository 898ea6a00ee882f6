"""What the fitter must know of a family of laws."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from rarecast_workers.fitting.data import Data
from rarecast_workers.fitting.scales import ScaleOf

Parameters = dict[str, float]
Rule = Callable[[Data], Parameters]
"""A formula for some parameters from the data."""


class CannotFit(Exception):
    """A family's failure to fit, whose message is the reason that the user sees."""


@dataclass(frozen=True)
class Family:
    """How to fit one `type` of the job format's distributions."""

    type: str
    free: Mapping[str, ScaleOf]
    """The parameters that a search moves, each with its scale. That of the tail comes first."""
    start: Rule | None = None
    """Where a search begins, if not at the moments."""
    moments: Rule | None = None
    """The method of moments, if the family has it."""
    has_closed_form: bool = False
    """Whether `start` is itself the maximum, for data that nothing has cut."""
    ends: Rule = field(default=lambda _: {})
    """Parameters that are read off the data, as at an end of it, and have no Fisher information."""
    require: Callable[[Data], object] = field(default=lambda _: None)
    """A check that raises `CannotFit` for data outside the family's support."""
    least_shape: float = -1.0
    """At this `shape` or below, a density is infinite at an end, and so is the likelihood."""
    tends_to: str = "a simpler law"
    """What the fit tends to when the likelihood has no maximum, in words for the user."""
    is_count: bool = False
    """Whether its likelihood is of masses, and not of densities."""
    is_smooth: bool = True
    """Whether its likelihood has derivatives. If not, a fit has no standard errors."""
    extra: str | None = None
    """A parameter that the type may do without, and that this family fits too."""

    @property
    def name(self) -> str:
        return f"{self.type}_with_{self.extra}" if self.extra else self.type


def need(holds: bool, reason: str) -> None:
    """Raises `CannotFit` unless the condition holds."""
    if not holds:
        raise CannotFit(reason)
