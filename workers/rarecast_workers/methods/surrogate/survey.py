"""Where a belief puts each target, how likely that is, and how much doubt surrounds it."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from rarecast_workers.methods.surrogate.belief import Belief, Prediction, log_keep
from rarecast_workers.methods.surrogate.pool import Mixture, cooled, resampled, wide_draws
from rarecast_workers.methods.surrogate.reach import Reach, normal_score
from rarecast_workers.methods.surrogate.targets import Target
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.statistics.weighted_quantile import upper_quantile

_POOL = 4096
_DRAWS_OF_A_REFIT = 1024
# The widest normal has this many of its own scores to a region, so a tenth of its draws get there.
_SCORES_TO_A_REGION = 1.3
_LEAST_SCALE = 2.0
# Particles would hardly move along an edge that is known exactly, nor cross into it from outside.
_BLUR_OF_A_SEARCH = 0.03
# In standard normals: from an edge that is known to any digit, to one that is not known at all.
_BLURS = (1e-4, 10.0)
# Keeps a ratio of probabilities finite.
_TINY = 1e-300


@dataclass(frozen=True)
class Survey:
    """A weighted pool of features that covers the targets, each of which now has a threshold."""

    belief: Belief
    targets: list[Target]
    mixture: Mixture
    features: Floats
    weights: Floats
    prediction: Prediction

    @classmethod
    def of(
        cls, belief: Belief, targets: list[Target], reach: Reach, random: np.random.Generator
    ) -> "Survey":
        """`reach` is that of the rarest target, as it was last thought to be."""
        found = [_found(belief, target, reach, random) for target in targets]
        mixture = Mixture.joined([mixture for _, mixture in found])
        return cls._drawn(belief, [target for target, _ in found], mixture, _POOL, random)

    @classmethod
    def _drawn(
        cls,
        belief: Belief,
        targets: list[Target],
        mixture: Mixture,
        count: int,
        random: np.random.Generator,
    ) -> "Survey":
        features, weights = mixture.draw(count * len(targets), random)
        prediction = belief.predict(features)
        targets = [_placed(each, belief, prediction, weights) for each in targets]
        return cls(belief, targets, mixture, features, weights, prediction)

    def scores(self, target: Target, blur: float = 0.0) -> Floats:
        return self.belief.scores(target, self.prediction, blur)

    def probability(self, target: Target) -> float:
        """That of the points which are believed to be inside."""
        return max(float(self.weights @ (self.scores(target) >= 0)), _TINY)

    def kept(self, target: Target, blur: float = 0.0) -> float:
        """The probability of all the points that a sampler would keep."""
        return max(float(self.weights @ np.exp(log_keep(self.scores(target, blur)))), _TINY)

    def skirt(self, target: Target, blur: float = 0.0) -> float:
        """What is kept outside, over what is inside: about one call's relative variance."""
        return self.kept(target, blur) / self.probability(target) - 1

    def blur_for(self, target: Target, skirt: float) -> float:
        """The least that gives the target a skirt so large."""

        def excess(log_blur: float) -> float:
            return self.skirt(target, math.exp(log_blur)) - skirt

        least, most = map(math.log, _BLURS)
        if excess(least) >= 0 or excess(most) <= 0:
            return _BLURS[excess(least) < 0]
        return math.exp(optimize.brentq(excess, least, most, xtol=0.01))

    def doubtful(
        self, target: Target, count: int, boldness: float, random: np.random.Generator
    ) -> Floats:
        """Draws by their chance of being misjudged, with error bars that many times as wide."""
        logs = special.log_ndtr(-np.abs(self.scores(target)) / boldness)
        logs += np.log(self.weights + _TINY)
        # Gumbel's trick, for a sample without replacement.
        return self.features[np.argsort(-(logs + random.gumbel(size=logs.size)))[:count]]


def _found(
    belief: Belief, target: Target, reach: Reach, random: np.random.Generator
) -> tuple[Target, Mixture]:
    """The target with a threshold, and a mixture that covers it."""
    distance = normal_score(min(target.tail or reach.probability, 0.5))
    scale = max(distance / _SCORES_TO_A_REGION, _LEAST_SCALE)
    wide = wide_draws(scale, belief.dimension, random)
    if target.tail:
        # Exact for a flat edge, and the pools below put any other right.
        prediction = belief.predict(wide)
        share = float(special.ndtr(-distance / scale))
        even = np.full(len(wide), target.tail / share / len(wide))
        target = _placed(target, belief, prediction, even)

    def log_density(features: Floats) -> Floats:
        prediction = belief.predict(features)
        return log_keep(belief.scores(target, prediction, _BLUR_OF_A_SEARCH))

    first = mixture = Mixture.around(cooled(log_density, wide, scale, random))
    for _ in range(4 if target.tail else 1):
        survey = Survey._drawn(belief, [target], mixture, _DRAWS_OF_A_REFIT, random)
        (target,) = survey.targets
        logs = log_keep(survey.scores(target, _BLUR_OF_A_SEARCH)) + np.log(survey.weights + _TINY)
        chosen = resampled(special.softmax(logs), _DRAWS_OF_A_REFIT, random)
        mixture = Mixture.around(survey.features[chosen])
    return target, Mixture.joined([first, mixture])


def _placed(target: Target, belief: Belief, prediction: Prediction, weights: Floats) -> Target:
    """A tail's target, with the threshold that these weighted points give it."""
    if not target.tail:
        return target
    (regression,), (means,) = belief.regressions, prediction.means
    warped = np.array(upper_quantile(means, weights, target.tail))
    return replace(target, threshold=float(regression.warp.inverse(warped)))
