"""Some of a model's values, as a short list of steps on reused buffers."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

from rarecast_spec.formula.graph import Node, PerJump, rows_of, topological_order
from rarecast_spec.formula.operations import OPERATIONS
from rarecast_spec.simulators import PointFunction
from rarecast_workers.formulas import Functions
from rarecast_workers.model.naming import Naming
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.processes import RandomEntry, Randomness
from rarecast_workers.processes.capabilities import IidInput, IidInputs, has

# 1 MiB, about the size of a core's second-level cache.
_NUMBERS_IN_CACHE = 2**17
# A step pays for a call from Python, which must be spread over about this many numbers.
_NUMBERS_A_STEP = 1024
# By here that call is negligible, and a longer block only wastes more of a short run.
_MOST_LANES = 8192
# 32 MiB: the memory that a block may take to give an entry the lanes that it asks for.
_MOST_NUMBERS = 2**22
# Buffers are reused, so about one step's worth are live: two operands and a result.
_LIVE_VALUES = 3

# Costs are rough nanoseconds. Any sample pays for being counted and summed.
_COST_OF_A_SAMPLE = 2
# Elementwise steps run in SIMD registers, on data that is in cache.
_PASSES_A_NANOSECOND = 4
# The true cost of a user's function is unknown. This is a lower bound, that of a vectorised NumPy
# call with its copies, and the only price that is put on one anywhere.
_COST_OF_USER_FUNCTION = 200

Capability = TypeVar("Capability")


class Capable(NamedTuple, Generic[Capability]):
    """An entry that has some capability, its node, and the nodes that read it."""

    entry: Capability
    node: Node
    readers: list[Node]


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
        naming: Naming | None = None,
        reach: float = math.inf,
        may_fail: Mapping[int, Node] | None = None,
    ) -> None:
        self.outputs = outputs
        self.functions = functions
        self.supplied = supplied
        self.nodes = topological_order(outputs, supplied)
        self.entries = {node: entries[node.name] for node in self.nodes if node.is_entry}
        self.naming = (naming or Naming({}, {})).within(self.nodes)
        self.may_fail = {key: node for key, node in (may_fail or {}).items() if node in self.nodes}
        """By question, the formulas whose NaNs it reports to any `Lookout`."""
        self.readers: dict[Node, list[Node]] = defaultdict(list)
        """For each entry, the nodes that take it as an argument."""
        for node in self.nodes:
            for arg in set(node.args) & self.entries.keys():
                self.readers[arg].append(node)
        self.layout = NoiseLayout()
        self.places: dict[Node, Any] = {}
        """For each entry, what it claimed of the noise."""
        self.normals: dict[Node, slice] = {}
        """For each entry, the rows of standard normals that it is a function of."""
        self.lists: dict[Node, range] = {}
        """For each entry, the slots of its lists of points."""
        self._claim_noise()
        self._sizes = self._numbers_by_node()
        self._user_calls = sum(node.op == "call" for node in self.nodes)
        self.calls_user_function = self._user_calls > 0
        called = (functions[node.name] for node in self.nodes if node.op == "call")
        self.simulators = [each for each in called if isinstance(each, PointFunction)]
        """The simulator of each call that a sample makes."""
        self.reach = reach if self.simulators else math.inf
        """The normal score within which its variables are held: see `model.reach`."""
        drawn = sum(entry.numbers_per_sample for entry in self.entries.values())
        computed = sorted(size for n, size in self._sizes.items() if n.args and not n.is_view)
        self.width = drawn + sum(computed[-_LIVE_VALUES:]) + 1
        """Roughly the numbers held at once for one lane."""

    def _numbers_by_node(self) -> dict[Node, float]:
        """How many numbers each value has in one sample, on average."""
        sizes: dict[Node, float] = {}
        for node in self.nodes:
            if not isinstance(node.shape, PerJump):
                sizes[node] = rows_of(node)
            elif alike := [arg for arg in node.args if isinstance(arg.shape, PerJump)]:
                sizes[node] = sizes[alike[0]]
            else:
                owner = node if node.is_entry else node.args[0]
                sizes[node] = self.entries[owner].numbers_per_sample
        return sizes

    def _claim_noise(self) -> None:
        for node, entry in self.entries.items():
            first, first_slot = self.layout.normals, self.layout.lists
            self.places[node] = entry.claim(self.layout)
            self.lists[node] = range(first_slot, self.layout.lists)
            self.normals[node] = slice(first, self.layout.normals)
            if entry.borrows_normals:
                # Its argument is a view of the scores of its copula.
                (scores,) = node.args
                first = self.normals[scores.args[0]].start + scores.position
                self.normals[node] = slice(first, first + rows_of(node))

    @cached_property
    def cost(self) -> float:
        """Roughly nanoseconds a sample. It is counted, not timed, so that runs repeat."""
        return self._with_formulas(sum(e.cost(self.readers[n]) for n, e in self.entries.items()))

    @cached_property
    def pcn_cost(self) -> float:
        """The cost of a sample whose noise comes from a pCN move."""
        return self._with_formulas(
            sum(e.pcn_cost(self.readers[n]) for n, e in self.entries.items())
        )

    def _with_formulas(self, drawing: float) -> float:
        passes = sum(OPERATIONS[node.op].cost(node, size) for node, size in self._sizes.items())
        calls = _COST_OF_USER_FUNCTION * self._user_calls
        return _COST_OF_A_SAMPLE + drawing + passes / _PASSES_A_NANOSECOND + calls

    @property
    def chance_out_of_reach(self) -> float:
        """At most the probability that its `reach` changes a sample."""
        return min(self.layout.normals * math.erfc(self.reach / math.sqrt(2)), 1.0)

    @property
    def lanes(self) -> int:
        """The samples in a block: a power of 2 that stays in cache, if steps have enough to do."""
        numbers = max(_NUMBERS_IN_CACHE, _NUMBERS_A_STEP * len(self.nodes))
        least = max([entry.least_lanes for entry in self.entries.values()], default=1)
        lanes = max(numbers / self.width, min(least, _MOST_NUMBERS / self.width))
        return min(_MOST_LANES, 2 ** max(int(lanes).bit_length() - 1, 1))

    def beyond(self, most: Randomness) -> str | None:
        """The name of an entry whose randomness is harder to handle than `most`, if any."""
        harder = [n for n, e in self.entries.items() if e.randomness(self.readers[n]) > most]
        return harder[0].label if harder else None

    def having(self, capability: type[Capability]) -> list[Capable[Capability]]:
        """The entries that implement one of the protocols in `processes.capabilities`."""
        return [
            Capable(entry, node, self.readers[node])
            for node, entry in self.entries.items()
            if has(entry, capability)
        ]

    def iid_inputs_of(self, node: Node) -> dict[str, IidInput]:
        """The inputs of one entry, by the parameter that gives each law."""
        entry = self.entries[node]
        return entry.iid_inputs(self.places[node]) if has(entry, IidInputs) else {}

    @cached_property
    def iid_inputs(self) -> list[IidInput]:
        """The inputs of all entries."""
        return [iid for node in self.entries for iid in self.iid_inputs_of(node).values()]
