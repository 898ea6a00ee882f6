"""The data beside its fits. matplotlib loads on first use."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from rarecast_spec.results.fit_settings import FitSettings
from rarecast_spec.results.fits import Fit
from rarecast_workers.fitting.sample import Sample

if TYPE_CHECKING:
    from rarecast_spec.display.plots.picture import Picture


@dataclass(frozen=True)
class Painter:
    """Draws fits. It holds plain data and fits again, so that a report can still be pickled."""

    sample: Sample
    settings: FitSettings
    column: str | None = None

    def __call__(self, fits: Sequence[Fit]) -> "Picture":
        from rarecast_workers.fitting.plots.picture import picture_of

        return picture_of(self.sample, self.settings, fits, self.column)
