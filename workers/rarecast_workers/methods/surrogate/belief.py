"""What a surrogate believes of each target: how surely a point lies inside."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rarecast_workers.methods.surrogate.calls import Calls
from rarecast_workers.methods.surrogate.coordinates import Coordinates, Quantiles
from rarecast_workers.methods.surrogate.regression import Observations, Regression
from rarecast_workers.methods.surrogate.targets import Target
from rarecast_workers.numerics.compiled import Floats

# Beyond this many error bars the chance of a point falls only exponentially, since a Gaussian
# process is at times far more wrong than it says.
_GAUSSIAN_ERROR_BARS = 5.0
# An answer's points lie about this far out, besides one standard normal in each dimension.
_USUAL_DISTANCE = 4.0
# The size of the latest errors is read from this quantile, as a kink gives a few that are huge.
_QUANTILE_OF_ERRORS, _NORMAL_ERROR_THERE = 0.75, 1.15
_MOST_DOUBT = 4.0


@dataclass(frozen=True)
class Prediction:
    """Warped values at some points, with a row for each formula."""

    means: Floats
    errors: Floats


@dataclass(frozen=True)
class Belief:
    """A regression for each formula.

    They read a point's features: its coordinates, or those along the columns of a `basis`.
    """

    regressions: tuple[Regression, ...]
    basis: Floats | None

    @classmethod
    def from_calls(
        cls,
        calls: Calls,
        basis: Floats | None,
        quantiles: Quantiles | None,
        earlier: "Belief | None",
    ) -> "Belief":
        choices = [Coordinates()]
        if quantiles and basis is None:
            choices.append(Coordinates(quantiles))
        features = calls.points if basis is None else calls.points @ basis
        # What the features leave out grows with a point's distance, and far points matter less.
        usual = calls.points.shape[1] + _USUAL_DISTANCE**2
        noise = np.maximum((calls.points**2).sum(axis=1) / usual, 1) ** 2
        before = earlier.regressions if earlier else [None] * calls.values.shape[1]
        regressions = (
            Observations.of(features, _with_a_gap_at_zero(values), noise).fitted(choices, start)
            for values, start in zip(calls.values.T, before, strict=True)
        )
        return cls(tuple(regressions), basis)

    @property
    def dimension(self) -> int:
        return int(self.regressions[0].process.points.shape[1])

    def features_of(self, points: Floats) -> Floats:
        return points if self.basis is None else points @ self.basis

    def points_with(self, features: Floats, random: np.random.Generator) -> Floats:
        """Draws of the model's own law, given those features."""
        if self.basis is None:
            return features
        others = random.standard_normal((len(features), len(self.basis)))
        return others + (features - others @ self.basis) @ self.basis.T

    def doubted(self, doubts: Sequence[float], least: float) -> "Belief":
        factors = dict(enumerate(doubts))
        regressions = (
            replace(each, doubt=max(factors.get(place, 1.0), least))
            for place, each in enumerate(self.regressions)
        )
        return replace(self, regressions=tuple(regressions))

    def doubts_after(self, calls: Calls) -> list[float]:
        """For each formula, how many times too small its error bars were for these new calls."""
        doubts = []
        for misses in self._misses(calls):
            misses = misses[np.isfinite(misses)]
            usual = np.quantile(misses, _QUANTILE_OF_ERRORS) if misses.size else 0.0
            doubts.append(float(np.clip(usual / _NORMAL_ERROR_THERE, 1, _MOST_DOUBT)))
        return doubts

    def most_telling(self, calls: Calls, most: int) -> Calls:
        """Up to that many of some new calls: those that it would have predicted worst."""
        misses = np.nan_to_num(self._misses(calls), nan=np.inf).max(axis=0)
        return calls.only(np.sort(np.argsort(-misses, kind="stable")[:most]))

    def left_out_errors(self, calls: Calls) -> Floats:
        """A row for each formula: by how many standard normals the others fall short of each call.

        It is 0 for one that failed.
        """
        errors = np.zeros(calls.values.T.shape)
        for row, regression, values in zip(errors, self.regressions, calls.values.T, strict=True):
            row[~np.isnan(values)] = regression.process.left_out_errors() / regression.spread
        return np.where(calls.failed, 0.0, errors)

    def _misses(self, calls: Calls) -> Floats:
        """A row for each formula, of its errors at new calls in the process's own error bars."""
        rows = []
        for regression, values in zip(self.regressions, calls.values.T, strict=True):
            means, errors = replace(regression, doubt=1).predict(self.features_of(calls.points))
            with np.errstate(invalid="ignore"):
                rows.append(np.abs(regression.warp(values) - means) / errors)
        return np.array(rows)

    def predict(self, features: Floats) -> Prediction:
        means, errors = zip(*(each.predict(features) for each in self.regressions), strict=True)
        return Prediction(np.array(means), np.array(errors))

    def scores(self, target: Target, prediction: Prediction, blur: float = 0.0) -> Floats:
        """How many error bars inside the target each point lies.

        A `blur` adds an error of about that many standard normals to the place of its edge.
        """
        scores = []
        for place, regression in enumerate(self.regressions):
            excess = prediction.means[place] - regression.warp(target.threshold)
            scores.append(excess / np.hypot(prediction.errors[place], blur * regression.spread))
        return target.gates.score(np.array(scores))


def log_keep(scores: Floats) -> Floats:
    """The log of the chance with which a point of each score is kept.

    That is 1 inside, and outside about the root of the chance that it is inside after all, which is
    the choice of least variance.
    """
    outside = np.maximum(-scores, 0)
    near = np.minimum(outside, _GAUSSIAN_ERROR_BARS)
    return -near * (2 * outside - near) / 4


def _with_a_gap_at_zero(margins: Floats) -> Floats:
    """The margins of a verdict, which are 0 on one whole side, with the edge moved off that."""
    others = margins[(margins != 0) & ~np.isnan(margins)]
    is_one_sided = others.size and np.sign(others).min() == np.sign(others).max()
    if not is_one_sided or (margins == 0).sum() < 2:
        return margins
    return np.where(margins == 0, -np.median(others), margins)
