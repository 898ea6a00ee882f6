"""The pilot: from what a job asks to the events that it depends on, and to their design points."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from rarecast_spec.formula.graph import Node
from rarecast_workers.algorithms.design_shifts.margins import Margins
from rarecast_workers.algorithms.design_shifts.modes import Mode, modes_of
from rarecast_workers.algorithms.design_shifts.regions import points_of_all_regions
from rarecast_workers.algorithms.design_shifts.shifts import ShiftMixture
from rarecast_workers.algorithms.design_shifts.strays import with_strays
from rarecast_workers.estimands import Estimand
from rarecast_workers.model import Evaluator, Problem
from rarecast_workers.noise import NominalSource
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.capabilities import UnnormalisedDensity
from rarecast_workers.sampling.plan import Budget, Pilot, PilotResult
from rarecast_workers.sampling.stages import values_of
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.streams import Stream

# A gradient evaluates the model once for each normal, so its cost grows with their square.
_MOST_DIMENSIONS = 10_000
# Of a curve's points, this many are aimed at. Those between are served by their neighbours.
_MOST_EVENTS = 4
# 32 MiB for a mode's points, or for their products. A longer path is searched at every second date,
# or third.
_MOST_NUMBERS = 2**22
_MOST_DATES = 2**11
# It leaves the rest of `stop.samples` to the checks and the run.
_BUDGET_OVER_SEARCH = 4
# These place the bulk of an output, from which the way to its tail starts.
_PLAIN_DRAWS = 256
_SCORES_OF_THE_BULK = (0.0, 1.5)
# A quantile is aimed at to within this normal score, which costs under 10% in variance.
_NEAR_THE_TAIL = 0.3
_MOST_TRIES_FOR_A_TAIL = 6


@dataclass(frozen=True)
class Found:
    """The proposal for some modes or events."""

    mixture: ShiftMixture
    is_complete: bool
    """Whether they are a union of half-spaces, all of which it holds, so that none is missed."""


@dataclass(frozen=True)
class _Aim:
    """An event, as plain data: one that a part of the estimand names, or its passing a level."""

    part: int
    needs_all: bool
    number: int = 0
    level: float | None = None

    def modes(self, problem: Problem) -> list[Mode]:
        estimand = problem.estimand.parts[self.part]
        if self.level is None:
            return modes_of(_events_of(estimand)[self.number], problem)
        return modes_of(estimand.event_past(self.level), problem)


def require_gradients(problem: Problem) -> None:
    """Raises `Unsuited` unless all that is asked rests on events whose gradients can be taken."""
    if problem.main.simulators:
        raise Unsuited("its gradients would take too many calls of a simulator")
    if problem.main.having(UnnormalisedDensity):
        raise Unsuited("a `density` is not a function of normal draws")
    dimension = problem.main.layout.normals
    if not 0 < dimension <= _MOST_DIMENSIONS:
        raise Unsuited(f"it takes 1 to {_MOST_DIMENSIONS:,} random numbers, not {dimension:,}")
    for estimand in problem.estimand.parts:
        events = _events_of(estimand)
        if estimand.tails_aimed_at:
            events.append(estimand.event_past(0.0))
        if not events:
            raise Unsuited("it needs an event to aim at, and this mean has none")
        for event in events:
            modes_of(event, problem)


def _events_of(estimand: Estimand) -> list[Node]:
    target = estimand.target_event
    return estimand.events_sought(_MOST_EVENTS) or ([target] if target else [])


def search(problem: Problem, budget: Budget, needs_all: bool = True) -> Pilot[Found]:
    """The proposal for all that a problem asks. Raises `Unsuited` if an event is not found.

    Unless it `needs_all`, it passes over the modes that it cannot find, such as a rare flag's.
    """
    found = []
    for part, estimand in enumerate(problem.estimand.parts):
        for number in range(len(_events_of(estimand))):
            found.append((yield from _event(_Aim(part, needs_all, number), problem, budget)))
        if estimand.tails_aimed_at:
            found += yield from _tails(_Aim(part, needs_all), problem, budget)
    mixture = ShiftMixture.pooled([each.mixture for each in found])
    return Found(mixture, all(each.is_complete for each in found))


def _event(aim: _Aim, problem: Problem, budget: Budget) -> Pilot[Found]:
    modes = len(aim.modes(problem))
    most = budget.samples / _BUDGET_OVER_SEARCH / modes
    if budget.out_of_time or most < problem.main.layout.normals:
        raise Unsuited("its gradients do not fit in `stop`")
    outcomes = yield from values_of([partial(_mode, aim, number, most) for number in range(modes)])
    reasons = [each for each in outcomes if isinstance(each, str)]
    found = [each for each in outcomes if isinstance(each, Found)]
    if reasons and (aim.needs_all or not found):
        raise Unsuited(reasons[0])
    mixture = ShiftMixture.joined([each.mixture for each in found])
    if not mixture.points.size:
        raise Unsuited("the event cannot happen")
    return Found(mixture, not reasons and all(each.is_complete for each in found))


def _mode(
    aim: _Aim, number: int, most_samples: float, problem: Problem, stream: Stream
) -> PilotResult[Found | str]:
    """What is found of one mode, or why the search gave up."""
    mode = aim.modes(problem)[number]
    stride = math.ceil(mode.items / min(_MOST_NUMBERS / problem.main.layout.normals, _MOST_DATES))
    margins = Margins(mode, np.arange(mode.items)[::-stride][::-1], problem, most_samples)
    try:
        with np.errstate(all="ignore"):
            if is_linear := len(mode.margins) == 1 and margins.are_linear(stream):
                points = _feet_of_planes(margins)
            else:
                points = points_of_all_regions(margins, stream)
                points = with_strays(points, margins, stream) if mode.items > 1 else points
    except Unsuited as reason:
        return PilotResult(str(reason), margins.samples)
    found = Found(ShiftMixture.around(points), is_complete=is_linear and stride == 1)
    return PilotResult(found, margins.samples)


def _feet_of_planes(margins: Margins) -> Floats:
    """The nearest point of each half-space g + a z >= 0, which is a max(-g, 0) / |a|^2."""
    (heights,), (slopes,) = margins.tangents(np.zeros(margins.dimension), margins.items)
    multiples = np.where(heights < 0, -heights / np.einsum("ij,ij->i", slopes, slopes), 0.0)
    is_reached = np.isfinite(multiples)
    return slopes[is_reached] * multiples[is_reached, None]


def _tails(aim: _Aim, problem: Problem, budget: Budget) -> Pilot[list[Found]]:
    """A proposal for each tail of an output, at a level that the secant method finds.

    The level is nearly linear in its tail's normal score, which the points' weights give roughly.
    """
    (levels,) = yield from values_of([partial(_bulk, aim.part)])
    tried = list(zip(_SCORES_OF_THE_BULK, levels, strict=True))
    tails, found = problem.estimand.parts[aim.part].tails_aimed_at, []
    for tail in sorted(tails, reverse=True):
        wanted = -float(special.ndtri(tail))
        for _ in range(_MOST_TRIES_FOR_A_TAIL):
            (score, level), (last_score, last_level) = tried[-2:]
            slope = (last_level - level) / (last_score - score) if last_score != score else math.nan
            if not 0 < slope < math.inf:
                break
            level = last_level + slope * (wanted - last_score)
            latest = yield from _event(replace(aim, level=level), problem, budget)
            tried.append((-float(special.ndtri_exp(min(latest.mixture.log_total, 0))), level))
            if abs(tried[-1][0] - wanted) < _NEAR_THE_TAIL:
                found.append(latest)
                break
    if len(found) < len(tails):
        raise Unsuited("its gradients did not lead to the tail")
    return found


def _bulk(part: int, problem: Problem, stream: Stream) -> PilotResult[list[float]]:
    """The levels of the output, turned so that its tail is the upper, at two usual scores."""
    estimand = problem.estimand.parts[part]
    evaluate = Evaluator(problem.program(estimand.output), NominalSource(stream, _PLAIN_DRAWS))
    levels = np.quantile(estimand.sign * evaluate()[0], special.ndtr(_SCORES_OF_THE_BULK))
    return PilotResult(levels.tolist(), _PLAIN_DRAWS)
