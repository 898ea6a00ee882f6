"""The model as a survey tries it: on given draws, within a budget of samples."""

import math
from collections.abc import Sequence

import numpy as np

from rarecast_spec.formula.graph import Node
from rarecast_workers.algorithms.branches import tuning
from rarecast_workers.algorithms.branches.inputs import ModelNoise
from rarecast_workers.algorithms.proposals.forced import Diagram, Draws, GivenDraws, Lookahead
from rarecast_workers.formulas.analysis.gates import Logic
from rarecast_workers.model import Evaluator, Problem, Program
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.streams import Stream


class OutOfSamples(Exception):
    """The survey needs more samples than it was given."""


class Trials:
    """Evaluates formulas on draws, and counts the samples."""

    def __init__(
        self, problem: Problem, stream: Stream, most_samples: float, seeks_regions: bool
    ) -> None:
        self.seeks_regions = seeks_regions
        """Whether a margin that is not linear is climbed from several starts."""
        self.problem = problem
        self.stream = stream
        self.noise = ModelNoise.of(problem)
        self.lookahead = Lookahead(problem)
        self.most_samples = most_samples
        self.samples = 0
        self._diagrams: dict[Logic, Diagram | None] = {}
        self._latest: tuple[tuple[Node, ...], int, GivenDraws, Evaluator] | None = None

    @property
    def most_lanes(self) -> int:
        """How many samples fit in memory at once."""
        return max(int(tuning.MOST_NUMBERS / self.problem.main.width), tuning.FEWEST_DRAWS)

    @property
    def are_scarce(self) -> bool:
        return self.problem.main.calls_user_function or self.most_samples < tuning.AMPLE_SAMPLES

    def affordable(self, wanted: float, parts_of_budget: float) -> int:
        """That many draws, or as many as fit in memory and in one such part of the budget."""
        most = min(self.most_lanes, self.most_samples / parts_of_budget)
        return int(max(min(wanted, most), tuning.FEWEST_DRAWS))

    def diagram_of(self, logic: Logic) -> Diagram | None:
        if logic not in self._diagrams:
            self._diagrams[logic] = Diagram.of(logic)
        return self._diagrams[logic]

    def values(self, formulas: Sequence[Node], draws: Draws) -> dict[Node, Floats]:
        """Each formula and each of the problem's outputs, valid until the next call."""
        if self.samples + draws.lanes > self.most_samples:
            raise OutOfSamples
        self.samples += draws.lanes
        problem = self.problem
        # With the problem's own outputs, the program has the same entries and so the same noise.
        nodes = tuple(dict.fromkeys((*problem.outputs, *formulas)))
        if not self._latest or self._latest[:2] != (nodes, draws.lanes):
            source = GivenDraws(self.stream, draws.lanes, self.noise.space.rows)
            program = Program(nodes, problem.entries, problem.functions)
            self._latest = nodes, draws.lanes, source, Evaluator(program, source)
        _, _, source, evaluate = self._latest
        source.give(draws)
        return dict(zip(nodes, evaluate(), strict=True))


def log_size(values: Floats) -> Floats:
    """log |value|. Where a formula fails there is nothing to seek, so that counts as 0."""
    return np.where(np.isfinite(values), np.log(np.abs(values)), -math.inf)
