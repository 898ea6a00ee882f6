"""Birnbaum's importance of a basic event that the samples seldom show.

A mean is linear in the chance p of any one flag. So its derivative is exactly
(answer at 1/2 - answer) / (1/2 - p), and the first of those takes one more run. It is unbiased,
and its error is about three times the answer's, however small p is.
"""

import math
from collections.abc import Sequence
from copy import deepcopy

import numpy as np

from rarecast_workers.explanations.explained import Explained
from rarecast_workers.explanations.rows import Rows
from rarecast_workers.explanations.sensitivities.reruns import (
    doubts_of,
    numbers_of,
    rerun,
    stop_of_reruns,
)
from rarecast_workers.explanations.sensitivities.scored import Scored, parameters_in
from rarecast_workers.model import Problem
from rarecast_workers.sampling.agenda import Agenda

_RAISED_CHANCE = 0.5
# A row that is rougher than this gets a run, if that should have less than this share of its error.
_ROUGH = 0.04
_GAIN = 0.5
# If more rows than this are rough, they are many small causes and not a few rare ones.
_MOST_RUNS = 32


def sharpened(
    by_number: list[Rows], explained: Explained, scored: Sequence[Scored], problem: Problem
) -> Agenda[list[Rows]]:
    """The rows from scores, with the roughest of those of flags replaced."""
    question = problem.questions[explained.question]
    if question.condition or any(number.tail_place for number in explained.numbers):
        return by_number
    parameters = parameters_in(scored)
    are_flags = np.concatenate([np.full(len(one.parameters), one.are_flags) for one in scored])
    steps = _RAISED_CHANCE - np.array([each.value for each in parameters])
    is_worth_it = np.zeros(steps.size, dtype=bool)
    for rows, number in zip(by_number, explained.numbers, strict=True):
        is_rough = rows.std_errors > _ROUGH * np.abs(rows.estimates)
        is_worth_it |= is_rough & (
            math.sqrt(2) * number.std_error < _GAIN * rows.std_errors * steps
        )
    chosen = np.flatnonzero(are_flags & is_worth_it).tolist()
    if not 0 < len(chosen) <= _MOST_RUNS:
        return by_number
    stop = stop_of_reruns(explained, problem)
    changes = [parameters[row].set_to(_RAISED_CHANCE) for row in chosen]
    outcomes = yield [rerun(explained, change, stop) for change in changes]
    by_number = deepcopy(by_number)
    for row, outcome in zip(chosen, outcomes, strict=True):
        raised = numbers_of(outcome)
        if isinstance(raised, str) or doubts_of(outcome):
            continue
        for rows, high, low in zip(by_number, raised, explained.numbers, strict=True):
            rows.estimates[row] = (high.estimate - low.estimate) / steps[row]
            rows.noise[row] = math.hypot(high.std_error, low.std_error) / steps[row]
            rows.biases[row] = rows.skewness[row] = 0
            rows.degrees_of_freedom[row] = min(high.degrees_of_freedom, low.degrees_of_freedom)
    return by_number
