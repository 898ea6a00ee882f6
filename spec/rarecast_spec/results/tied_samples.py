"""Draws of a model, with what their picture must know of it."""

from pydantic import Field

from rarecast_spec.results.outlines import Tie
from rarecast_spec.results.records import Samples


class TiedSamples(Samples):
    """Its JSON is that of any `Samples`."""

    ties: list[Tie] = Field([], exclude=True)
