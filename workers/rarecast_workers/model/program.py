"""Some of a model's values, as a short list of steps on reused buffers."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from rarecast_spec.errors import JobFailed
from rarecast_spec.formula.graph import Node, PerJump, ancestry
from rarecast_workers.compiled import Floats, aligned
from rarecast_workers.formulas import Functions, Workspace, lay_out, rows_of
from rarecast_workers.noise import NoiseLayout, Source
from rarecast_workers.processes import Binding, Ingredient, RandomEntry, Randomness

_NUMBERS_IN_CACHE = 2**16
_NUMBERS_A_STEP = 1024
_MOST_LANES = 4096
_COST_OF_OWN_FUNCTION = 200


class Program:
    """The nodes that some scalar outputs need. It holds no buffers, so threads may share it.

    The `supplied` nodes are not computed: a method that has simulated them itself fills them in.
    """

    def __init__(
        self,
        outputs: Sequence[Node],
        entries: Mapping[str, RandomEntry],
        functions: Functions,
        supplied: Sequence[Node] = (),
    ) -> None:
        self.outputs, self.functions, self.supplied = outputs, functions, supplied
        self.nodes = ancestry(outputs, supplied)
        self.entries = {node: entries[node.detail] for node in self.nodes if node.op == "entry"}
        self.readers: dict[Node, list[Node]] = defaultdict(list)
        for node in self.nodes:
            for arg in set(node.args) & self.entries.keys():
                self.readers[arg].append(node)
        self.layout = NoiseLayout()
        self.places: dict[Node, Any] = {}
        self.normals: dict[Node, slice] = {}
        for node, entry in self.entries.items():
            first = self.layout.normals
            self.places[node] = entry.claim(self.layout)
            self.normals[node] = slice(first, self.layout.normals)
        self._widths = [
            entries[node.shape.process].held if isinstance(node.shape, PerJump) else rows_of(node)
            for node in self.nodes
            if node.args and node.op != "rows"
        ]
        self._own_calls = sum(node.op == "call" for node in self.nodes)
        self.calls_own_function = self._own_calls > 0
        held = sum(entry.held for entry in self.entries.values())
        self.width = held + sum(sorted(self._widths)[-3:]) + 1
        """Roughly the numbers held at once for one lane."""

    @cached_property
    def cost(self) -> float:
        """Roughly nanoseconds a sample. It is counted, not timed, so that runs repeat."""
        drawing = sum(entry.cost(self.readers[node]) for node, entry in self.entries.items())
        return 2 + drawing + sum(self._widths) / 4 + _COST_OF_OWN_FUNCTION * self._own_calls

    @property
    def lanes(self) -> int:
        """A block that stays in cache, unless that would leave each step too little to do."""
        numbers = max(_NUMBERS_IN_CACHE, _NUMBERS_A_STEP * len(self.nodes))
        return min(_MOST_LANES, 2 ** max(int(numbers / self.width).bit_length() - 1, 1))

    def beyond(self, most: Randomness) -> str | None:
        """The name of an entry whose randomness is harder to handle than `most`, if any."""
        found = [n for n, e in self.entries.items() if e.randomness(self.readers[n]) > most]
        return found[0].label if found else None

    @cached_property
    def ingredients(self) -> list[Ingredient]:
        by_entry = (entry.ingredients(self.places[node]) for node, entry in self.entries.items())
        return [each for found in by_entry for each in found.values()]


class Evaluator:
    """A program tied to a source of noise. Calling it fills `outputs` with the next block."""

    def __init__(self, program: Program, source: Source) -> None:
        self.binding = binding = Binding(source)
        self.supplied = aligned((len(program.supplied), source.lanes))
        leaves: dict[Node, Callable[[], Any]] = {
            node: partial(entry.bind, binding, program.places[node], program.readers[node])
            for node, entry in program.entries.items()
        }
        leaves |= {node: self.supplied[n : n + 1].view for n, node in enumerate(program.supplied)}
        space = Workspace(source.lanes, binding.steps, program.functions)
        lay_out(space, program.outputs, leaves)
        self.outputs = [space.row(node) for node in program.outputs]
        self._program, self._values = program, space.values

    def __call__(self) -> list[Floats]:
        self.binding.cut_short = 0
        with np.errstate(all="ignore"):
            for step in self.binding.steps:
                step()
        return self.outputs

    def inputs(self, lane: int) -> dict[str, Any]:
        """The random entries of one sample of the latest block."""
        found = {
            node.detail: entry.sample_in(self._values[node], lane)
            for node, entry in self._program.entries.items()
        }
        for node, row in zip(self._program.supplied, self.supplied, strict=True):
            name = node.detail[0] if node.op == "reading" else node.op.removeprefix("path_")
            found.setdefault(node.args[0].label, {})[name] = float(row[lane])
        return found

    def failure(self, values: Floats) -> JobFailed:
        """The error for a block in which `values` is not finite everywhere."""
        lane = int(np.argmax(2 * np.isnan(values) + np.isinf(values)))
        inputs = ", ".join(f"{name} = {_brief(x)}" for name, x in self.inputs(lane).items())
        if np.isnan(values[lane]):
            what, mend = "NaN", "look for a root or logarithm of a negative number, or 0 / 0"
        else:
            what, mend = "infinite", "look for an overflow, a division by 0, or an empty vector"
        return JobFailed(
            f"the estimate's formula is {what} when {inputs[:1000] or 'evaluated'}; {mend}, "
            "and guard it with where(condition, a, b) or `truncate`"
        )


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_brief(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_brief, value[:20]))}{', ...' if len(value) > 20 else ''}]"
    return f"{value:.9g}"
