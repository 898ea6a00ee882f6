"""Tries the methods that suit a model, the cheapest to set up first, and keeps the best.

Each is tried only if the best so far would still take longer than setting it up.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from rarecast_spec import methods
from rarecast_workers.methods import adaptive, conditional, crude, rqmc, splitting, tilting
from rarecast_workers.methods.adaptive.survey import is_frugal, survey
from rarecast_workers.methods.auto.trials import Trial, price, trial
from rarecast_workers.methods.plan import Allowance, Pilot, Plan
from rarecast_workers.methods.sampling import with_scenes
from rarecast_workers.methods.splitting.chains import program_of
from rarecast_workers.methods.splitting.ladder import Ladder, samples_for
from rarecast_workers.methods.splitting.pilot import climb
from rarecast_workers.model import Problem
from rarecast_workers.tallies import Design

_SAMPLES = 4096
_FEW_SAMPLES = 512
_NANOSECONDS_OF_A_SURVEY = 5e6
_SAMPLES_OF_A_SURVEY = 50_000
_SAMPLES_OF_A_FRUGAL_SURVEY = 5000
# Importing SciPy's Sobol points takes about this long.
_NANOSECONDS_FOR_RQMC = 1e9
_LEAST_BUDGET_FOR_A_LADDER = 10_000
# Crude sampling has the surest interval, so another method must be clearly better.
_EDGE = 1.5
_STEP_OVERHEAD = 20
_SPLITTING_SLACK = 1.5
_SAMPLES_OF_A_RUNG = 2048


@dataclass(frozen=True)
class _Candidate:
    merit: float
    plan: Callable[[], Plan]
    why: str
    effort: float = math.inf


@dataclass
class Contest:
    problem: Problem
    allowance: Allowance
    _best: _Candidate = field(init=False)
    _plain: float = field(init=False)
    _ladder: Ladder | None = None
    _seen: Trial | None = None
    """Importance sampling's trial, whether or not it was sound."""

    def run(self) -> Plan:
        problem = self.problem
        self._plain = 1 / price(problem, self.allowance, problem.main.cost)
        yield from self._try_crude()
        yield from self._try_structure()
        yield from self._try_exploring()
        yield from self._try_rqmc()
        best, reason = self._best, f"{self._best.why}."
        if self._plain < best.merit < math.inf:
            gain = float(f"{best.merit / self._plain:.2g}")
            times = f"{gain:,.0f}" if 10 <= gain < 1e9 else f"{gain:.2g}"
            reason = f"{best.why}, and it looked {times} times as efficient as crude sampling."
        return replace((yield from best.plan()), reason=reason)

    def _is_worth(self, samples: float, nanoseconds: float = 0.0) -> bool:
        return self._best.effort > nanoseconds + samples / self._plain

    def _offer(self, candidate: _Candidate) -> None:
        if candidate.merit > max(self._best.merit, _EDGE * self._plain):
            self._best = candidate

    def _offer_trial(self, found: Trial | None, why: str) -> None:
        if found and found.is_sound:
            plan = partial(self._go_on_with, found)
            self._offer(
                _Candidate(found.merit, plan, why, found.effort(self.problem, self.allowance))
            )

    def _go_on_with(self, found: Trial) -> Plan:
        expected = found.needed(self.problem) if found.is_sound else 0
        return with_scenes(found.estimator, self.problem, self.allowance, expected)

    def _try_crude(self) -> Pilot[None]:
        problem, allowance, effort = self.problem, self.allowance, math.inf
        plan: Callable[[], Plan] = partial(crude.plan, problem, allowance)
        samples = _FEW_SAMPLES if problem.main.calls_own_function else _SAMPLES
        if (problem.question.tail or 1) * samples > 4:
            estimator = yield from crude.plan(problem, allowance)
            if found := (yield from trial(estimator, samples, problem, allowance)):
                effort = found.effort(problem, allowance)
                plan = partial(self._go_on_with, found)
        why = "No other method that suits the model did clearly better in its pilot"
        self._best = _Candidate(self._plain, plan, why, effort)
        if not self._is_worth(_SAMPLES_OF_A_FRUGAL_SURVEY, _NANOSECONDS_OF_A_SURVEY):
            why = "Crude sampling is done before another method could be set up"
            self._best = replace(self._best, why=why)

    def _try_structure(self) -> Pilot[None]:
        problem, allowance = self.problem, self.allowance
        if not self._is_worth(_SAMPLES, _NANOSECONDS_OF_A_SURVEY):
            return
        if tilting.METHOD.suits(methods.Tilting(), problem):
            estimator = yield from tilting.prepare(methods.Tilting(), problem, allowance)
            why = "The model is a sum or a walk with light tails"
        elif conditional.METHOD.suits(methods.Conditional(), problem):
            estimator = yield from conditional.prepare(methods.Conditional(), problem, allowance)
            why = "The model is a sum with heavy tails"
        else:
            return
        is_pieces = estimator.sampler.design is Design.PIECES
        cost = problem.main.cost if is_pieces else 0.0
        self._offer_trial(
            (yield from trial(estimator, _SAMPLES // 4, problem, allowance, cost)), why
        )

    def _try_exploring(self) -> Pilot[None]:
        problem, allowance = self.problem, self.allowance
        fits = adaptive.METHOD.suits(methods.AdaptiveImportance(), problem)
        frugal = is_frugal(problem, allowance)
        if fits and frugal and self._is_worth(_SAMPLES_OF_A_FRUGAL_SURVEY):
            yield from self._try_importance()
            if self._seen and self._seen.is_sound:
                return
        if not self._is_worth(_SAMPLES_OF_A_SURVEY, _NANOSECONDS_OF_A_SURVEY):
            return
        if allowance.samples >= _LEAST_BUDGET_FOR_A_LADDER and splitting.METHOD.suits(
            methods.Splitting(), problem
        ):
            self._ladder = yield from climb(methods.Splitting(), problem, allowance)
        if fits and (self._ladder or not frugal):
            yield from self._try_importance()
        if self._ladder:
            self._consider_splitting(self._ladder)

    def _try_importance(self) -> Pilot[None]:
        problem, allowance, spec = self.problem, self.allowance, methods.AdaptiveImportance()
        if not (
            found := (yield from survey(problem, allowance, allowance.samples / 2, self._ladder))
        ):
            return
        estimator = yield from adaptive.frozen(found, spec, problem, allowance)
        samples = _FEW_SAMPLES if problem.main.calls_own_function else _SAMPLES
        self._seen = yield from trial(estimator, samples, problem, allowance)
        if self._seen and not self._seen.is_sound and not self._seen.estimator.doubts:
            self._seen = yield from trial(estimator, 8 * samples, problem, allowance)
        if self._gap_from_ladder() > -1:
            regions = len(found.parts)
            why = f"A mixture of {regions} Gaussians" if regions > 1 else "One Gaussian"
            self._offer_trial(
                self._seen, f"{why} fits where the answer comes from, with sound weights"
            )

    def _gap_from_ladder(self) -> float:
        """How far importance sampling is above the ladder, in units of what chance could explain."""
        ladder, seen, question = self._ladder, self._seen, self.problem.question
        if (
            not (ladder and seen and question.is_probability and seen.reading.estimate)
            or ladder.stalled
        ):
            return 0.0
        variance = sum(rung.relative_variance for rung in ladder.rungs) / _SAMPLES_OF_A_RUNG
        variance += (seen.reading.std_error / seen.reading.estimate) ** 2
        return math.log(seen.reading.estimate / ladder.probability) / (0.2 + 5 * variance**0.5)

    def _consider_splitting(self, ladder: Ladder) -> None:
        problem, question, spec = self.problem, self.problem.question, methods.Splitting()
        plan = partial(splitting.plan_along, ladder, spec, problem, self.allowance)
        if ladder.stalled:
            # More work would not get past whatever stopped the pilot, and its warning says why.
            if ladder.rungs and self._best.effort == math.inf and self._best.merit <= self._plain:
                self._best = _Candidate(self._plain, plan, "No method found a way to the event")
            return
        if not ladder.rungs:
            return
        cost = price(problem, self.allowance, program_of(problem).shaking_cost + _STEP_OVERHEAD)
        work = _SPLITTING_SLACK * sum(samples_for(ladder.rungs, 1.0)) * cost
        merit = 1 / (work * (question.tail or ladder.probability))
        candidate = _Candidate(
            merit, plan, f"A pilot climbed to the event in {len(ladder.rungs)} levels"
        )
        if self._gap_from_ladder() <= 1:
            self._offer(candidate)
        elif self._seen and not self._seen.is_sound:
            # The score misled the ladder, so uneven weights, which are reported, are the lesser evil.
            why = "The event's score misleads splitting, so a mixture fitted by a second look stands in"
            self._best = _Candidate(self._plain, partial(self._go_on_with, self._seen), why)

    def _try_rqmc(self) -> Pilot[None]:
        problem, allowance, spec = self.problem, self.allowance, methods.Rqmc()
        is_rare = self._best.merit > 1000 * self._plain or self._best.effort == math.inf
        if problem.main.calls_own_function or (is_rare and problem.question.aim):
            return
        if not (self._is_worth(0, _NANOSECONDS_FOR_RQMC) and rqmc.METHOD.suits(spec, problem)):
            return
        estimator = yield from rqmc.with_points(spec, _SAMPLES, problem, allowance)
        found = yield from trial(estimator, 0, problem, allowance, rqmc.cost_of(problem))
        if found and not found.reading.doubts and found.reading.std_error:
            plan = partial(rqmc.METHOD.plan, spec, problem, allowance)
            why = "The formula is smooth enough for Sobol points"
            self._offer(_Candidate(found.merit, plan, why))
