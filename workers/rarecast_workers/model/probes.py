"""A few fixed draws of a part of a model, from which sizes and typical values are read.

They steer and size, and enter no estimate. Their stream is fixed, so that every worker agrees.
"""

from collections.abc import Mapping

import numpy as np

from rarecast_spec.errors import JobFailed
from rarecast_spec.formula.graph import Node
from rarecast_workers.formulas import Functions
from rarecast_workers.model.evaluator import Evaluator
from rarecast_workers.model.program import Program
from rarecast_workers.noise import GivenNormals
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes import RandomEntry, Randomness
from rarecast_workers.streams import Stream

# A probe delays a job's start, so a wide or slow formula gets only some milliseconds of draws.
_MOST_DRAWS = 1024
_FEWEST_DRAWS = 16
_NANOSECONDS = 5e6


def probe(
    entries: Mapping[str, RandomEntry], functions: Functions, formula: Node, widening: float = 1.0
) -> Floats:
    """Its draws, a column each, from normals that many times as wide; NaN if it cannot be drawn.

    No simulator is called for it.
    """
    program = Program([formula], entries, functions)
    if program.simulators or program.beyond(Randomness.STOPPING_TIME):
        return np.full((1, 1), np.nan)
    draws = int(np.clip(_NANOSECONDS / program.cost, _FEWEST_DRAWS, _MOST_DRAWS))
    source = GivenNormals(Stream(0), draws if program.entries else 1, program.layout.normals)
    source.stream.normal(source.normals.reshape(-1))
    source.normals *= widening
    evaluate = Evaluator(program, source)
    try:
        evaluate()
    except JobFailed:
        return np.full((1, 1), np.nan)
    return evaluate.all_numbers_of(formula)


def medians(draws: Floats) -> Floats:
    """A middle one of each row's draws that are not NaN, or NaN if it has none."""
    known = np.count_nonzero(~np.isnan(draws), axis=1, keepdims=True)
    # Sorting puts NaN last.
    in_order = np.hstack([np.sort(draws), np.full(known.shape, np.nan)])
    return np.take_along_axis(in_order, known // 2, axis=1)[:, 0]
