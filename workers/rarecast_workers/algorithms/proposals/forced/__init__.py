"""A proposal that forces some causes to occur, and tilts the rest of a model's noise."""

from rarecast_workers.algorithms.proposals.forced.component import Component
from rarecast_workers.algorithms.proposals.forced.diagram import Cut, Diagram
from rarecast_workers.algorithms.proposals.forced.draws import Draws, GivenDraws
from rarecast_workers.algorithms.proposals.forced.forcing import Forcing, Picks
from rarecast_workers.algorithms.proposals.forced.lookahead import Lookahead
from rarecast_workers.algorithms.proposals.forced.mixture import ForcedMixture
from rarecast_workers.algorithms.proposals.forced.random_item import RandomItem
from rarecast_workers.algorithms.proposals.forced.tilt import NoiseSpace, Tilt

__all__ = [
    "Component",
    "Cut",
    "Diagram",
    "Draws",
    "ForcedMixture",
    "Forcing",
    "GivenDraws",
    "Lookahead",
    "NoiseSpace",
    "Picks",
    "RandomItem",
    "Tilt",
]
