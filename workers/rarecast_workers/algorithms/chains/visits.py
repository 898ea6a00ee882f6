"""How often a path under a job's own proposal makes each move of a chain, and meets each turn."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rarecast_workers.algorithms.chains.question import Question
from rarecast_workers.algorithms.chains.turns import Turn
from rarecast_workers.algorithms.proposals.twisted_kernel import TwistedKernel
from rarecast_workers.formulas import Routine
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.streams import Stream

# These meet a turn of one path in a hundred about ten times.
_PATHS = 1024
# The paths are one chunk, and are cut here so as not to hold up the job. That errs to a warning.
_MOST_STEPS = 2000


class Visits(NamedTuple):
    """How often one sample of a method makes each move, and meets each turn."""

    moves: Floats
    turns: dict[Turn, float]


@np.errstate(all="ignore")
def visits_under(kernel: TwistedKernel, question: Question, turns: Sequence[Turn]) -> Visits:
    """A turn of a cost is met in each state where it holds, and any other at a path's end."""
    of_costs = [turn for turn in turns if not turn.written]
    known = question.variables[: len(question.components) + len(question.dynamics.givens)]
    read = Routine([turn.event for turn in of_costs], known)
    first_row = kernel.chain.process.state_rows.start
    moves, held = np.zeros(len(question.moves)), np.zeros(len(of_costs))

    def count(paths: Floats, chances: Floats) -> None:
        moves[:] += chances.sum(axis=1) / _PATHS
        if of_costs:
            held[:] += (read(paths[first_row : first_row + len(known)]) == 1).sum(axis=1) / _PATHS

    paths = kernel.new_paths(_PATHS)
    kernel.run(paths, _MOST_STEPS, count)
    met = dict(zip(of_costs, held.tolist(), strict=True))
    return Visits(moves, met | _shares_at_the_end(kernel, paths, turns))


def _shares_at_the_end(
    kernel: TwistedKernel, paths: Floats, turns: Sequence[Turn]
) -> dict[Turn, float]:
    events = {turn: turn.written for turn in turns if turn.written}
    if not events:
        return {}
    evaluator = kernel.chain.evaluator(Stream(0), list(events.values()))
    blocks = evaluator.blocks(kernel.functionals(paths), np.ones(_PATHS))
    hits = np.sum([np.equal(block.outputs, 1).sum(axis=1) for block in blocks], axis=0)
    return dict(zip(events, (hits / _PATHS).tolist(), strict=True))
