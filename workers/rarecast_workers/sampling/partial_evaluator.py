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
        program = problem.program(*(outputs or problem.outputs), supplied=readers)
        source = NominalSource(stream, min(program.lanes, _MOST_LANES))
        self._evaluate = Evaluator(program, source)

    def blocks(self, values: Floats, weights: Floats) -> Iterator[Block]:
        """The finished samples, from `values` with a row a functional and a column a sample."""
        supplied = self._evaluate.supplied
        lanes = supplied.shape[1]
        for start in range(0, weights.size, lanes):
            block = values[:, start : start + lanes]
            count = block.shape[1]
            supplied[:, :count] = block
            # Spare lanes repeat a real sample, so that the formula meets no value that cannot be.
            supplied[:, count:] = block[:, :1]
            outputs = [output[..., :count] for output in self._evaluate()]
            yield Block(outputs, weights[start : start + count], self._evaluate)
