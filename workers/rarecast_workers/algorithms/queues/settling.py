"""How long a queue takes to forget its start, and so the warm-up of each main path.

A run doubles until the means of its batches show it to be hundreds of times as long as the level's
integrated autocorrelation time. The warm-up is then 16 of those times at least. That leaves a bias
of about e^-32 where correlations fall exponentially. They do not after a very long service, which
a run may well not have met, so the warm-up also outlasts the services that hold nearly all work.
Only the main path has to settle: each excursion is followed to its end, however long that takes.
"""

import math
from dataclasses import dataclass

import numpy as np

from rarecast_workers.algorithms.queues.question import question_of
from rarecast_workers.model import Problem
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.capabilities import Course, Reading
from rarecast_workers.sampling.plan import PilotResult
from rarecast_workers.streams import Stream

_FIRST_RUN = 2**13
_BATCHES = 32
# A batch this many correlation times long shows that time to within a fifth.
_TIMES_A_BATCH = 8
_RUN_OVER_WARM_UP = 16
# Each replicate pays for its warm-up, and this one takes a tenth of a second.
_LONGEST_WARM_UP = 2**20
# The share of all work that may lie in services longer than the warm-up, which is about the bias.
_NEGLIGIBLE_WORK = 1e-4
# With more than this, the bias nears a default error.
_WORK_TO_WARN_OF = 3e-3
# Levels are capped at this quantile, as it is the time at home that must settle.
_CAP = 0.75


@dataclass(frozen=True)
class Settling:
    """What a plain run showed. Times are in customers."""

    warm_up: int
    correlation_time: float
    is_settled: bool
    median: float
    """That of the reading."""


def settle(most_samples: float, problem: Problem, stream: Stream) -> PilotResult[Settling]:
    question = question_of(problem)
    process, reading = question.process, question.course.reading
    course = Course(reading if reading.is_steady else Reading.COUNT, warm_up=1)
    paths = process.split_paths(course, None, stream)
    longest = min(_RUN_OVER_WARM_UP * _LONGEST_WARM_UP, most_samples)
    length, batches = min(_FIRST_RUN, max(longest, _BATCHES)), []
    median = 0.0
    while True:
        for values, _, levels in paths.readings(length):
            batches.append(levels.astype(np.float32))
            median = float(np.quantile(values, 0.5, method="lower"))
        time = _correlation_time(np.concatenate([np.empty(0, np.float32), *batches]))
        is_settled = time * _BATCHES * _TIMES_A_BATCH <= length
        if is_settled or 2 * length > longest:
            break
        length *= 2
    warm_up: float = length / _RUN_OVER_WARM_UP
    if not process.starts_steady:
        warm_up = max(warm_up, min(process.memory(_NEGLIGIBLE_WORK), longest / _RUN_OVER_WARM_UP))
    is_settled &= process.memory(_WORK_TO_WARN_OF) <= warm_up
    settling = Settling(math.ceil(warm_up), time, is_settled or process.starts_steady, median)
    return PilotResult(settling, paths.steps)


def _correlation_time(levels: Floats) -> float:
    size = levels.size // _BATCHES
    if size < _TIMES_A_BATCH:
        return float(levels.size + 1)
    capped = np.minimum(levels[-size * _BATCHES :], np.quantile(levels, _CAP) + 1)
    variance = capped.var(dtype=float)
    means = capped.reshape(_BATCHES, size).mean(axis=1, dtype=float)
    return float(size * means.var(ddof=1) / variance) if variance else 0.0
