"""Whether a path's extreme has a region for each time, which one climb would not cover."""

from collections.abc import Iterator, Sequence

import numpy as np

from rarecast_spec.formula.graph import Node, rows_of
from rarecast_spec.formula.shapes import times_of
from rarecast_workers.algorithms.branches import tuning
from rarecast_workers.algorithms.branches.inputs import ModelNoise
from rarecast_workers.formulas.analysis.affine import Affine
from rarecast_workers.formulas.analysis.items import MOST_WEIGHTS, is_itemwise, item_of
from rarecast_workers.model import Evaluator, Problem
from rarecast_workers.noise import NominalSource
from rarecast_workers.processes import Randomness
from rarecast_workers.processes.capabilities import PoissonMarks
from rarecast_workers.streams import Stream

# In fewer dimensions, one climb with a widened tilt covers all the times.
_FEWEST_NORMALS_OF_A_LONG_PATH = 32


def may_peak_at_any_time(extreme: Node, margins: Sequence[Node], problem: Problem) -> bool:
    """Whether one time of a short path that forgets its past is enough to raise a margin."""
    side = 1 if extreme.op == "max" else -1
    if not any(side * Affine.of((1, each)).weights.get(extreme, 0) > 0 for each in margins):
        return False
    path = extreme.args[0]
    with_items = {*ModelNoise.of(problem).variables, *_short_paths(problem)}
    return is_itemwise(path, with_items) and _forgets(path, problem)


def has_a_long_peak(problem: Problem) -> bool:
    """Whether it reads the extreme of a path that is too long to climb to each time.

    Noise of a kind that no survey steers is left out, since the survey already warns of that.
    """
    program = problem.main
    poisson = [each for each in program.iid_inputs if isinstance(each, PoissonMarks)]
    if program.layout.lists > len(poisson) or program.beyond(Randomness.VARIABLE_DIMENSION):
        return False
    with_items = {*ModelNoise.of(problem).variables, *_short_paths(problem)}
    vectors = [node.args[0] for node in program.nodes if node.op in ("min", "max")]
    is_long = program.layout.normals >= _FEWEST_NORMALS_OF_A_LONG_PATH
    return is_long and not all(is_itemwise(vector, with_items) for vector in vectors)


def _short_paths(problem: Problem) -> Iterator[Node]:
    """Those with few enough times and normals to climb to each time."""
    for entry, normals in problem.main.normals.items():
        if 0 < len(times_of(entry.shape) or ()) * (normals.stop - normals.start) <= MOST_WEIGHTS:
            yield entry


def _forgets(path: Node, problem: Problem) -> bool:
    """Whether plain samples end nearly regardless of where they were halfway."""
    last = rows_of(path) - 1
    program = problem.program(*(item_of(problem.graph, path, row) for row in (last // 2, last)))
    if program.calls_user_function:
        return False
    values = Evaluator(program, NominalSource(Stream(0), tuning.PROBE_SAMPLES))()
    ranks = np.argsort(np.argsort(values, kind="stable"))
    correlation = np.min(np.corrcoef(ranks))
    return bool(correlation < tuning.CORRELATION_OF_A_PATH_THAT_REMEMBERS)
