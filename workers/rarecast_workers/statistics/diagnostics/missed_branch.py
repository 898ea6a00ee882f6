"""The error that a run should show, for the branches that it seldom visits.

A part of the model that a run visits with probability V a sample, and that moves the answer by S,
is met n V times in n samples. If that is below 1 the run is likely to be S off, and otherwise about
S / sqrt(n V). A run whose own standard error is much smaller has not seen its share of that part.
A survey's draws give V and S, and a branch that the survey did not find goes unnoticed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rarecast_spec.results.result import ResultWarning
from rarecast_workers.numerics.compiled import Floats, Ints
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.intervals import IntervalEstimate

# The logarithms of the run lengths that are tabulated. The last is past any run's.
_LOG_SAMPLES = np.arange(0.0, 40.0, 0.5)
# So many sizes of part are tried, each at most a tenth larger than the last.
_PARTS = 96
# A part that is due more visits than this is missed once in 20,000 runs, and the error bar has it.
_ENOUGH_VISITS = 10
# A run that has seen its share of every part has an error at least as large as the doubt.
_DOUBT_OVER_ERROR = 1.5
# Two sound estimates lie this many standard errors apart about once in 100,000 runs.
_ERRORS_OF_DISAGREEMENT = 4.4
# An estimator with no variance is not faulted for this share of the answer.
_LEAST_SHARE = 1e-6
# A bias of this share of a standard error leaves a 95% interval at 94.9%.
_HARMLESS_BIAS = 0.1
# A run goes on to meet a cause often enough, if that takes at most this many times as long.
_WORTH_A_WAIT = 100


@dataclass(frozen=True)
class Doubts:
    """For each row of an answer and each length of run: the error due, and the branch behind it."""

    errors: Floats
    branches: Ints

    @classmethod
    def of(cls, influences: Floats, weights: Floats, visits: Floats, branches: Ints) -> "Doubts":
        """From a survey's draws, which stand for `weights` of the model and `visits` of the run."""
        rows = [_doubts_of_a_row(row * weights, visits, branches) for row in influences]
        return cls(*map(np.array, zip(*rows, strict=True)))

    def worst(self, answer: IntervalEstimate, samples: float) -> tuple[float, float, int]:
        """The largest ratio of doubt to standard error in any row, that doubt, and its branch."""
        column = min(int(np.searchsorted(_LOG_SAMPLES, math.log(samples))), _LOG_SAMPLES.size - 1)
        rows = answer.points or [answer]
        errors = [max(row.std_error, _LEAST_SHARE * abs(row.estimate), 1e-300) for row in rows]
        ratios = self.errors[:, column] / errors
        row = int(ratios.argmax())
        return float(ratios[row]), float(self.errors[row, column]), int(self.branches[row, column])


def _doubts_of_a_row(terms: Floats, visits: Floats, branches: Ints) -> tuple[Floats, Ints]:
    """The parts are nested: the draws whose terms in the run would be farthest from its mean."""
    effects = np.abs(terms - terms.sum() * visits)
    order = np.argsort(-np.nan_to_num(effects / visits), kind="stable")
    effects, branches = effects[order], branches[order]
    ends = np.unique(np.geomspace(1, order.size, _PARTS).astype(int))
    moved = np.cumsum(effects)[ends - 1]
    due = np.exp(_LOG_SAMPLES)[:, None] * np.cumsum(visits[order])[ends - 1]
    errors = np.where(due < _ENOUGH_VISITS, moved / np.sqrt(np.maximum(due, 1)), 0.0)
    worst = ends[errors.argmax(axis=1)].tolist()
    blamed = {end: np.bincount(branches[:end], effects[:end]).argmax() for end in set(worst)}
    return errors.max(axis=1), np.array([blamed[end] for end in worst])


class Unforced(NamedTuple):
    """A cause that a run meets only by chance."""

    words: str
    visits: float
    """How often one sample meets it."""
    effect: float = math.inf
    """The most that it is taken to move the answer."""


@dataclass(frozen=True)
class BranchCheck:
    """What a survey of the model's branches expects of a run."""

    unforced: Sequence[Unforced] = ()
    words: Sequence[str] = ()
    """What a message calls each branch."""
    doubts: Doubts | None = None
    """None for a method that cannot say how often it visits a draw."""
    suspect: int = 0
    """The branch to name if the answer disagrees with the `reference`."""
    reference: IntervalEstimate | None = None
    """The answer of a short run that forces every branch."""
    sides: tuple[float, ...] = ()
    """The signs of the reference's lead over the answer that count as a fault of the answer."""

    def judge(self, answer: IntervalEstimate, samples: int) -> IntervalEstimate:
        """The answer, with a warning if it has missed a branch."""
        if not answer.known:
            return answer
        warning = self._missed(answer, samples)
        if not warning and (cause := self._rarest_unmet(answer, samples)):
            warning = warnings.branch_left_open(cause.words)
            if samples * _WORTH_A_WAIT * cause.visits >= _ENOUGH_VISITS:
                answer = replace(answer, stopping_error=math.inf)
        if not warning:
            return answer
        return replace(answer, warnings=[*answer.warnings, warning], hits=None)

    def _missed(self, answer: IntervalEstimate, samples: int) -> ResultWarning | None:
        if self.doubts:
            ratio, error, branch = self.doubts.worst(answer, samples)
            if ratio > _DOUBT_OVER_ERROR:
                return warnings.branch_missed(self.words[branch], error)
        gap = disagreement(self.reference, answer) if self.reference else 0.0
        if np.sign(gap) in self.sides:
            return warnings.branch_missed(self.words[self.suspect], abs(gap))
        return None

    def _rarest_unmet(self, answer: IntervalEstimate, samples: int) -> Unforced | None:
        harmless = _HARMLESS_BIAS * min(row.std_error for row in answer.points or [answer])
        unmet = [cause for cause in self.unforced if samples * cause.visits < _ENOUGH_VISITS]
        harmful = [cause for cause in unmet if cause.effect > harmless]
        return min(harmful, key=lambda cause: cause.visits, default=None)


def disagreement(one: IntervalEstimate, other: IntervalEstimate) -> float:
    """The first difference between two answers that chance cannot explain, or else 0."""
    for a, b in zip(one.points or [one], other.points or [other], strict=True):
        by_chance = _ERRORS_OF_DISAGREEMENT * math.hypot(a.std_error, b.std_error)
        overlap = a.interval[0] <= b.interval[1] and b.interval[0] <= a.interval[1]
        gap = a.estimate - b.estimate
        if not overlap and abs(gap) > by_chance + _LEAST_SHARE * abs(a.estimate):
            return gap
    return 0.0
