"""A program tied to a source of noise, and the samples of its latest block."""

import math
from collections.abc import Callable
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from rarecast_spec.errors import FieldError, JobFailed
from rarecast_spec.formula.graph import SCALAR, Node, Paths, PerJump, Vector
from rarecast_spec.results.result import FailedCall
from rarecast_workers.estimands.scenarios import entries_that_fit, finite
from rarecast_workers.formulas import Workspace, lay_out, per_jump
from rarecast_workers.formulas.user_calls import CallFailed
from rarecast_workers.model import failures, sightings
from rarecast_workers.model.program import Program
from rarecast_workers.model.sightings import Sightings
from rarecast_workers.noise import Source
from rarecast_workers.numerics import cancellation
from rarecast_workers.numerics.compiled import Floats, Ints, aligned
from rarecast_workers.processes import Binding
from rarecast_workers.processes.capabilities import HasMarginal, has

# A point is far out if fewer of the model's draws than this are as extreme. Failures that are any
# likelier would matter to a rare answer, and should end the job before more is spent.
_SHARE_FAR_OUT = 1e-4


class Evaluator:
    """A program tied to a source of noise. Calling it fills `outputs` with the next block.

    With `only`, it computes that one formula of the program's noise in place of the outputs.
    """

    def __init__(
        self, program: Program, source: Source, keeps_paths: bool = False, only: Node | None = None
    ) -> None:
        self.binding = binding = Binding(source, keeps_paths, program.reach)
        self.supplied = aligned((len(program.supplied), source.lanes))
        space = Workspace(source.lanes, binding.steps, program.functions)
        space.names = program.naming.shown
        self._explainers: dict[str, Callable[[int], FieldError | None]] = {}

        def bind(node: Node) -> Any:
            binding.inputs = [
                space.filled(a, a) if a.is_constant else space.values[a] for a in node.args
            ]
            entry, place, readers = (
                program.entries[node],
                program.places[node],
                program.readers[node],
            )
            if has(entry, HasMarginal) and any(each.op == "normal_score" for each in readers):
                space.normal_scores[node] = binding.normals(place)
                return binding.quantiles(entry.law_of_an_item(), space.normal_scores[node])
            binding.explain_nan = None
            value = entry.bind(binding, place, readers)
            if binding.explain_nan:
                self._explainers[node.label] = binding.explain_nan
            return value

        leaves: dict[Node, Callable[[], Any]] = {
            node: partial(bind, node) for node in program.entries
        }
        leaves |= {node: self.supplied[n : n + 1].view for n, node in enumerate(program.supplied)}
        outputs = [only] if only else program.outputs
        # As outputs, the named values keep their buffers to the end of a block.
        may_fail = {} if only else program.may_fail
        kept = [] if only else [*program.naming.nodes, *may_fail.values()]
        lay_out(space, [*outputs, *kept], leaves)
        self._may_fail = {question: space.row(node) for question, node in may_fail.items()}
        self.outputs = [
            space.row(node) if node.shape == SCALAR else space.filled(node, node)
            for node in outputs
            if node.shape == SCALAR or isinstance(node.shape, Vector)
        ]
        self._program = program
        self._shown = program.naming.shown.items()
        self._values = space.values

    def __call__(self) -> list[Floats]:
        self.binding.cut_short = 0
        try:
            with np.errstate(all="ignore"):
                for step in self.binding.steps:
                    cancellation.check()
                    step()
        except CallFailed as failure:
            # A program with no reach is that of a method which calls only points that matter.
            if failure.place is not None and self._program.reach < math.inf:
                failure.is_far_out = self._is_far_out(failure.place)
            raise
        if self._may_fail and (lookout := sightings.current.lookout):
            lookout.seen += self._failures(lookout.seen.wants_examples)
        return self.outputs

    def _is_far_out(self, lane: int) -> bool:
        return self.binding.source.share_as_extreme(lane) < _SHARE_FAR_OUT

    def _failures(self, with_an_example: bool) -> Sightings:
        """Those of the latest block."""
        failed = {question: np.isnan(row) for question, row in self._may_fail.items()}
        lanes = np.flatnonzero(reduce(np.logical_or, failed.values()))
        if not lanes.size:
            return Sightings()
        # The normals of several questions' entries are not those of any one of them.
        z = self.binding.source.latest_normals if len(failed) == 1 else None
        points = {
            question: [] if z is None else [z[:, lanes]]
            for question, flags in failed.items()
            if flags.any()
        }
        examples = (self._example(int(lanes[0])),) if with_an_example else ()
        return Sightings(lanes.size, examples, points)

    def _example(self, lane: int) -> FailedCall:
        error = self._cause_of_nan(lane) or "the estimate's formula is NaN"
        return FailedCall(inputs=finite(entries_that_fit(self.inputs(lane))), error=error)

    def numbers_of(self, node: Node, lane: int) -> Floats:
        """One sample of a number or a vector in the latest block."""
        if node.is_constant:
            return np.asarray(node.value)
        value = self._values[node]
        if isinstance(node.shape, PerJump):
            return value.values[value.offsets[lane] : value.offsets[lane + 1]]
        return value[0, lane] if node.shape == SCALAR else value[:, lane]

    def all_numbers_of(self, node: Node) -> Floats:
        """The same with a column a lane. Vectors of random length come end to end, in one row."""
        value = self._values[node]
        return value.values[None] if isinstance(node.shape, PerJump) else np.atleast_2d(value)

    def columns_of(self, node: Node, rows: int) -> Floats:
        """The same, but with each vector of random length cut, or padded with NaN, to `rows`."""
        if not isinstance(node.shape, PerJump):
            return self.all_numbers_of(node)
        vector = self._values[node]
        places = vector.offsets[:-1] + np.arange(rows)[:, None]
        return np.append(vector.values, np.nan)[np.where(places < vector.offsets[1:], places, -1)]

    def sample_of(self, node: Node, lane: int) -> Any:
        """One sample of an entry or an output in the latest block, as plain data."""
        value = self._values[node]
        shape = node.shape
        if isinstance(shape, PerJump):
            items = self.numbers_of(node, lane).tolist()
            return {"times": list(range(len(items))), "values": items}
        if not isinstance(value, np.ndarray):
            return self._program.entries[node].sample_in(value, lane)
        if isinstance(shape, Paths):
            return value[:, lane].reshape(shape.dimensions, -1).tolist()
        return float(value[0, lane]) if shape == SCALAR else value[:, lane].tolist()

    def inputs(self, lane: int) -> dict[str, Any]:
        """The random entries of one sample of the latest block."""
        sample = {name: self.sample_of(node, lane) for name, node in self._shown}
        for (entry, functional), row in self._supplied_by_name.items():
            sample.setdefault(entry, {})[functional] = float(row[lane])
        return sample

    def figures(self, lanes: Ints) -> dict[tuple[str, str | None], Floats]:
        """The entries of some samples, by name and path functional, with the samples last."""
        arrays: dict[tuple[str, str | None], Floats] = dict(self._supplied_by_name.items())
        for name, node in self._shown:
            value = self._values[node]
            shape = node.shape
            if not isinstance(value, np.ndarray):
                entry = None if isinstance(shape, PerJump) else self._program.entries[node]
                rows = entry.figures_in(value) if entry else _count_and_sum(value)
                arrays |= {(name, functional): row for functional, row in rows.items()}
            elif isinstance(shape, Paths):
                arrays[name, None] = value.reshape(shape.dimensions, -1, value.shape[1])
            else:
                arrays[name, None] = value[0] if shape == SCALAR else value
        return {figure: values.take(lanes, axis=-1) for figure, values in arrays.items()}

    @cached_property
    def _supplied_by_name(self) -> dict[tuple[str, str], Floats]:
        return {
            (node.args[0].label, _name_of(node)): row
            for node, row in zip(self._program.supplied, self.supplied, strict=True)
        }

    def failure(self, values: Floats) -> JobFailed:
        """The error for a block in which `values` is not finite everywhere."""
        is_nan = np.isnan(values)
        lane = int(np.argmax(is_nan if is_nan.any() else np.isinf(values)))
        cause = self._cause_of_nan(lane) if is_nan[lane] else None
        error = failures.failure(bool(is_nan[lane]), self.inputs(lane), cause)
        is_vectorised = self._program.calls_user_function and not self._program.simulators
        if is_vectorised and is_nan[lane] and not cause and self._is_far_out(lane):
            return failures.FailedFarOut(*error.args)
        return error

    def _cause_of_nan(self, lane: int) -> str | None:
        if cause := failures.cause_of_nan(self._program, partial(self.numbers_of, lane=lane)):
            return cause
        for name, explain in self._explainers.items():
            if fault := explain(lane):
                return f"model.{name}.{fault.field}: {fault.message}"
        return None


def _count_and_sum(vector: per_jump.PerJumpValues) -> dict[str, Floats]:
    sums = np.empty(vector.offsets.size - 1)
    per_jump.reduce(per_jump.SUM, vector.offsets, vector.values, sums)
    return {"count": np.diff(vector.offsets).astype(float), "sum": sums}


def _name_of(reader: Node) -> str:
    return reader.functional.label if reader.functional else reader.op.removeprefix("path_")
