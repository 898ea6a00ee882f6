"""A central difference, (A(theta + h) - A(theta - h)) / 2h, for a parameter that has no score.

If the run drew whole samples, both answers come from its own proposal on the same noise (common
random numbers), and their difference has a jackknife's error. Otherwise, as for a chain, a queue or
ruin, each is a whole run of its own.

A step that moves the answer by a share d of its scale has a bias of about d^2 / 6 of the slope. So
trials choose d to keep that under a third of the error, and the error allows for the bend that was
seen. If the slopes on the two sides stay apart as h shrinks, there is no derivative.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rarecast_spec.errors import InvalidJob
from rarecast_spec.job.paths import job_with
from rarecast_workers.explanations import notes
from rarecast_workers.explanations.explained import Explained, Explanations
from rarecast_workers.explanations.rows import Rows
from rarecast_workers.explanations.sensitivities.measures import (
    ByReruns,
    Difference,
    Measure,
    by_reruns,
    measure_for,
)
from rarecast_workers.explanations.sensitivities.parameters import Parameter
from rarecast_workers.explanations.sensitivities.reruns import OUT_OF_TIME
from rarecast_workers.explanations.sensitivities.scales import scale_of
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.agenda import Agenda

# With a slope's relative error e, a share whose square is this times e has a bias of e / 3.5.
_SQUARED_SHARE_OVER_ERROR = 1.7
# Past the first, the bias is no longer a simple square. Below the second, rounding would show.
_LARGEST_SHARE, _LEAST_SHARE = 0.3, 1e-4
# A step this near the best is kept, since a further try would cost as much again.
_NEAR_ENOUGH = (0.6, 1.3)
_MOST_TRIES = 5
# One try shrinks a step, or grows it, by this factor at most.
_MOST_CHANGE = 100
# A bend that is this many times its error is no accident.
_ERRORS_OF_A_BEND = 4.5
# A smooth answer's gap between its two slopes shrinks as the step does. One that keeps this share
# of it, over a step that is `_MUCH_SMALLER`, is at a corner or a jump.
_GAP_THAT_STAYS = 0.6
_MUCH_SMALLER = 3
# Answers are no finer than this share of their size.
_ROUNDING = 1e-14
# A step is kept to this share of the way to the end of the parameter's range.
_SHARE_OF_THE_ROOM = 1 / 4
_MOST_HALVINGS = 40

_CORNER = "has the answer at a jump or a corner, with another slope on each side"


def estimated(
    explained: Explained, parameter: Parameter, problem: Problem, share: float, into: Explanations
) -> Agenda[Rows | str]:
    """A row for each of the run's numbers, or else why there is none."""
    measure = measure_for(explained, parameter, problem, share)
    seen = yield from _at_the_best_step(measure, problem)
    if seen is _CORNER and not isinstance(measure, ByReruns):
        # A proposal that fits the answer closely may itself be what bends.
        seen = yield from _at_the_best_step(by_reruns(explained, parameter, problem), problem)
    if isinstance(seen, str):
        return seen
    if seen.doubts:
        into.note(explained.question, notes.rough_sensitivity(parameter.name, seen.doubts))
    return _slopes(seen, explained)


def _at_the_best_step(measure: Measure, problem: Problem) -> Agenda[Difference | str]:
    explained, parameter = measure.explained, measure.parameter
    scales = np.array([scale_of(number) or 1.0 for number in explained.numbers])
    # The bias must be small beside the error of the replications' average.
    averaging = 1 / math.sqrt(problem.job.replications)
    errors = averaging * np.array([number.std_error for number in explained.numbers])
    # This suits two independent runs, and any better difference takes a smaller share.
    largest = _within_bounds(np.cbrt(_SQUARED_SHARE_OVER_ERROR * errors / scales))
    wanted = _first_step(parameter, explained, float(largest.min()))
    tried: list[Difference] = []
    for number in range(_MOST_TRIES):
        step = _within_its_range(parameter, wanted, problem)
        latest = yield from measure.at(step, is_trial=not number)
        if isinstance(latest, str):
            if latest == OUT_OF_TIME or number == _MOST_TRIES - 1:
                if not tried or tried[-1].is_trial:
                    return latest
                break
            # What failed at this distance may not at a far smaller one.
            wanted = step / _MUCH_SMALLER**2
            continue
        if _is_at_a_corner(latest, tried, scales):
            return _CORNER
        tried.append(latest)
        measure, error_factor = measure.sharpened(latest)
        shares = _shares(latest, parameter, scales, averaging * error_factor, measure)
        best = _best_step(latest, parameter, scales, np.fmin(shares, largest))
        is_settled = _NEAR_ENOUGH[0] <= step / best <= _NEAR_ENOUGH[1] or step < min(wanted, best)
        if latest.is_out_of_time or (is_settled and error_factor == 1):
            break
        wanted = best
    return tried[-1]


def _within_bounds(shares: Floats) -> Floats:
    return np.clip(shares, _LEAST_SHARE, _LARGEST_SHARE)


def _first_step(parameter: Parameter, explained: Explained, share: float) -> float:
    """A guess that the elasticity is 1, or for a small probability about its logarithm."""
    numbers = explained.numbers
    rarest = min(
        (each.estimate for each in numbers if 0 < each.estimate < 1 and not each.tail_place),
        default=1.0,
    )
    return share * (abs(parameter.value) or 1) / (1 - math.log(rarest) / 2)


def _within_its_range(parameter: Parameter, step: float, problem: Problem) -> float:
    """An answer bends on the scale of the distance to an end, as of a correlation to 1."""
    for _ in range(_MOST_HALVINGS):
        try:
            for side in (-1, 1):
                reach = side * step / _SHARE_OF_THE_ROOM
                if abs(reach) < abs(parameter.value) or reach * parameter.value >= 0:
                    job_with(problem.job, [parameter.set_to(parameter.value + reach)])
        except InvalidJob:
            step /= 2
        else:
            break
    return step


def _shares(
    seen: Difference, parameter: Parameter, scales: Floats, error_factor: float, measure: Measure
) -> Floats:
    """For each number the best d, if the errors will be that factor times those seen."""
    moved, power = np.abs(seen.moves.estimates), measure.power_of_noise
    taken = np.maximum(moved / scales, seen.step / (abs(parameter.value) or math.inf))
    with np.errstate(all="ignore"):
        errors = error_factor * seen.moves.noise / moved
    return _within_bounds((_SQUARED_SHARE_OVER_ERROR * errors * taken**power) ** (1 / (2 + power)))


def _best_step(seen: Difference, parameter: Parameter, scales: Floats, shares: Floats) -> float:
    """The least that moves a number, or the parameter, by its share, or bends by as much."""
    # A move that is lost in its noise is at most about as large as that.
    moved = np.maximum(np.abs(seen.moves.estimates), 2 * seen.moves.noise)
    bends = _bends(seen, scales)
    with np.errstate(all="ignore"):
        steps = shares * np.fmin(seen.step * scales / moved, abs(parameter.value) or math.inf)
        steps = np.where(bends > shares, np.fmin(steps, seen.step * shares / (2 * bends)), steps)
    return float(np.clip(steps.min(), seen.step / _MOST_CHANGE, seen.step * _MOST_CHANGE))


def _bends(seen: Difference, scales: Floats) -> Floats:
    """Half the gap between the two sides' slopes over their mean, or 0 if that may be chance."""
    gaps = np.abs(seen.bends.estimates)
    is_seen = gaps > _ERRORS_OF_A_BEND * seen.bends.noise + _LEAST_SHARE**2 * scales
    return np.where(
        is_seen, gaps / np.maximum(2 * np.abs(seen.moves.estimates), gaps / 2 + 1e-300), 0
    )


def _is_at_a_corner(latest: Difference, tried: Sequence[Difference], scales: Floats) -> bool:
    gaps = np.abs(latest.bends.estimates) / latest.step
    for earlier in tried:
        if earlier.step >= _MUCH_SMALLER * latest.step:
            stays = gaps > _GAP_THAT_STAYS * np.abs(earlier.bends.estimates) / earlier.step
            if (stays & (_bends(latest, scales) > 0) & (_bends(earlier, scales) > 0)).any():
                return True
    return False


def _slopes(seen: Difference, explained: Explained) -> Rows:
    """If the slope itself grows as the answer does, a bend b leaves a bias of 2 b^2 / 3 of it."""
    moves, step = seen.moves, seen.step
    gaps = np.sqrt(np.maximum(seen.bends.estimates**2 - seen.bends.noise**2, 0))
    with np.errstate(all="ignore"):
        biases = np.fmin(gaps / np.abs(moves.estimates) * gaps / 6, gaps / 2)
    sizes = np.abs([number.estimate for number in explained.numbers])
    biases = np.hypot(
        np.hypot(np.nan_to_num(biases), moves.biases), _ROUNDING * sizes * (moves.estimates != 0)
    )
    return replace(
        moves, estimates=moves.estimates / step, noise=moves.noise / step, biases=biases / step
    )
