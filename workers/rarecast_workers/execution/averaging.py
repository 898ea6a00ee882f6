"""The average of independent replications, as one reading."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rarecast_workers.execution.replication import Replication
from rarecast_workers.summaries import doubts
from rarecast_workers.summaries.hits import FEW_HITS, Hits
from rarecast_workers.summaries.moments import Moments
from rarecast_workers.summaries.reading import (
    LevelReading,
    Reading,
    around,
    around_probability,
    bernoulli_sd,
    critical_value,
    pooled_freedom,
)

_ENOUGH_FOR_SPREAD = 32


def readings_of(runs: Sequence[Replication]) -> list[Reading]:
    return [run.reading for run in runs if run.reading]


def average(runs: Sequence[Replication], is_probability: bool, confidence: float) -> Reading:
    """The error comes from their spread if they are many, else from their own errors."""
    readings = readings_of(runs)
    if len(readings) == 1:
        return readings[0]
    counts = [run.summaries[0] for run in runs]
    if all(isinstance(each, Hits) and each.samples == counts[0].samples for each in counts):
        return sum(counts[1:], counts[0]).read(confidence)
    moments = Moments.of(np.array([reading.estimate for reading in readings]))
    estimate = moments.mean
    if len(readings) >= _ENOUGH_FOR_SPREAD and moments.sd:
        std_error, freedom = moments.std_error, len(readings) - 1.0
    else:
        std_error, freedom = _pooled_error(readings)
    if not std_error:
        return min(readings, key=lambda reading: reading.interval[1] - reading.interval[0])
    found = [d for each in readings for d in each.doubts if d.code not in doubts.CURED_BY_AVERAGING]
    if any(reading.doubts for reading in readings) and _hits_in(estimate, std_error) < FEW_HITS:
        found.append(doubts.few_hits(max(_hits_in(estimate, std_error), 1)))
    if _stopping_shows(runs, readings):
        found.append(doubts.stopping_bias())
    half_width = critical_value(confidence, freedom) * std_error
    sds = [reading.crude_sd or 0.0 for reading in readings]
    reading = Reading(
        estimate,
        std_error,
        around(estimate, half_width),
        sure_error=std_error,
        freedom=freedom,
        crude_sd=math.hypot(*sds) / math.sqrt(len(sds)),
        doubts=found,
        levels=_average_levels(readings),
    )
    if is_probability:
        interval = around_probability(estimate, half_width)
        return replace(reading, interval=interval, crude_sd=bernoulli_sd(estimate))
    return reading


def _hits_in(estimate: float, std_error: float) -> float:
    """How many equal hits would give this relative error."""
    return min(abs(estimate) / std_error, 1e9) ** 2


def _pooled_error(readings: Sequence[Reading]) -> tuple[float, float]:
    total = math.hypot(*(reading.std_error for reading in readings))
    shares = [(reading.std_error / total) ** 2 if total else 0.0 for reading in readings]
    return total / len(readings), pooled_freedom(shares, [each.freedom for each in readings])


def _stopping_shows(runs: Sequence[Replication], readings: Sequence[Reading]) -> bool:
    """Stopping at a relative error e biases an estimate by up to e^2, which averaging keeps."""
    errors = [
        reading.std_error / abs(reading.estimate)
        for run, reading in zip(runs, readings, strict=True)
        if run.stopped_by in ("relative_error", "absolute_error") and reading.estimate
    ]
    return bool(errors) and float(np.median(errors)) * math.sqrt(len(errors)) > 0.5


def _average_levels(readings: Sequence[Reading]) -> list[LevelReading]:
    """Of the replications that have the first one's thresholds."""
    thresholds = [level.threshold for level in readings[0].levels]
    alike = [r.levels for r in readings if [level.threshold for level in r.levels] == thresholds]
    means = np.mean(alike, axis=0).tolist()
    return [LevelReading(t, *mean[1:]) for t, mean in zip(thresholds, means, strict=True)]
