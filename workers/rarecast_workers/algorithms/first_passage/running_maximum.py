"""What an estimand asks of a running maximum, and so how high a path must go to answer it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from rarecast_spec.formula.graph import Node, topological_order
from rarecast_workers.estimands import Estimand
from rarecast_workers.formulas.analysis.affine import Affine, excess_of
from rarecast_workers.formulas.analysis.growth import grows_slowly, turns
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.suitability import Unsuited

# For a mean, a path stops where the maximum's tail has fallen by a further e^-40, or 4e-18.
_LOG_MARGIN_OF_A_MEAN = 40.0
# Times this power of 40, that is still 1e-11, so a formula may grow so fast and no faster.
_MOST_POWER = 4
# A quantile ignores how far beyond it a path ends, so it only needs to lie below the stop.
_LOG_MARGIN_OF_A_QUANTILE = 10.0
# Heights are sums of rounded steps, and one that ties with a turn must not count as past it.
_ROUNDING = 1e-9


class _Crossing(NamedTuple):
    """The height at which a formula takes some value."""

    height: float
    is_upward: bool


@dataclass(frozen=True)
class RunningMaximumQuery:
    """An estimand that reads one path functional, `reader`, which is start + sign x height.

    The height is the running maximum of a path, so it only grows as the path goes on.
    """

    estimand: Estimand
    reader: Node
    start: float
    sign: float

    def values_at(self, heights: Floats) -> Floats:
        """The functional's values at these heights."""
        return self.start + self.sign * heights

    @cached_property
    def target_height(self) -> float | None:
        """The height past which the target event holds, if the event is of that form."""
        event = self.estimand.target_event
        excess = excess_of(event) if event else None
        crossing = self._crossing(excess, 0.0) if excess else None
        return crossing.height if crossing and crossing.is_upward else None

    @property
    def threshold(self) -> float | None:
        """The target height, if the estimand is simply the probability of passing it."""
        return self.target_height if self.estimand.is_event_probability else None

    def last_turn(self, most_power: float = _MOST_POWER) -> float:
        """A height just past the last at which a comparison, `min` or `max` changes sides.

        Raises `Unsuited` unless the formulas grow no faster than `most_power` from there on.
        """
        estimand = self.estimand
        heights = [0.0]
        for node in topological_order(estimand.outputs, [self.reader]):
            if turns(node):
                difference = Affine.of((1, node.args[0]), (-1, node.args[1]))
                heights.append(self._height_at(difference, 0.0))
            elif not (node.is_constant or node is self.reader or grows_slowly(node, most_power)):
                raise Unsuited(f"it cannot bound `{node.op}` of a run that is never finished")
        output = Affine.of((1, estimand.output))
        heights += [self._height_at(output, threshold) for threshold in estimand.thresholds]
        return max(heights) * (1 + _ROUNDING) + _ROUNDING

    def stopping_height(self, decay_rate: float | None) -> float:
        """The height past which the answer does not depend on where a path ends, or hardly.

        P(height > h) falls as exp(-`decay_rate` h). Only a probability can do without that rate.
        """
        estimand = self.estimand
        height = self.last_turn()
        if estimand.traits.is_probability:
            return height
        if not decay_rate:
            raise Unsuited("only at Lundberg's exponent is it known how far a run must go")
        if estimand.tail_probability:
            # The tail of the output is that of the height only if it is affine, which this demands.
            self._height_at(Affine.of((1, estimand.output)), 0.0)
            height = max(height, -math.log(estimand.tail_probability) / decay_rate)
        if estimand.traits.averages_output:
            return height + _LOG_MARGIN_OF_A_MEAN / decay_rate
        return height + _LOG_MARGIN_OF_A_QUANTILE / decay_rate

    def _crossing(self, formula: Affine, value: float) -> _Crossing | None:
        """Where a formula takes this value, if it is affine in the functional."""
        # An item of a vector, such as a queue's last wait, is written as a weight on its row.
        ((node, own),) = Affine.of((1, self.reader)).weights.items()
        weights = formula.weights.get(node)
        if weights is None or len(formula.weights) > 1 or weights[own == 0].any():
            return None
        slope = float(weights @ own)
        height = ((value - formula.constant) / slope - self.start) * self.sign
        return _Crossing(height, is_upward=slope * self.sign > 0)

    def _height_at(self, formula: Affine, value: float) -> float:
        crossing = self._crossing(formula, value)
        if not (crossing and math.isfinite(crossing.height)):
            raise Unsuited("it needs the run's extreme compared with constants")
        return crossing.height
