"""Gathers a probability's scenarios from samples that a method has evaluated anyway."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rarecast_workers.estimands.scenarios import DRAWS, ScenarioKey, ScenarioSample
from rarecast_workers.model import Evaluator
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.streams import Stream


class ScenarioAccumulator:
    """Builds a `ScenarioSample` from weighted hits.

    Its caller gives it whole blocks until it has seen `enough` hits. Set that limit only where the
    early hits are as good a sample as any, as they are when weights are equal.
    """

    def __init__(self, stream: Stream, enough: float = math.inf) -> None:
        self.scenarios = ScenarioSample()
        self.wanted = enough
        """How many more hits it wants."""
        self._stream = stream

    def add_block(self, evaluator: Evaluator, weights: Floats) -> None:
        """Takes the hits of the block that the evaluator holds. `weights` are 0 for the others."""
        lanes = np.flatnonzero(weights > 0)
        if lanes.size:
            figures = evaluator.figures(lanes)
            self.add(figures, weights[lanes], lambda hit: evaluator.inputs(int(lanes[hit])))

    def add(
        self, figures: Mapping[ScenarioKey, Floats], weights: Floats, draw: Callable[[int], Any]
    ) -> None:
        """Takes some hits. `draw` gives the entries of one, and is called only for the few kept.

        `figures` are the arrays to average, and the last axis of each runs over the hits.
        """
        keys = np.log(weights) - np.log(self._stream.exponential(np.empty(weights.size)))
        contenders = np.flatnonzero(keys > self.scenarios.lowest_key)
        if contenders.size > DRAWS:
            contenders = contenders[np.argpartition(keys[contenders], -DRAWS)[-DRAWS:]]
        best = contenders[np.argsort(-keys[contenders])]
        total = float(weights.sum())
        shares = weights / total
        with np.errstate(all="ignore"):
            means = {name: values @ shares for name, values in figures.items()}
        draws = [(float(keys[hit]), draw(hit)) for hit in best.tolist()]
        self.scenarios += ScenarioSample(draws, means, total)
        self.wanted -= weights.size
