"""Some of a model's values, as a short list of steps on reused buffers."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rarecast_spec.errors import JobFailed
from rarecast_spec.formula.graph import Node, PerJump, ancestry
from rarecast_workers.compiled import Floats
from rarecast_workers.model.steps import STEPS
from rarecast_workers.model.workspace import Functions, Workspace, rows_of
from rarecast_workers.noise import NoiseLayout, Source
from rarecast_workers.processes import Binding, RandomEntry

_NUMBERS_IN_CACHE = 2**16
_NUMBERS_A_STEP = 1024
_MOST_LANES = 4096
_COST_OF_OWN_FUNCTION = 200


class Program:
    """The nodes that some scalar outputs need. It holds no buffers, so threads may share it."""

    def __init__(
        self, outputs: Sequence[Node], entries: Mapping[str, RandomEntry], functions: Functions
    ) -> None:
        self.outputs = outputs
        self.nodes = ancestry(outputs)
        self.entries = {node: entries[node.detail] for node in self.nodes if node.op == "entry"}
        self.functions = functions
        self.layout = NoiseLayout()
        self.places = {node: entry.claim(self.layout) for node, entry in self.entries.items()}
        self.numbers = sum(entry.numbers for entry in self.entries.values())
        """Random numbers a sample."""
        widths = [
            entries[node.shape.process].numbers
            if isinstance(node.shape, PerJump)
            else rows_of(node)
            for node in self.nodes
            if node.args and node.op != "rows"
        ]
        own_calls = sum(node.op == "call" for node in self.nodes)
        self.calls_own_function = own_calls > 0
        self.cost = 2 + 2 * self.numbers + sum(widths) / 4 + _COST_OF_OWN_FUNCTION * own_calls
        """Roughly nanoseconds a sample. It is counted, not timed, so that runs repeat."""
        self.width = self.numbers + sum(sorted(widths)[-3:]) + 1
        """Roughly the numbers held at once for one lane."""

    @property
    def lanes(self) -> int:
        """A block that stays in cache, unless that would leave each step too little to do."""
        numbers = max(_NUMBERS_IN_CACHE, _NUMBERS_A_STEP * len(self.nodes))
        return min(_MOST_LANES, 2 ** max(int(numbers / self.width).bit_length() - 1, 1))


class Evaluator:
    """A program tied to a source of noise. Calling it fills `outputs` with the next block."""

    def __init__(self, program: Program, source: Source) -> None:
        binding = Binding(source)
        space = Workspace(binding, program.functions)
        readers = defaultdict(set)
        for node in program.nodes:
            for arg in node.args:
                readers[arg].add(node.op)
        finished = _finished_after(program)
        for node in program.nodes:
            if node in program.entries:
                entry, place = program.entries[node], program.places[node]
                space.values[node] = entry.bind(binding, place, readers[node])
            else:
                space.values[node] = STEPS[node.op](space, node)
            for spent in finished[node]:
                space.release(spent)
        self.outputs = [space.row(node) for node in program.outputs]
        self._steps = binding.steps
        self._entries = program.entries
        self._values = space.values

    def __call__(self) -> list[Floats]:
        with np.errstate(all="ignore"):
            for step in self._steps:
                step()
        return self.outputs

    def inputs(self, lane: int) -> dict[str, Any]:
        """The random entries of one sample of the latest block."""
        return {
            node.detail: entry.sample_in(self._values[node], lane)
            for node, entry in self._entries.items()
        }

    def failure(self, values: Floats) -> JobFailed:
        """The error for a block in which `values` is not finite everywhere."""
        lane = int(np.argmin(np.isfinite(values)))
        inputs = ", ".join(f"{name} = {_brief(x)}" for name, x in self.inputs(lane).items())
        if np.isnan(values[lane]):
            what, mend = "NaN", "look for a root or logarithm of a negative number, or 0 / 0"
        else:
            what, mend = "infinite", "look for an overflow, a division by 0, or an empty vector"
        return JobFailed(
            f"the estimate's formula is {what} when {inputs[:1000] or 'evaluated'}; {mend}, "
            "and guard it with where(condition, a, b) or `truncate`"
        )


def _finished_after(program: Program) -> dict[Node, list[Node]]:
    """For each node, those whose buffers nothing after it reads."""
    last_reader: dict[Node, Node | None] = {}
    for reader, read in [*((node, node.args) for node in program.nodes), (None, program.outputs)]:
        for node in read:
            while node.op == "rows":
                node = node.args[0]
            last_reader[node] = reader
    finished = defaultdict(list)
    for node, reader in last_reader.items():
        if reader:
            finished[reader].append(node)
    return finished


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_brief(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_brief, value[:20]))}{', ...' if len(value) > 20 else ''}]"
    return f"{value:.9g}"
