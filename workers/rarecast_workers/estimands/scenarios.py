"""Draws from inside an event, and means given it, from weighted samples."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rarecast_spec.job.labels import labels_of
from rarecast_spec.results.result import Scenarios, Way

DRAWS = 5
"""The draws in a result: enough to show how they vary, and few enough to read."""

MOST_NUMBERS = 10_000
"""The most numbers in one draw, or in the means, so that a result stays small."""

ScenarioKey = tuple[str, str | None]
"""An entry's name, and for a process that is no array the name of one of its functionals."""


@dataclass(frozen=True)
class ScenarioSample:
    """A few draws from inside an event, and the weighted means of the entries over all its hits.

    Each hit has the key log weight - log E, with E exponential. Those with the highest keys are a
    sample by weight without replacement, so two samples merge by keeping the highest of both.
    """

    draws: list[tuple[float, dict[str, Any]]] = field(default_factory=list)
    """Each draw's key and its entries by name, the highest key first."""
    means: dict[ScenarioKey, Any] = field(default_factory=dict)
    weight: float = 0.0
    """The total weight of the hits."""
    likeliest: Way | None = None
    """If it is known, a pilot has drawn whole paths, and later samples add nothing to them."""

    def __add__(self, other: "ScenarioSample") -> "ScenarioSample":
        if self.likeliest or not (self.weight and other.weight):
            return self if self.weight else other
        weight = self.weight + other.weight
        share = other.weight / weight
        with np.errstate(all="ignore"):
            means = {
                key: mean + share * (other.means[key] - mean) for key, mean in self.means.items()
            }
        draws = sorted([*self.draws, *other.draws], key=lambda draw: -draw[0])
        return ScenarioSample(draws[:DRAWS], means, weight)

    @property
    def lowest_key(self) -> float:
        """The key that a new draw must pass to be kept."""
        return self.draws[-1][0] if len(self.draws) == DRAWS else -math.inf

    def as_scenarios(self, model: Mapping[str, Any]) -> Scenarios | None:
        """The result's field, or None if there was no hit."""
        if not self.weight:
            return None
        means: dict[str, Any] = {}
        for (name, functional), mean in self.means.items():
            if functional:
                means.setdefault(name, {})[functional] = mean.tolist()
            else:
                means[name] = mean.tolist()
        draws = [finite(entries_that_fit(draw)) for _, draw in self.draws]
        means = finite(entries_that_fit(means))
        lengths = {name: len(mean) for name, mean in means.items() if isinstance(mean, list)}
        labels = labels_of(model, lengths)
        return Scenarios(draws=draws, means=means, labels=labels, likeliest=self.likeliest)


def finite(value: Any) -> Any:
    """Plain data with null for each number that JSON cannot hold."""
    if isinstance(value, dict):
        return {key: finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(finite, value))
    return value if isinstance(value, str) or math.isfinite(value) else None


def entries_that_fit(entries: dict[str, Any]) -> dict[str, Any]:
    """The entries in their order, less any that would take their numbers past `MOST_NUMBERS`."""
    kept = {}
    room = MOST_NUMBERS
    for name, value in entries.items():
        size = _size(value)
        if size <= room:
            kept[name] = value
            room -= size
    return kept


def _size(value: Any) -> int:
    return sum(map(_size, value.values())) if isinstance(value, dict) else np.size(value)
