"""Scenarios of a chain: its steered paths as traces, with what the job reads of each."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rarecast_workers.algorithms.chains.question import Question
from rarecast_workers.algorithms.chains.steered_paths import Walker
from rarecast_workers.algorithms.chains.steering import Steering
from rarecast_workers.estimands.scenarios import ScenarioSample
from rarecast_workers.estimands.ways import START, Trace, scenarios_of
from rarecast_workers.numerics.compiled import Floats, Ints
from rarecast_workers.sampling.plan import PilotResult
from rarecast_workers.streams import Stream

# Enough paths to tell the likeliest way from one half as likely. Long ones are fewer.
_PATHS = 128
_MOST_MOVES = 20_000


class Path(NamedTuple):
    """A row for each point's state, its time, and the move to each point after the first."""

    states: Floats
    times: Floats
    moves: Ints


def shown_by_steering(
    question: Question, steering: Steering, shares: Floats, stream: Stream
) -> PilotResult[ScenarioSample]:
    """`shares` are the weights of its starts."""
    network = steering.network
    walker = Walker(network, stream)
    sources = np.repeat(np.arange(network.size), np.diff(network.firsts))
    paths, weights = [], []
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
    return PilotResult(scenarios_from(question, [paths[path] for path in chosen]), 0)


def in_proportion(weights: Floats, count: int, stream: Stream, evenly: bool = False) -> Ints:
    """That many indices, drawn by weight: independently, or `evenly` at equal steps."""
    places = stream.uniform(np.empty(count))
    if evenly:
        places = (places[0] + np.arange(count)) / count
    ends = np.cumsum(weights)
    return np.minimum(np.searchsorted(ends, places * ends[-1], side="right"), ends.size - 1)


def _holding_times(question: Question, outflows: Floats, stream: Stream) -> Floats:
    """Given the states that a path passes, its stays in them have their own laws."""
    hazards = stream.exponential(np.empty(outflows.size))
    if question.is_timed:
        return hazards / outflows
    with np.errstate(divide="ignore"):
        return 1 + np.floor(hazards / -np.log1p(-np.minimum(outflows, 1)))


def scenarios_from(question: Question, paths: Sequence[Path]) -> ScenarioSample:
    """From equally likely paths. A move that changes no component is not shown."""
    names = [component.name for component in question.components]
    move_names = np.array([move.name for move in question.moves], dtype=object)
    traces = []
    for states, times, moves in paths:
        components = states[:, : len(names)]
        changes = np.flatnonzero((components[1:] != components[:-1]).any(axis=1))
        points = np.concatenate([[0], changes + 1])
        traces.append(
            Trace(names, times[points], [START, *move_names[moves[changes]]], components[points])
        )
    readings = [_readings(question, states, times) for states, times, _ in paths]
    means = {
        (question.name, name): float(np.mean([each[name] for each in readings]))
        for name in readings[0]
    }
    shown = scenarios_of(question.name, traces, means)
    for (_, draw), read in zip(shown.draws, readings, strict=False):
        draw[question.name] |= read
    return shown


def _readings(question: Question, states: Floats, times: Floats) -> dict[str, float]:
    """What the job reads of a path, as far as that is shown, and the parameters that it drew."""
    if question.is_a_life:
        return {}
    column_of = dict(zip(question.variables, states.T, strict=True))
    by_name = {variable.name: column for variable, column in column_of.items()}
    has_stopped = question.routine([question.stops])(states[-1:].T)[0, 0] == 1
    duration = times[-1] if has_stopped or question.horizon == math.inf else question.horizon
    readings = {}
    for reader in question.own_readers:
        assert reader.functional
        how, _, name = reader.functional.name.partition(".")
        if how == "total_cost" and question.memory.total_cost:
            value = column_of[question.memory.total_cost][-1]
        elif not name:
            value = len(times) - 1 if how == "count" and question.is_timed else duration
        elif how in ("max", "min"):
            points = by_name[name][0 if question.is_timed or len(times) == 1 else 1 :]
            value = points.max() if how == "max" else points.min()
        else:
            time = reader.functional.argument if how == "at" else math.inf
            value = by_name[name][np.searchsorted(times, time, side="right") - 1]
        readings[reader.functional.label] = float(value)
    for given in question.dynamics.givens:
        readings[given.name.strip("()")] = float(by_name[given.name][0])
    return readings
