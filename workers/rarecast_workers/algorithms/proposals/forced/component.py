"""One way to draw a model's noise: under a tilt, with some causes forced to occur."""

from dataclasses import dataclass, replace

from rarecast_workers.algorithms.proposals.forced.diagram import Diagram
from rarecast_workers.algorithms.proposals.forced.draws import Draws, Model
from rarecast_workers.algorithms.proposals.forced.forcing import Forcing, Picks
from rarecast_workers.algorithms.proposals.forced.random_item import RandomItem
from rarecast_workers.algorithms.proposals.forced.tilt import NoiseSpace, Tilt
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.streams import Stream

# The special functions of a pick take as long as reading this many numbers.
_NUMBERS_A_PICK = 15


@dataclass(frozen=True)
class Component:
    """A tilt, forcings of separate inputs, and logic that is made to hold on yet other rows."""

    tilt: Tilt
    forcings: tuple[Forcing, ...] = ()
    diagram: Diagram | None = None
    """The tilt is 0 on its rows."""
    item: RandomItem | None = None
    """It is of vectors that nothing else forces."""

    @property
    def numbers_weighed(self) -> int:
        """About how many of a sample's numbers its density reads besides the tilt's, for costs."""
        of_the_item = self.item.size * len(self.item.first_rows) if self.item else 0
        of_logic = self.diagram.cuts.size if self.diagram else 0
        return of_the_item + of_logic + sum(each.rows + _NUMBERS_A_PICK for each in self.forcings)

    @property
    def rows_with_a_cliff(self) -> list[int]:
        """The first rows of the inputs that it draws only past an edge. -1 stands for a list."""
        cliffs = [each for each in self.forcings if each.depth > 0 and not each.ramp]
        of_logic = self.diagram.rows.tolist() if self.diagram else []
        return [*(each.first if each.rows else -1 for each in cliffs), *of_logic]

    def draw_tilted(
        self, space: NoiseSpace, stream: Stream, lanes: int, model: Model | None = None
    ) -> Draws:
        """The first half of a draw, which has room for what `force` puts in."""
        extra_points = [0] * space.expected_counts.size
        for forcing in self.forcings:
            if not forcing.rows:
                extra_points[forcing.first] = forcing.picks
        return replace(space.draw(self.tilt, extra_points, stream, lanes), model=model)

    def force(self, draws: Draws, stream: Stream) -> list[Picks]:
        """The second half, in place."""
        if self.diagram:
            self.diagram.make_hold(draws.normals, stream)
        if self.item:
            self.item.apply(draws.normals, stream)
        # One that looks ahead reads earlier rows alone, and those must be final by then.
        in_order = sorted(self.forcings, key=lambda each: each.first if each.looks_ahead else -1)
        picks = {forcing: forcing.apply(draws, stream) for forcing in in_order}
        return [picks[forcing] for forcing in self.forcings]

    def log_forcing_ratios(self, draws: Draws, space: NoiseSpace) -> Floats | float:
        """Its log density ratio to its own tilt."""
        total = self.diagram.log_density_ratios(draws.normals) if self.diagram else 0.0
        if self.item:
            total = total + self.item.log_density_ratios(draws.normals, self.tilt)
        for forcing in self.forcings:
            total = total + forcing.log_density_ratios(draws, self.tilt, space)
        return total

    def log_weights(self, draws: Draws, space: NoiseSpace) -> Floats:
        """The log likelihood ratios of draws of its own, were it the only component."""
        slopes, curvatures, constant, of_a_row = space.log_density_ratio(self.tilt)
        of_the_tilt = slopes @ draws.sums() + constant
        if draws.unread is not None:
            of_the_tilt -= of_a_row @ draws.unread
        if curvatures.any():
            of_the_tilt += curvatures @ draws.squares()
        return -(of_the_tilt + self.log_forcing_ratios(draws, space))
