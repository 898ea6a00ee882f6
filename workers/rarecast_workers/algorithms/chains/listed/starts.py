"""The first states of some paths, when a chain's start or its parameters are drawn.

A rare value of a parameter may hold most of the answer. So the normals behind them come from a
defensive mixture (Hesterberg 1995) of equal parts: the model's own law, twice; one normal spread
evenly far into both tails; all of them spread so; and, once a trial has shown where the answer
lies, as much again around those places. No weight is above 4.
"""

from typing import NamedTuple

import numpy as np

from rarecast_workers.algorithms.chains.question import Question
from rarecast_workers.noise import GivenNormals
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.streams import Stream

# About the width of a normal's tail past a rare threshold, and of its law given a power of it.
_SD_ABOUT_A_CENTRE = 0.6


class Spread(NamedTuple):
    """Where the normals are drawn besides by their own law."""

    reach: float = 0.0
    """How far into each tail, or 0 for the model's own law alone."""
    centres: Floats = np.empty((0, 0))
    """A column for each place."""


class Starts(NamedTuple):
    """Each array has a column, or an item, for each start."""

    states: Floats
    weights: Floats
    normals: Floats


def starts_of(question: Question, count: int, spread: Spread, stream: Stream) -> Starts:
    program, (reach, centres) = question.chain.at_the_start, spread
    rows = program.layout.normals if program and reach else 0
    if not rows:
        return Starts(question.starts(stream, count), np.ones(count), np.empty((0, count)))
    source = GivenNormals(stream, count, rows)
    normals = stream.normal(source.normals.reshape(-1)).reshape(rows, count)
    even = reach * (2 * stream.uniform(np.empty(normals.size)).reshape(normals.shape) - 1)
    places, picks = stream.uniform(np.empty(2 * count)).reshape(2, count)
    part = np.floor(places * (8 if centres.size else 4))
    is_picked = np.arange(rows)[:, None] == np.floor(picks * rows)
    np.copyto(normals, even, where=(part == 3) | ((part == 2) & is_picked))
    if centres.size:
        near = (
            centres[:, (picks * centres.shape[1]).astype(np.int64)] + _SD_ABOUT_A_CENTRE * normals
        )
        np.copyto(normals, near, where=part > 3)
    return Starts(question.starts_from(source), 1 / _density_ratio(normals, spread), normals.copy())


def _density_ratio(normals: Floats, spread: Spread) -> Floats:
    """The mixture's density over the model's."""
    with np.errstate(over="ignore", invalid="ignore"):
        evens = np.sqrt(2 * np.pi) * np.exp(normals**2 / 2) / (2 * spread.reach)
        evens[np.abs(normals) > spread.reach] = 0
        ratio = (2 + evens.mean(axis=0) + np.nan_to_num(evens.prod(axis=0))) / 4
        if not spread.centres.size:
            return ratio
        gaps = (normals[:, None] - spread.centres[:, :, None]) / _SD_ABOUT_A_CENTRE
        logs = (normals[:, None] ** 2 - gaps**2) / 2 - np.log(_SD_ABOUT_A_CENTRE)
        return (ratio + np.exp(logs.sum(axis=0)).mean(axis=0)) / 2
