"""Finishes the samples of a method that simulates part of the model itself."""

from collections.abc import Iterator, Sequence

from rarecast_spec.formula.graph import Node
from rarecast_workers.model import Evaluator, Problem
from rarecast_workers.noise import NominalSource
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.sampling.sampler import Block
from rarecast_workers.streams import Stream

# Every lane is evaluated, however few samples a method supplies, so blocks are kept small.
_MOST_LANES = 1024


class PartialEvaluator:
    """Evaluates formulas on the path functionals, `readers`, whose values a method supplies.

    Any other entry is drawn from the model's own law. `outputs` are by default the problem's.
    """

    def __init__(
        self,
        problem: Problem,
        stream: Stream,
        readers: Sequence[Node],
        outputs: Sequence[Node] = (),
    ) -> None:
        self._program = problem.program(*(outputs or problem.outputs), supplied=readers)
        self._stream = stream
        self._lanes = min(self._program.lanes, _MOST_LANES)
        self._evaluate = self._evaluator_of(self._lanes)

    def blocks(self, values: Floats, weights: Floats) -> Iterator[Block]:
        """The finished samples, from `values` with a row a functional and a column a sample."""
        for start in range(0, weights.size, self._lanes):
            block = values[:, start : start + self._lanes]
            count = block.shape[1]
            # A spare lane draws the other entries afresh, and so would cost a call.
            has_no_spares = self._program.simulators and count < self._lanes
            evaluate = self._evaluator_of(count) if has_no_spares else self._evaluate
            evaluate.supplied[:, :count] = block
            # Spare lanes repeat a real sample, so that the formula meets no value that cannot be.
            evaluate.supplied[:, count:] = block[:, :1]
            outputs = [output[..., :count] for output in evaluate()]
            yield Block(outputs, weights[start : start + count], evaluate)

    def _evaluator_of(self, lanes: int) -> Evaluator:
        return Evaluator(self._program, NominalSource(self._stream, lanes))
