"""The branches that a survey found as one mixture, and a sample of it to hold other methods to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rarecast_spec.formula.graph import Node
from rarecast_workers.algorithms.branches import tuning
from rarecast_workers.algorithms.branches.trials import Trials
from rarecast_workers.algorithms.proposals.forced import (
    Component,
    Draws,
    ForcedMixture,
    Lookahead,
    Tilt,
)
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats, Ints
from rarecast_workers.numerics.log_sum_exp import log_sum_exp, log_sum_exp_of_rows
from rarecast_workers.streams import Stream, seed_from

_NO_CAUSE = "no rare cause"


class Found(NamedTuple):
    """A branch that holds a part of what was sought."""

    component: Component
    log_value: float
    words: str
    is_stated: bool
    """Whether it needs a rare cause or some logic, to which no score leads."""
    is_a_copy: bool = False
    """Whether it is the branch before it, with another of some like items in the first's place."""


class Sample(NamedTuple):
    """Weighted draws of a mixture, a column each. The weights add up to about 1."""

    seed: int
    outputs: Floats
    weights: Floats
    responsibilities: Floats
    """For each component, the probability that it made each draw."""


@dataclass(frozen=True)
class Evidence:
    """A proposal that reaches every branch found, and what its draws say of the answer."""

    mixture: ForcedMixture
    usual: float
    """For a plain mean, the value from which the mixture seeks departures."""
    words: list[str]
    """For each component."""
    stated_share: float
    """The share of the answer in branches that need a rare cause or some logic."""
    suspect: int
    """The component that a method is likeliest to miss: the largest of those, or else of all."""
    drawn_from: Floats
    """The components' probabilities when the sample was drawn."""
    seed: int
    weights: Floats
    influences: Floats
    branches: Ints
    """For each draw, the component that most likely made it."""

    def draws(self, problem: Problem) -> Draws:
        """The sample's noise. It follows from the seed, and so need not be kept."""
        mixture = replace(self.mixture, probabilities=self.drawn_from)
        stream = Stream(self.seed)
        draws = mixture.draw(stream, self.weights.size, Lookahead(problem))
        if draws.unread is not None:
            # The weights take these to be of the model's own law.
            draws.normals[draws.unread] = stream.normal(np.empty(draws.unread.sum()))
        return draws


def sample_of(
    groups: Sequence[Sequence[Found]], trials: Trials, draws: int = tuning.MIXTURE_DRAWS
) -> Sample:
    """A sample of the model's own law and of some groups of branches."""
    return _sample(_mixture(groups, trials)[0], trials, draws)


def plain_sample_of(formula: Node, trials: Trials) -> Floats:
    """A few draws of it, under the model's own law."""
    return _sample(_mixture([], trials)[0], trials, tuning.FEW_SAMPLES, [formula]).outputs[0]


def weigh(groups: Sequence[Sequence[Found]], trials: Trials, usual: float = 0.0) -> Evidence | None:
    """Weighs the branches by two steps of EM toward the optimal density. None if that is 0."""
    estimand = trials.problem.estimand
    mixture, found = _mixture(groups, trials)
    originals = np.cumsum([not each.is_a_copy for each in found]) - 1
    steps = []
    for _ in range(2):
        drawn_from = mixture.probabilities
        sample = _sample(mixture, trials, tuning.MIXTURE_DRAWS)
        own = sample.outputs[: len(estimand.outputs)]
        own = np.where(np.isfinite(own), own, 0.0)
        terms = np.exp(estimand.log_optimal_density(own - usual, sample.weights)) * sample.weights
        if not 0 < terms.sum() < math.inf:
            return None
        shares = sample.responsibilities @ (terms / terms.sum())
        steps.append(np.bincount(originals, shares)[originals] / np.bincount(originals)[originals])
        mixture = replace(mixture, probabilities=_with_even_share(np.mean(steps, axis=0)))
    stated_shares = shares * [each.is_stated for each in found]
    return Evidence(
        mixture,
        usual,
        words=[each.words for each in found],
        stated_share=float(stated_shares.sum()),
        suspect=int((stated_shares if stated_shares.any() else shares).argmax()),
        drawn_from=drawn_from,
        seed=sample.seed,
        weights=sample.weights,
        influences=estimand.influences(own, sample.weights),
        branches=sample.responsibilities.argmax(axis=0),
    )


def _mixture(
    groups: Sequence[Sequence[Found]], trials: Trials
) -> tuple[ForcedMixture, list[Found]]:
    """Each group gets the same share, and the model's own law gets an even one."""
    space = trials.noise.space
    found = [
        each._replace(log_value=each.log_value - log_total)
        for group in groups
        for log_total in [log_sum_exp(np.array([each.log_value for each in group]))]
        for each in group
    ]
    nominal = Found(Component(Tilt.none(space.coordinates)), -math.inf, _NO_CAUSE, False)
    plain = [each.log_value for each in found if _is_nominal(each.component)]
    found = [each for each in found if not _is_nominal(each.component)]
    found.append(nominal._replace(log_value=max(plain, default=-math.inf if found else 0.0)))
    shares = np.exp([each.log_value for each in found])
    components = [each.component for each in found]
    return ForcedMixture(space, components, _with_even_share(shares / shares.sum())), found


def _is_nominal(component: Component) -> bool:
    return not (component.forcings or component.diagram or component.item or component.tilt)


def _with_even_share(shares: Floats) -> Floats:
    return (1 - tuning.EVEN_SHARE) * shares + tuning.EVEN_SHARE / shares.size


def _sample(
    mixture: ForcedMixture, trials: Trials, least: int, formulas: Sequence[Node] = ()
) -> Sample:
    """Draws of those formulas, or else of the problem's outputs."""
    wanted = max(least, tuning.DRAWS_A_COMPONENT * len(mixture.components))
    lanes = trials.affordable(wanted, tuning.BUDGET_OVER_MIXTURE)
    seed = seed_from(trials.stream)
    draws = mixture.draw(Stream(seed), lanes, trials.lookahead)
    values = trials.values(formulas, draws)
    logs = mixture.log_density_ratios(draws)
    log_density = log_sum_exp_of_rows(logs.copy())
    outputs = np.array([values[node] for node in formulas or trials.problem.outputs])
    return Sample(seed, outputs, np.exp(-log_density) / lanes, np.exp(logs - log_density))
