"""Scenarios of a tilted queue: busy periods, move by move, up to the event."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from rarecast_workers.algorithms.queues import traces
from rarecast_workers.distributions.measure_change.changes import ChangeOfMeasure
from rarecast_workers.estimands.scenarios import ScenarioSample
from rarecast_workers.model import Problem
from rarecast_workers.processes.capabilities import Regenerative
from rarecast_workers.sampling.plan import PilotResult
from rarecast_workers.streams import Stream

# Scenarios explain and do not measure, and a tilted job takes milliseconds. So they get few.
_MOST_CYCLES = 48
_MOST_STEPS = 2**16
_MOST_MOVES = 2**11
# A cycle is drawn this much longer than its mean way up, which few exceed.
_STEPS_OVER_MEAN, _SPARE_STEPS = 3, 32


def scenarios(
    problem: Problem,
    changes: Sequence[ChangeOfMeasure],
    level: float,
    mean_steps: float,
    stream: Stream,
    most_samples: float,
) -> PilotResult[ScenarioSample] | None:
    """Those of the problem's `Regenerative` entry, if it has one and some cycle gets to `level`."""
    entries = problem.main.having(Regenerative)
    steps = math.ceil(min(_STEPS_OVER_MEAN * mean_steps, _MOST_STEPS)) + _SPARE_STEPS
    count = int(min(_MOST_CYCLES, _MOST_STEPS // steps, most_samples))
    if not (entries and count):
        return None
    process, node, (reader,) = entries[0]
    draws, log_ratios = np.empty((2, len(changes), count, steps))
    for change, values, ratios in zip(changes, draws, log_ratios, strict=True):
        change.draw(stream, values.reshape(-1), ratios.reshape(-1))
    ways, log_weights = [], []
    for cycle in range(count):
        if way := process.way_up(reader, level, draws[:, cycle]):
            ways.append(way)
            log_weights.append(
                sum(log_ratios[term, cycle, :n].sum() for term, n in enumerate(way.used))
            )
    if not ways:
        return None
    chosen = traces.drawn_by_weight(np.exp(np.array(log_weights) - max(log_weights)), stream)
    moves_of = cache(lambda place: ways[place].moves(stream))
    paths = (moves_of(place) for place in chosen.tolist())
    return PilotResult(traces.shown(node.label, paths, {}, _MOST_MOVES), count)
