"""Tilting a sum of independent terms, so that its mean lies where the event begins.

Each term a Y is tilted by theta a, and the sum's K is the sum of theirs. A compound Poisson term
also has its rate multiplied by E exp(theta a Y), which is Esscher's transform. Any other count of
terms is itself tilted, by the K of one term. A curve gets one tilt for each point, in a mixture.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from rarecast_spec.errors import InvalidJob
from rarecast_spec.job import methods
from rarecast_workers.algorithms.proposals.law_mixture import LawMixture, checked_rate
from rarecast_workers.distributions.measure_change.changes import ChangeOfMeasure
from rarecast_workers.distributions.measure_change.tilts import Exponent, log_mgf, tilted
from rarecast_workers.formulas.analysis.affine import Affine, excess_of
from rarecast_workers.methods.tilting import exponents, saddlepoint
from rarecast_workers.methods.tilting.exponents import LARGEST_EXPONENT, Tilt
from rarecast_workers.model import Problem
from rarecast_workers.model.linear_terms import LinearSum, LinearTerms, linear_sum_of
from rarecast_workers.noise import ModelProposal
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.numerics.log_sum_exp import log_sum_exp_of_rows
from rarecast_workers.processes.capabilities import CountedDraws, FixedDraws, PoissonMarks
from rarecast_workers.sampling.sampler import from_logs
from rarecast_workers.sampling.suitability import Unsuited

# Each distinct factor takes a tilted law of its own, and a quadrature at every trial of theta.
_MOST_FACTORS = 32
# Each tilt costs every sample an exp. A tilt also serves the points near its own.
_MOST_TILTS = 16


class _LikeTerms(NamedTuple):
    """Those of an input's draws that have the same factor."""

    terms: LinearTerms
    factor: float
    draws: int


@dataclass(frozen=True)
class _TiltableSum:
    """A sum that is oriented so that the event lies above, and its tilts by any theta."""

    spec: methods.Tilting
    constant: float
    terms: Sequence[LinearTerms]
    function: Exponent | None
    """The job's own exponent, which takes the place of theta's."""

    @cached_property
    def like_terms(self) -> list[_LikeTerms]:
        groups = []
        for terms in self.terms:
            factors, counts = np.unique(_rounded(terms.factors), return_counts=True)
            for factor, count in zip(factors.tolist(), counts.tolist(), strict=True):
                groups.append(_LikeTerms(terms, factor, count))
        return groups

    @cached_property
    def kinds_of_draw(self) -> list[_LikeTerms]:
        """The like terms, and then an item of each vector of random length."""
        vectors = [vector for terms in self.terms for vector in terms.counted]
        items = [_LikeTerms(vector, float(vector.factors[0]), 1) for vector in vectors]
        return [*self.like_terms, *items]

    @cached_property
    def leading_factor(self) -> float:
        """The largest factor. A job's theta is that of the term which has it."""
        return max((like.factor or like.terms.per_point for like in self.kinds_of_draw), key=abs)

    @cached_property
    def typical_theta(self) -> float:
        if any(like.terms.per_point for like in self.kinds_of_draw):
            return 1 / abs(self.leading_factor)
        return saddlepoint.typical_theta(
            (like.terms.iid_input.law, like.factor) for like in self.kinds_of_draw
        )

    def exponent(self, terms: LinearTerms, factor: float, theta: float) -> Exponent:
        """The exponent of a draw that has this factor."""
        if terms.counted:
            of_an_item = (self._of_an_item(vector, theta) for vector in terms.counted)
            return Exponent(theta * factor + sum(of_an_item))
        if self.function:
            return self.function
        quadratic = (self.spec.quadratic or 0.0) if factor else 0.0
        return Exponent(theta * factor, quadratic, terms.shape)

    def _of_an_item(self, vector: LinearTerms, theta: float) -> float:
        """K(theta) of what one more item adds to the sum of a vector of random length."""
        exponent = self.exponent(vector, float(vector.factors[0]), theta)
        return log_mgf(vector.iid_input.law, exponent) + theta * vector.per_point

    def cumulant(self, theta: float) -> float:
        """K(theta) of the sum, without its constant."""
        total = 0.0
        for terms, factor, draws in self.like_terms:
            iid_input = terms.iid_input
            exponent = self.exponent(terms, factor, theta)
            if not exponent.theta < math.inf:
                return math.inf
            cumulant = log_mgf(iid_input.law, exponent)
            if isinstance(iid_input, PoissonMarks):
                cumulant = _of_compound(iid_input, cumulant + theta * terms.per_point)
            total += draws * cumulant
        return total

    def proposal(self, theta: float) -> ModelProposal:
        """The whole model, tilted by theta."""
        proposal = ModelProposal()
        for terms in self.terms:
            iid_input = terms.iid_input
            for vector in terms.counted:
                assert isinstance(vector.iid_input, CountedDraws)
                change = self._tilted_law(vector, float(vector.factors[0]), theta)
                proposal.sizes[vector.iid_input.slot] = change
            if isinstance(iid_input, PoissonMarks):
                self._tilt_jumps(proposal, terms, iid_input, theta)
            else:
                assert isinstance(iid_input, FixedDraws)
                proposal.rows[iid_input.rows.start] = self._tilted_rows(terms, theta)
        return proposal

    def _tilted_law(self, terms: LinearTerms, factor: float, theta: float) -> ChangeOfMeasure:
        law, exponent = terms.iid_input.law, self.exponent(terms, factor, theta)
        exponents.finite_log_mgf(self.spec, law, exponent)
        return tilted(law, exponent)

    def _tilted_rows(self, terms: LinearTerms, theta: float) -> list[tuple[slice, ChangeOfMeasure]]:
        """A tilted law for each run of rows that have the same factor."""
        factors = _rounded(terms.factors).tolist()
        laws = {factor: self._tilted_law(terms, factor, theta) for factor in sorted(set(factors))}
        runs = []
        start = 0
        for factor, run in groupby(factors):
            stop = start + len(list(run))
            runs.append((slice(start, stop), laws[factor]))
            start = stop
        return runs

    def _tilt_jumps(
        self, proposal: ModelProposal, terms: LinearTerms, marks: PoissonMarks, theta: float
    ) -> None:
        (factor,) = terms.factors.tolist()
        exponent = self.exponent(terms, factor, theta)
        of_a_jump = exponents.finite_log_mgf(self.spec, marks.law, exponent)
        proposal.sizes[marks.slot] = tilted(marks.law, exponent)
        if marks.rate:
            growth = math.exp(min(of_a_jump + theta * terms.per_point, LARGEST_EXPONENT))
            proposal.rates[marks.slot] = checked_rate("method", marks.rate * growth, marks.span)


def _rounded(factors: Floats) -> Floats:
    """The factors, on a grid if they are many. Any tilt is unbiased, and a near one as good."""
    if np.unique(factors).size <= _MOST_FACTORS:
        return factors
    step = np.abs(factors).max() / _MOST_FACTORS
    return np.round(factors / step) * step


def _of_compound(marks: PoissonMarks, of_a_jump: float) -> float:
    """The cumulant of a compound Poisson sum, from that of one jump."""
    if not of_a_jump < LARGEST_EXPONENT:
        return math.inf
    return marks.expected_count * math.expm1(of_a_jump)


@dataclass(frozen=True)
class _TiltMixture(LawMixture):
    """Equally likely tilts, each of which counts where it is the likeliest to have drawn a sample.

    Its shares are the balance heuristic's for exact tilts, which follow from the sum alone. So only
    the ratio of the tilt that drew a sample is needed, however many there are.
    """

    slopes: Floats
    offsets: Floats
    """An exact tilt j has the log density ratio slopes[j] x the output + offsets[j]."""
    covers_the_event: bool
    """Whether the event is a half-space and the exponent linear, so that no part can be missed."""

    def may_miss(self, problem: Problem) -> bool:
        return not self.covers_the_event and len(self.components) == 1

    def _ratios_needed(self, drawn_by: int) -> list[int]:
        return [drawn_by]

    def _weights(self, order: list[int], log_ratios: Floats, outputs: Sequence[Floats]) -> Floats:
        (drawn_by,), (log_weights,) = order, log_ratios
        tilts = len(self.components)
        if tilts > 1:
            log_density_ratios = np.outer(self.slopes, outputs[0]) + self.offsets[:, None]
            log_weights += log_density_ratios[drawn_by] + math.log(tilts)
            log_weights -= log_sum_exp_of_rows(log_density_ratios)
        return from_logs(log_weights)


def is_nonlinear(problem: Problem) -> bool:
    """Whether it is a sum of some function of each draw, whose event may have several regions."""
    linear = _sum_in(problem)
    return bool(
        linear and any(part.shape for terms in linear.terms for part in (terms, *terms.counted))
    )


def of_sum(spec: methods.Tilting, problem: Problem) -> Tilt:
    """The tilt that the job gives, or else those that put the sum's mean at the event."""
    function = exponents.given_function(spec, problem)
    is_given = function is not None or spec.theta is not None
    linear = _sum_in(problem)
    is_half_space = bool(linear and linear.terms) and not is_nonlinear(problem)
    if is_given and not is_half_space:
        linear = _sum_of_only_input(problem)
    if not (linear and linear.terms):
        raise Unsuited("it needs a sum of independent terms, compared with a constant")
    if function and len(linear.terms) > 1:
        raise InvalidJob.at("method.function", "needs a sum over one entry; give `theta`")

    total = _TiltableSum(spec, linear.constant, linear.terms, function)
    # Whether a tail is heavy depends on the sign of theta alone, and a solved one is positive.
    theta = (spec.theta or 0.0) / total.leading_factor if is_given else 1.0
    for terms, factor, _ in total.kinds_of_draw:
        exponent = Exponent(1.0) if terms.counted else total.exponent(terms, factor, theta)
        exponents.require_light(terms.entry, terms.iid_input.law, exponent)

    thetas = [theta] if is_given else _solve(total, problem)
    sampler = _TiltMixture(
        components=[total.proposal(theta) for theta in thetas],
        probabilities=np.full(len(thetas), 1 / len(thetas)),
        slopes=problem.estimand.sign * np.array(thetas),
        offsets=np.array([-theta * total.constant - total.cumulant(theta) for theta in thetas]),
        covers_the_event=is_half_space and not (function or spec.quadratic),
    )
    # Adding 0 turns -0 into 0, for the result.
    return Tilt(sampler, thetas[-1] * total.leading_factor + 0.0)


def _sum_in(problem: Problem) -> LinearSum | None:
    """The sum whose upper tail is asked for: the output, or the excess that makes the event."""
    estimand = problem.estimand
    if estimand.reads_a_tail and not estimand.condition:
        return linear_sum_of(Affine.of((estimand.sign, estimand.output)), problem.main)
    excess = excess_of(estimand.target_event) if estimand.target_event else None
    return linear_sum_of(excess, problem.main) if excess else None


def _sum_of_only_input(problem: Problem) -> LinearSum | None:
    """A job's own tilt of a model with one law needs no structure in its formula."""
    program = problem.main
    if len(program.iid_inputs) != 1:
        return None
    (iid_input,) = program.iid_inputs
    name = next(iter(program.entries)).label
    if isinstance(iid_input, CountedDraws):
        return None
    factors = np.ones(1 if isinstance(iid_input, PoissonMarks) else iid_input.count)
    return LinearSum(0.0, [LinearTerms(name, iid_input, factors)])


def _solve(total: _TiltableSum, problem: Problem) -> list[float]:
    """A theta for each tail that is aimed at, or for each threshold, in rising order."""
    estimand, cumulant, guess = problem.estimand, total.cumulant, total.typical_theta
    if estimand.tail_probability:
        return sorted(
            {saddlepoint.for_tail(cumulant, each, guess) for each in estimand.tails_aimed_at}
        )
    points = sorted({estimand.sign * at for at in estimand.thresholds or [0.0]})
    if len(points) > _MOST_TILTS:
        points = np.linspace(points[0], points[-1], _MOST_TILTS).tolist()
    return sorted({saddlepoint.for_mean(cumulant, at - total.constant, guess) for at in points})
