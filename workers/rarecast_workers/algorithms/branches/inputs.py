"""A model's noise as its entries read it: which law is behind each row and each list."""

import math
from bisect import bisect_right
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from rarecast_spec.formula.graph import Node, PerJump, Record, rows_of, topological_order
from rarecast_workers.algorithms.branches import tuning
from rarecast_workers.algorithms.branches.symmetry import LikeItems, treats_items_alike
from rarecast_workers.algorithms.branches.varying_laws import varying_laws
from rarecast_workers.algorithms.proposals.forced import NoiseSpace
from rarecast_workers.algorithms.proposals.forced.lookahead import counts_in
from rarecast_workers.distributions import Law
from rarecast_workers.distributions.rare_tails import UNCOMMON
from rarecast_workers.model import Evaluator, Problem
from rarecast_workers.model.cuts import made_from_normals
from rarecast_workers.noise import Arrivals, NominalSource, Points
from rarecast_workers.noise.source import MarkovKernel
from rarecast_workers.numerics.compiled import Flags, Floats, Ints
from rarecast_workers.processes import Randomness
from rarecast_workers.processes.capabilities import HasMarginal
from rarecast_workers.streams import Stream

# Enough paths to tell the order of a random rate.
_LANES_OF_A_TAPE = 32


class Input(NamedTuple):
    """Independent draws of one law: some rows of normals, or the sizes of a Poisson process."""

    entry: Node
    law: Law
    first: int
    """Its first row or, if it has no `rows`, the slot of its list."""
    rows: int
    draws: float
    """How many a sample has, on average."""
    has_random_length: bool = False
    """Whether a sample reads only its first rows, and a proposal can tell how many."""


class Tape(NamedTuple):
    """The jumps of a process that no forcing reaches."""

    entry: Node
    sizes: Law
    chance_of_a_jump: float


class _Recorder(NominalSource):
    """A source that only notes what it is asked for."""

    def __init__(self, lanes: int) -> None:
        super().__init__(Stream(0), lanes)
        self.laws: list[tuple[slice, Law]] = []
        self.arrivals: dict[int, Arrivals] = {}
        self.tapes: dict[int, tuple[Law, Law]] = {}
        self.limits: dict[int, Floats] = {}

    def variates(self, law: Law, rows: slice, out: Floats) -> Callable[[], None]:
        self.laws.append((rows, law))
        return super().variates(law, rows, out)

    def points(self, arrivals: Arrivals, slot: int) -> Callable[[], Points]:
        self.arrivals[slot] = arrivals
        return super().points(arrivals, slot)

    def tape(self, gaps: Law, sizes: Law, slot: int) -> Callable[[Floats], Points]:
        self.tapes[slot] = gaps, sizes
        read = super().tape(gaps, sizes, slot)
        return lambda limits: read(self.limits.setdefault(slot, limits.copy()))

    def sequence(self, law: Law, rows: slice, slot: int) -> Callable[[Ints], Points]:
        self.laws.append((rows, law))
        return super().sequence(law, rows, slot)

    def states(self, walker: MarkovKernel, rows: slice, out: Floats) -> Callable[[], None]:
        return lambda: None


class ModelNoise:
    """The inputs of a problem's model, and the coordinates of a tilt that each formula reads."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._program = program = problem.main
        self.variables = {
            each.node: each.entry.law_of_an_item() for each in program.having(HasMarginal)
        }
        """The law of each entry that is a variable, or a vector of them."""

    @classmethod
    def of(cls, problem: Problem) -> "ModelNoise":
        return problem.once(cls.of, lambda: cls(problem))

    @cached_property
    def inputs(self) -> list[Input]:
        program, recorder = self._program, _Recorder(2)
        if any(node.args or node not in self.variables for node in program.entries):
            Evaluator(program, recorder)
        else:
            recorder.laws = [(program.normals[node], law) for node, law in self.variables.items()]
        claims = [(node, rows) for node, rows in program.normals.items() if rows.stop > rows.start]
        owners = [each for each in claims if not program.entries[each[0]].borrows_normals]
        ends = [rows.stop for _, rows in owners]
        inputs = [
            Input(owners[bisect_right(ends, rows.start)][0], law, rows.start, count, count)
            for rows, law in recorder.laws
            if (count := rows.stop - rows.start)
        ]
        inputs = [self._with_its_mean_length(each) for each in inputs]
        for node, slots in program.lists.items():
            for slot in slots:
                if (arrivals := recorder.arrivals.get(slot)) and arrivals.rate:
                    inputs.append(
                        Input(node, arrivals.sizes, slot, 0, arrivals.rate * arrivals.span)
                    )
        return inputs

    def _with_its_mean_length(self, each: Input) -> Input:
        """A vector of random length reads only its first rows. It matters only if it reads one."""
        if not isinstance(each.entry.shape, PerJump):
            return each
        each = each._replace(has_random_length=each.entry in counts_in(self._program))
        length = self._program.entries[each.entry].expected_points
        return each._replace(draws=min(max(length, 1), each.rows))

    @cached_property
    def tapes(self) -> list[Tape]:
        """The jumps that are no Poisson points: a renewal process's, or those at a random rate."""
        program, problem = self._program, self._problem
        tapes = []
        for node in [node for node, slots in program.lists.items() if slots]:
            recorder = _Recorder(_LANES_OF_A_TAPE)
            if not self._is_steered[node] and not isinstance(node.shape, Record):
                Evaluator(problem.program(node), recorder)()
            for slot, limits in recorder.limits.items():
                gaps, sizes = recorder.tapes[slot]
                tapes.append(Tape(node, sizes, float(np.exp(gaps.log_cdf(limits)).mean())))
        return tapes

    @cached_property
    def space(self) -> NoiseSpace:
        expected_counts = np.zeros(self._program.layout.lists)
        for each in self.inputs:
            if not each.rows:
                expected_counts[each.first] = each.draws
        return NoiseSpace(self._program.layout.normals, expected_counts)

    @cached_property
    def worth_tilting(self) -> Flags:
        """The coordinates of every input but those that are all but constant."""
        worth = np.zeros(self.space.coordinates, dtype=bool)
        for each, departures in zip(self.inputs, self._departures, strict=True):
            worth[self.coordinates_of(each)] = departures > tuning.SELDOM
        return worth

    @cached_property
    def at_rest(self) -> Flags:
        """The coordinates of the other inputs, if a sample seldom has any of them depart."""
        at_rest = np.zeros(self.space.coordinates, dtype=bool)
        if sum(each for each in self._departures if each <= tuning.SELDOM) < UNCOMMON:
            for each in self.inputs:
                at_rest[self.coordinates_of(each)] = True
        return at_rest & ~self.worth_tilting

    @cached_property
    def _departures(self) -> list[float]:
        """For each input, a sample's mean count of points, or of draws off the likelier end."""
        departures = []
        for each in self.inputs:
            varying = varying_laws(self._problem).get(each.entry)
            if varying and varying.is_fixed and varying.departures < math.inf:
                departures.append(varying.departures * each.draws / each.rows)
                continue
            at_an_end = float(each.law.log_mass(np.array(each.law.support)).max())
            departures.append(each.draws * (-math.expm1(at_an_end) if each.rows else 1.0))
        return departures

    @cached_property
    def discrete(self) -> Flags:
        """The rows of the variables that take values on a lattice."""
        discrete = np.zeros(self.space.coordinates, dtype=bool)
        for variable in [*self.variables, *self.of_random_length]:
            value = made_from_normals(self._problem).get(variable, variable)
            discrete[self._program.normals[variable]] = value.decimals is not None
        return discrete

    @cached_property
    def of_random_length(self) -> list[Node]:
        return [node for node in self._program.entries if isinstance(node.shape, PerJump)]

    def vectors_of_size(self, size: int) -> tuple[int, ...]:
        """The first row of each vector of that many independent draws."""
        return tuple(
            self.first_row(node)
            for node in self.variables
            if rows_of(node) == size and not node.args
        )

    def like_items(self, size: int) -> LikeItems | None:
        """Those vectors, if the model treats their items alike."""
        is_alike = partial(treats_items_alike, self._program.nodes, size, self.variables)
        if not self._problem.once((LikeItems, size), is_alike):
            return None
        return LikeItems(size, self.vectors_of_size(size))

    @cached_property
    def sorted_like_items(self) -> list[LikeItems]:
        """The like vectors of each size that the model sorts."""
        sizes = sorted({rows_of(node) for node in self._program.nodes if node.op == "sort"})
        return [like for size in sizes if (like := self.like_items(size)) and like.first_rows]

    def coordinates_of(self, each: Input) -> slice:
        return self.space.coordinates_of(each.first, each.rows)

    def first_row(self, variable: Node) -> int:
        return self._program.normals[variable].start

    def read_by(self, formula: Node) -> Flags:
        """The coordinates that a formula depends on."""
        reads = np.zeros(self.space.coordinates, dtype=bool)
        views = self.items_read_by(formula)
        for node in topological_order([formula], views):
            if node in views:
                first = self.first_row(node.args[0]) + node.position
                reads[first : first + rows_of(node)] = True
            elif node.is_entry:
                reads[self._program.normals[node]] = True
                for slot in self._program.lists[node]:
                    reads[self.space.coordinates_of(slot, 0)] = True
        return reads

    def can_steer(self, formula: Node) -> bool:
        """Whether a tilt reaches all of a formula's noise: no chain's, tape's or density's."""
        return all(self._is_steered[node] for node in topological_order([formula]) if node.is_entry)

    def items_read_by(self, formula: Node) -> set[Node]:
        """The items and slices of vectors of independent draws that a formula picks out."""
        return {
            node
            for node in topological_order([formula])
            if node.is_view and node.args[0] in self.variables and not node.args[0].args
        }

    @cached_property
    def _is_steered(self) -> dict[Node, bool]:
        program = self._program
        lists = {(each.entry, each.first) for each in self.inputs if not each.rows}
        steered = {}
        for node, entry in program.entries.items():
            slots = program.lists[node]
            has_points = bool(slots) and all((node, slot) in lists for slot in slots)
            most = Randomness.VARIABLE_DIMENSION if has_points else Randomness.NORMALS
            steered[node] = entry.randomness(program.readers[node]) <= most
        return steered
