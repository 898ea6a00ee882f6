"""Scenarios from steered paths, which are all but equally likely given the event."""

import numpy as np

from rarecast_workers.algorithms.chains.listed.steered_paths import Walker
from rarecast_workers.algorithms.chains.listed.steering import Steering
from rarecast_workers.algorithms.chains.question import Question
from rarecast_workers.algorithms.chains.scenarios import Path, scenarios_from
from rarecast_workers.estimands.scenarios import ScenarioSample
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.plan import PilotResult
from rarecast_workers.streams import Stream
from rarecast_workers.streams.choice import in_proportion

# Enough paths to tell the likeliest way from one half as likely. Long ones are fewer.
_PATHS = 128
_MOST_MOVES = 20_000


def shown_by_steering(
    question: Question, steering: Steering, shares: Floats, stream: Stream
) -> PilotResult[ScenarioSample]:
    """`shares` are the weights of its starts."""
    network = steering.network
    walker = Walker(network, stream)
    sources = np.repeat(np.arange(network.size), np.diff(network.firsts))
    paths: list[Path] = []
    weights = []
    while len(paths) < _PATHS and walker.moves < _MOST_MOVES:
        (lane,) = in_proportion(shares * steering.values, 1, stream)
        start, walker.logs = network.starts[[lane]], []
        with np.errstate(all="ignore"):
            weights.append(steering.show(walker, start)[0] / steering.values[lane])
        edges, times = np.hstack([np.empty((2, 0)), *walker.logs])
        edges = edges.astype(np.int64)
        first = sources[edges[:1]] if edges.size else start
        if not steering.cells:
            times = _holding_times(question, network.outflows[sources[edges]], stream).cumsum()
        states = network.states[np.concatenate([first, network.targets[edges]])]
        paths.append(Path(states, np.concatenate([[0.0], times]), network.moves[edges]))
    if not np.sum(weights) > 0:
        return PilotResult(ScenarioSample(), 0)
    chosen = np.sort(in_proportion(np.array(weights), len(paths), stream, evenly=True))
    return PilotResult(scenarios_from(question, [paths[path] for path in chosen], stream), 0)


def _holding_times(question: Question, outflows: Floats, stream: Stream) -> Floats:
    """Given the states that a path passes, its stays in them have their own laws."""
    hazards = stream.exponential(np.empty(outflows.size))
    if question.is_timed:
        return hazards / outflows
    with np.errstate(divide="ignore"):
        return 1 + np.floor(hazards / -np.log1p(-np.minimum(outflows, 1)))
