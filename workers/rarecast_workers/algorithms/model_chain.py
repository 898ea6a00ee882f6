"""A model's Markov chain, for a method that steps its paths itself.

What the chain is given of other entries is drawn when a path starts. Whatever else depends on the
same draws is worked out then too, and the path carries it to the end as one more of its readers.
Only the entries that are independent of all that are left to be drawn there.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from rarecast_spec.formula.graph import SCALAR, Node, PathFunctional, require_scalar
from rarecast_spec.formula.node import topological_order
from rarecast_spec.formula.scope import Scope
from rarecast_spec.formula.syntax import FormulaError
from rarecast_spec.job.model import errors_at
from rarecast_workers.formulas import Routine
from rarecast_workers.model import Evaluator, Problem
from rarecast_workers.noise import Source
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes.capabilities import MarkovProcess
from rarecast_workers.processes.capabilities.markov import COUNT
from rarecast_workers.sampling.partial_evaluator import PartialEvaluator
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.streams import Stream

OfPaths = Callable[[Floats], Floats]
"""A function of some paths, a column each."""


class ModelChain:
    """One of a problem's chains, and a method's `formulas` of its state by field.

    It holds no buffers. Raises `Unsuited` if a path would have to carry more than some numbers.
    """

    def __init__(
        self, problem: Problem, formulas: Mapping[str, float | str], which: int = 0
    ) -> None:
        self._problem = problem
        process, self._node, own_readers = problem.main.having(MarkovProcess)[which]
        self.process = process.reading(own_readers)
        self._givens: dict[Node, Node] = {}
        self.formulas = [self._read(field, formula) for field, formula in formulas.items()]
        shared = self._sharing_draws_with([*self._node.args, *self._givens.values()])
        drawn = [*self._node.args, *self._givens.values(), *shared]
        self.at_the_start = problem.program(*drawn) if drawn else None
        """What is drawn when a path starts, if anything."""

        first = len(self.process.new_paths(np.empty((len(self._node.args), 0))))
        self.rows = first + len(self._givens) + len(shared)
        """How many numbers a path is."""
        self._given_rows = range(first, first + len(self._givens))
        carried = {node: self._reader_of(node) for node in shared}
        self._replacements = {**carried, **{reader: reader for reader in own_readers}}
        self.readers = [*own_readers, *carried.values()]
        self.reader_rows = [
            *map(self.process.row_of, own_readers),
            *range(self._given_rows.stop, self.rows),
        ]

    def of_readers(self, formula: Node) -> Node:
        """One of the problem's formulas, made to read from a path what that carries."""
        if not self.at_the_start:
            return formula
        return self._problem.graph.rebuild(formula, self._replacements)

    def is_of_readers_alone(self, formula: Node) -> bool:
        """Whether a path settles one of the problem's formulas, with no further draw."""
        nodes = topological_order([self.of_readers(formula)], self.readers)
        return not any(node.is_entry for node in nodes)

    def compiled(self, formulas: Sequence[Node]) -> OfPaths:
        """Some of its `formulas` as a function with a row for each. It belongs to one thread."""
        routine = Routine(formulas, [*self.process.state_variables, *self._givens])
        own = self.process.state_rows
        rows = [*range(own.start, own.stop), *self._given_rows] if self._givens else own
        return lambda paths: routine(paths[rows])

    def evaluator(self, stream: Stream, outputs: Sequence[Node]) -> PartialEvaluator:
        """What finishes some of the problem's formulas from the `reader_rows` of ended paths."""
        outputs = [self.of_readers(output) for output in outputs]
        return PartialEvaluator(self._problem, stream, self.readers, outputs)

    def starter(self, source: Source) -> Callable[[], Floats]:
        """A function that gives a new path for each lane of the source."""
        if not self.at_the_start:
            return lambda: self.process.new_paths(np.empty((0, source.lanes)))
        evaluate, inputs = Evaluator(self.at_the_start, source), len(self._node.args)

        def start() -> Floats:
            values = np.array(evaluate())
            paths = np.vstack([self.process.new_paths(values[:inputs]), values[inputs:]])
            if self._would_fail(paths[:, np.isnan(paths[COUNT])], source.stream):
                # Only this evaluator can say which parameter was drawn invalid.
                raise evaluate.failure(paths[COUNT])
            return paths

        return start

    def _would_fail(self, ended: Floats, stream: Stream) -> bool:
        if not ended.size:
            return False
        evaluator = self.evaluator(stream, self._problem.outputs)
        blocks = evaluator.blocks(ended[self.reader_rows], np.ones(ended.shape[1]))
        return any(np.isnan(block.outputs).any() for block in blocks)

    def _read(self, field: str, formula: float | str) -> Node:
        model = Scope(self._problem.functions)
        model.graph, model.names = self._problem.graph, self._problem.names
        with errors_at(field):
            node, givens = self.process.state_formula(formula)
            for text, given in givens.items():
                self._givens[given] = require_scalar(model.read(text), "it")
                if self._node in topological_order([self._givens[given]]):
                    raise FormulaError(f"`{text}` reads the whole path; use the chain's components")
        return node

    def _sharing_draws_with(self, givens: Sequence[Node]) -> list[Node]:
        """The parts of the problem's formulas that meet the chain and depend on the same draws."""
        entries = {part: _entries_behind([part]) for part in self._parts_apart()} if givens else {}
        drawn, shared = _entries_behind(givens), []
        while more := [part for part in entries if entries[part] & drawn]:
            shared += more
            drawn = drawn.union(*(entries.pop(part) for part in more))
        for part in shared:
            if part.shape != SCALAR:
                raise Unsuited(
                    f"the estimate joins the chain to {part.shape} that shares a draw with it; "
                    "reduce that to one number first"
                )
        return shared

    def _parts_apart(self) -> list[Node]:
        """The largest parts of the outputs, the event and its score that do not read the chain."""
        estimand = self._problem.estimand
        rising = estimand.importance_function
        sought = [estimand.target_event, rising.score.node if rising else None]
        formulas = [*self._problem.outputs, *filter(None, sought)]
        reading, met = {self._node}, list(formulas)
        for node in topological_order(formulas, [self._node]):
            if reading.intersection(node.args):
                reading.add(node)
                met += node.args
        return [node for node in dict.fromkeys(met) if node not in reading]

    def _reader_of(self, part: Node) -> Node:
        """A functional of the chain that stands for a part, by that part's name if it has one."""
        names = (name for name, node in self._problem.names.items() if node is part)
        functional = PathFunctional(next(names, "given"), part.number)
        return self._problem.graph.node(
            "reading", [self._node], SCALAR, functional, part.is_event, part.decimals
        )


def _entries_behind(formulas: Sequence[Node]) -> set[Node]:
    return {node for node in topological_order(formulas) if node.is_entry}
