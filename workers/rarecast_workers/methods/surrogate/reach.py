"""How far out a call is worth making, given how rare the answer is."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from rarecast_workers.numerics.compiled import Flags, Floats

# What lies beyond a sample's reach is this share of the answer at most, far below any error.
_SHARE_LEFT_OUT = 1e-4
# A search looks for regions that hold this share of the answer or more.
_SHARE_SOUGHT = 0.02
# In many dimensions a sphere that holds all that matters has little of itself in any one region.
# So a search goes wide enough for a flat region as likely as the answer to get 3% of its points.
_SCORES_TO_A_REGION = 1.9
# By the dimension. In a few, each point covers more; in many, each is a smaller share of the cost.
_POINTS_OF_A_SEARCH = {1: 0, 2: 24, 6: 32, 10: 32, 20: 64, 40: 64, 100: 160}


def normal_score(probability: float) -> float:
    """The distance from the origin of a half-space with that probability."""
    return -float(special.ndtri(probability))


@dataclass(frozen=True)
class Reach:
    """The points that matter to an answer of about this probability."""

    probability: float
    dimension: int

    @property
    def side(self) -> float:
        """No call has a coordinate past this."""
        return normal_score(_SHARE_LEFT_OUT * self.probability / (2 * self.dimension))

    def radius(self, dimension: int, share: float = _SHARE_LEFT_OUT) -> float:
        """That of the ball, in so many of the dimensions, outside which lies that share."""
        return math.sqrt(special.chdtri(dimension, share * self.probability))

    def holds(self, points: Floats) -> Flags:
        return (points**2).sum(axis=1) <= self.radius(points.shape[1]) ** 2

    def pulled_in(self, points: Floats) -> Floats:
        lengths = np.linalg.norm(points, axis=1, keepdims=True)
        radius = self.radius(points.shape[1])
        return points * (radius / np.maximum(lengths, radius))

    def clipped(self, points: Floats) -> Floats:
        return np.clip(points, -self.side, self.side)

    def first_design(self, count: int, random: np.random.Generator) -> Floats:
        """The origin, and points spread evenly through the ball that a search covers."""
        radius = self.radius(self.dimension, _SHARE_SOUGHT)
        volumes = np.arange(count) / max(count - 1, 1)
        lengths = radius * volumes ** (1 / self.dimension)
        return self._directions(count, random) * lengths[:, None]

    def search(self, random: np.random.Generator) -> Floats:
        """Each variable alone at either extreme, and points far out in other directions."""
        dimensions, counts = list(_POINTS_OF_A_SEARCH), list(_POINTS_OF_A_SEARCH.values())
        count = int(np.interp(self.dimension, dimensions, counts))
        farthest = normal_score(_SHARE_SOUGHT * self.probability)
        axes = farthest * np.eye(self.dimension)
        spread = normal_score(min(self.probability, 0.5)) / _SCORES_TO_A_REGION
        radius = max(self.radius(self.dimension, _SHARE_SOUGHT), spread * math.sqrt(self.dimension))
        others = np.clip(radius * self._directions(count, random), -farthest, farthest)
        return np.vstack([axes, -axes, others])

    def _directions(self, count: int, random: np.random.Generator) -> Floats:
        """Unit vectors that keep apart from each other."""
        candidates = random.standard_normal((16 * count, self.dimension))
        candidates /= np.linalg.norm(candidates, axis=1, keepdims=True)
        return farthest_apart(candidates, count)


def farthest_apart(candidates: Floats, count: int, taken: Floats | None = None) -> Floats:
    """That many of them, each as far as can be from those before it and from any already taken."""
    gaps = np.full(len(candidates), np.inf)
    for point in () if taken is None else taken:
        gaps = np.minimum(gaps, ((candidates - point) ** 2).sum(axis=1))
    chosen = []
    for _ in range(count):
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, ((candidates - candidates[chosen[-1]]) ** 2).sum(axis=1))
    return candidates[chosen]
