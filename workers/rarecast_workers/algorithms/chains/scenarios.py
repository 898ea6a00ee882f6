"""Scenarios of a chain: its paths into the event as traces, with what the job reads of each."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rarecast_spec.formula.graph import Node
from rarecast_workers.algorithms.chains.question import Question
from rarecast_workers.estimands.scenarios import ScenarioKey, ScenarioSample
from rarecast_workers.estimands.ways import START, Trace, scenarios_of
from rarecast_workers.noise import NominalSource
from rarecast_workers.numerics.compiled import Floats, Ints
from rarecast_workers.processes.capabilities.markov import CLOCK, COUNT, STOPPED
from rarecast_workers.processes.entry import functional_of
from rarecast_workers.streams import Stream

# A path is followed past the event only for its readings, which must not delay the job.
_MOST_MOVES_AFTER = 10_000


class Path(NamedTuple):
    """A row for each point's state, its time, and the move to each point after the first."""

    states: Floats
    times: Floats
    moves: Ints


def scenarios_from(question: Question, paths: Sequence[Path], stream: Stream) -> ScenarioSample:
    """From equally likely paths, each up to where its event is certain."""
    readings = {} if question.is_a_life else _readings(question, paths, stream)
    means: dict[ScenarioKey, float] = {
        (question.name, label): float(values.mean()) for label, values in readings.items()
    }
    shown = scenarios_of(question.name, [_trace(question, path) for path in paths], means)
    for number, (_, draw) in enumerate(shown.draws):
        draw[question.name] |= {label: float(values[number]) for label, values in readings.items()}
    return shown


def _trace(question: Question, path: Path) -> Trace:
    """It leaves out the moves that change no component."""
    names = [component.name for component in question.components]
    components = path.states[:, : len(names)]
    changes = np.flatnonzero((components[1:] != components[:-1]).any(axis=1))
    moves = [START, *(question.moves[move].name for move in path.moves[changes].tolist())]
    points = np.concatenate([[0], changes + 1])
    return Trace(names, path.times[points], moves, components[points])


def _readings(question: Question, paths: Sequence[Path], stream: Stream) -> dict[str, Floats]:
    """What the job reads of each path once it has gone on plainly to its stop, and its givens."""
    process, dynamics = question.chain.process, question.dynamics
    lasts = np.array([path.states[-1] for path in paths]).T
    is_decided, meets_until = question.routine([question.stops, question.until])(lasts) == 1
    moves = np.array([len(path.moves) for path in paths])
    times = np.array([path.times[-1] for path in paths])
    times = np.where(is_decided | (question.horizon == math.inf), times, question.horizon)
    if question.clocks and question.is_timed:
        # A path that a clock decided had come to that clock.
        passed = question.routine([*map(question.memory.has_outlasted, question.clocks)])(lasts)
        times = np.maximum(times, (passed.T * question.clocks).max(axis=1))

    columns = question.chain.starter(NominalSource(stream, len(paths)))()
    first = process.state_rows.start
    columns[first:] = lasts[: len(columns) - first]
    columns[COUNT] = moves if question.is_timed else times
    if question.is_timed:
        columns[CLOCK] = times
    for reader in question.own_readers:
        if (so_far := [_so_far(question, reader, path) for path in paths])[0] is not None:
            columns[process.row_of(reader)] = so_far
    has_ended = (times >= dynamics.horizon) | (columns[COUNT] >= (dynamics.steps or math.inf))
    columns[STOPPED] = has_ended | (meets_until & (moves > 0))
    if not question.is_steady:
        process.stepper(stream).run(columns, most_steps=_MOST_MOVES_AFTER)

    givens = lasts[len(question.components) :]
    return {
        **{
            functional_of(reader).label: columns[process.row_of(reader)]
            for reader in question.own_readers
        },
        **{
            given.name.strip("()"): row for given, row in zip(dynamics.givens, givens, strict=False)
        },
    }


def _so_far(question: Question, reader: Node, path: Path) -> float | None:
    """A reader's value at the path's last point, unless that is its state, count or time."""
    how, _, name = functional_of(reader).name.partition(".")
    if how == "total_cost" and question.memory.total_cost:
        return float(path.states[-1, question.variables.index(question.memory.total_cost)])
    if how not in ("at", "max", "min"):
        return None
    values = path.states[:, [component.name for component in question.components].index(name)]
    if how == "at":
        return float(
            values[np.searchsorted(path.times, functional_of(reader).argument, "right") - 1]
        )
    points = values if question.is_timed else values[1:]
    return float(points.max(initial=-math.inf) if how == "max" else points.min(initial=math.inf))
