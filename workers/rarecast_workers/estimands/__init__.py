"""The kinds of question. Each says what samples should seek, and how they become its estimate.

A method asks an `Estimand` for what it needs and never for its kind, so a new kind is served by
every method that can give it weighted samples of its outputs.
"""

from rarecast_workers.estimands.estimand import Estimand, ImportanceFunction
from rarecast_workers.estimands.kinds import estimand_for
from rarecast_workers.estimands.quantities import Quantity
from rarecast_workers.estimands.statistic import Accumulator, SamplingDesign, Statistic

__all__ = [
    "Accumulator",
    "Estimand",
    "ImportanceFunction",
    "Quantity",
    "SamplingDesign",
    "Statistic",
    "estimand_for",
]
