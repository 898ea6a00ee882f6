"""Cheap draws that cover where a belief puts its targets, and the way to find those places.

Particles begin far out, where every region is common, and are cooled to the model's own law by
sequential Monte Carlo (Del Moral, Doucet and Jasra 2006). So no slope has to lead to a region.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from rarecast_workers.methods.surrogate.reach import farthest_apart
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Floats, Ints

_WIDE_DRAWS = 2048
_PARTICLES = 256
# A step of cooling shrinks the scale by this over the root of the dimension, which leaves about
# half of the particles' effective number.
_COOLING = 0.5
_MOVES_A_STEP = 2
_WANTED_ACCEPTANCE = 0.35
_CENTRES = 8
_STEPS_OF_K_MEANS = 3
_BROAD_SHARE = 0.3
# So many particles are worth one independent draw, as resampling copies them.
_COPIES = 3
# A mixture of standard normals covers anything narrower.
_LEAST_BROAD_VARIANCE = 2.0

LogDensity = Callable[[Floats], Floats]
"""Of some points, relative to the standard normal's, and at most 0."""


@dataclass(frozen=True)
class BroadNormal:
    """A standard normal that is moved, and then stretched along some orthonormal columns."""

    mean: Floats
    axes: Floats
    stretches: Floats

    @classmethod
    def around(cls, particles: Floats) -> "BroadNormal":
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(particles.T)))
        # Chance alone gives up to this, by Marchenko and Pastur's law.
        by_chance = (1 + math.sqrt(_COPIES * particles.shape[1] / len(particles))) ** 2
        is_broad = variances > max(by_chance, _LEAST_BROAD_VARIANCE)
        return cls(particles.mean(axis=0), axes[:, is_broad], np.sqrt(variances[is_broad]))

    def placed(self, normals: Floats) -> Floats:
        return self.mean + normals + (normals @ self.axes * (self.stretches - 1)) @ self.axes.T

    def log_ratios(self, points: Floats) -> Floats:
        """Of its density to the standard normal's."""
        gains = ((points - self.mean) @ self.axes) ** 2 @ (1 - self.stretches**-2)
        moved = points @ self.mean - self.mean @ self.mean / 2
        return moved + gains / 2 - np.log(self.stretches).sum()


@dataclass(frozen=True)
class Mixture:
    """Standard normals moved to some centres, and broad ones for a region that bends round them."""

    centres: Floats
    shares: Floats
    """Of each centre, among the centres."""
    broad: tuple[BroadNormal, ...]

    @classmethod
    def around(cls, particles: Floats) -> "Mixture":
        """By k-means. Small clusters get more than their share, in case they are undercounted."""
        centres = farthest_apart(particles, _CENTRES)
        for _ in range(_STEPS_OF_K_MEANS):
            nearest = (particles @ centres.T - (centres**2).sum(axis=1) / 2).argmax(axis=1)
            labels, counts = np.unique(nearest, return_counts=True)
            centres = np.array([particles[nearest == label].mean(axis=0) for label in labels])
        broad = BroadNormal.around(particles)
        # In many dimensions most of a centre's offset is noise, which James and Stein's rule cuts.
        offsets = centres - broad.mean
        noise = _COPIES * particles.shape[1] / counts
        kept = 1 - noise / np.maximum((offsets**2).sum(axis=1), noise)
        shares = np.sqrt(counts) / np.sqrt(counts).sum()
        return cls(broad.mean + kept[:, None] * offsets, shares, (broad,))

    @classmethod
    def joined(cls, mixtures: list["Mixture"]) -> "Mixture":
        centres = np.vstack([each.centres for each in mixtures])
        shares = np.concatenate([each.shares for each in mixtures]) / len(mixtures)
        return cls(centres, shares, tuple(normal for each in mixtures for normal in each.broad))

    def draw(self, count: int, random: np.random.Generator) -> tuple[Floats, Floats]:
        """Points, and weights whose sum with any function estimates its mean under the model."""
        broad_shares = np.full(len(self.broad), _BROAD_SHARE / len(self.broad))
        shares = np.append((1 - _BROAD_SHARE) * self.shares, broad_shares)
        labels = resampled(shares, count, random)
        points = random.standard_normal((count, self.centres.shape[1]))
        is_moved = labels < len(self.centres)
        points[is_moved] += self.centres[labels[is_moved]]
        for label, normal in enumerate(self.broad, len(self.centres)):
            points[labels == label] = normal.placed(points[labels == label])
        log_ratios = np.column_stack(
            [
                points @ self.centres.T - (self.centres**2).sum(axis=1) / 2,
                *(normal.log_ratios(points) for normal in self.broad),
            ]
        )
        largest = log_ratios.max(axis=1)
        return points, np.exp(-largest) / (np.exp(log_ratios - largest[:, None]) @ shares) / count


def resampled(weights: Floats, count: int, random: np.random.Generator) -> Ints:
    """Systematic resampling: each place comes `count` times its share, on average."""
    totals = np.cumsum(weights)
    marks = (np.arange(count) + random.random()) / count * totals[-1]
    return np.minimum(np.searchsorted(totals, marks, side="right"), len(weights) - 1)


def wide_draws(scale: float, dimension: int, random: np.random.Generator) -> Floats:
    return scale * random.standard_normal((_WIDE_DRAWS, dimension))


def cooled(
    log_density: LogDensity, wide: Floats, scale: float, random: np.random.Generator
) -> Floats:
    """Particles from a density, given draws of a normal with that `scale`."""
    logs = log_density(wide)
    kept = resampled(special.softmax(logs), _PARTICLES, random)
    particles, logs, stride = wide[kept], logs[kept], 0.5
    steps = max(math.ceil(math.log(scale) * math.sqrt(wide.shape[1] + 16) / _COOLING), 1)
    for cooler in np.geomspace(scale, 1, steps + 1)[1:]:
        cancellation.check()
        log_weights = (particles**2).sum(axis=1) / 2 * (scale**-2 - cooler**-2)
        kept = resampled(special.softmax(log_weights), _PARTICLES, random)
        particles, logs, scale = particles[kept], logs[kept], cooler
        for _ in range(_MOVES_A_STEP):
            # A preconditioned Crank-Nicolson move, which leaves the normal itself unchanged.
            noise = scale * random.standard_normal(particles.shape)
            moved = math.sqrt(1 - stride**2) * particles + stride * noise
            moved_logs = log_density(moved)
            accepted = moved_logs - logs > -random.standard_exponential(_PARTICLES)
            particles[accepted], logs[accepted] = moved[accepted], moved_logs[accepted]
            stride = min(stride * math.exp(accepted.mean() - _WANTED_ACCEPTANCE), 1.0)
    return particles
