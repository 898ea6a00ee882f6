"""What a model states that sampling would seldom meet: tails of its inputs, and guards.

A tail has a known probability, and is forced. A guard is an event with a score of its own.
"""

import math
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import islice

import numpy as np
from scipy import special

from rarecast_spec.formula.graph import (
    SCALAR,
    Graph,
    Node,
    Vector,
    evaluate,
    rows_of,
    topological_order,
)
from rarecast_spec.formula.operations import OPERATIONS
from rarecast_spec.formula.shapes import NamedPaths
from rarecast_workers.algorithms.branches import tuning
from rarecast_workers.algorithms.branches.branch import Branch
from rarecast_workers.algorithms.branches.inputs import Input, ModelNoise
from rarecast_workers.algorithms.branches.varying_laws import varying_laws
from rarecast_workers.algorithms.proposals.forced import Forcing
from rarecast_workers.distributions.rare_tails import (
    UNCOMMON,
    Scan,
    Tail,
    heavy_sides,
    rare_tails,
    thin_atoms,
)
from rarecast_workers.formulas.analysis.guards import Guard, event_of, guards_in, numbers_under
from rarecast_workers.formulas.analysis.items import item_of
from rarecast_workers.model import Problem
from rarecast_workers.model.cuts import made_from_normals
from rarecast_workers.numerics.compiled import Flags, Floats
from rarecast_workers.statistics.diagnostics.missed_branch import Unforced

_PICK_SOME_ITEMS = (
    "sort",
    *(f"jumps_{name}" for name in "sort max min any all cummax cummin".split()),
)


class StatedCauses:
    """Those of a model's laws and of some of its `formulas`, and the tails in some `events`."""

    def __init__(self, problem: Problem, formulas: Sequence[Node], events: Sequence[Node]) -> None:
        self._problem = problem
        self._noise = noise = ModelNoise.of(problem)
        self._tails = [
            (each, tail) for each in noise.inputs for tail in _stated_tails(each, problem)
        ]
        self._singled_out = singled_out_in(problem.main.nodes) | _recurrences_in(problem)
        self._conditions_read: set[Node] = set()
        graph = problem.graph
        for guard in islice(guards_in(graph, numbers_under(events)), tuning.MOST_GUARDS):
            self._note_tails(guard)
        for condition in _of_single_items(events, graph):
            self._note_tails((condition,))
        guards = list(_tails_under_copulas(problem))
        guards += [guard for law in varying_laws(problem).values() for guard in law.guards]
        for guard in islice(guards_in(graph, formulas), tuning.MOST_GUARDS):
            self._note_tails(guard)
            guards += [] if self._is_a_tail(guard) else self._events_of(guard)
        self.guards = [event for event in dict.fromkeys(guards) if not event.is_constant]
        """The events that are no tail of one input, whether or not they are rare."""

    def tails(self, entries: Container[Node]) -> list[Branch]:
        """The causes that force a stated tail of those entries."""
        causes: dict[tuple[int, int, float, float], Branch] = {}
        for each, whole in self._tails:
            for part, name in self._parts_of(each) if each.entry in entries else ():
                tail = whole if part is each else whole.of_item(part.first - each.first)
                # Tails that begin within a percent of each other are one.
                key = part.first, part.rows, tail.side, round(tail.log_probability, 2)
                if key not in causes and (cause := self._forcing(part, name, tail)):
                    causes[key] = cause
        return list(causes.values())

    def heavy_tails(self, entries: Container[Node]) -> list[Branch]:
        """For each input of those entries whose one extreme draw may decide, that cause."""
        causes = []
        for each in self._noise.inputs:
            log_probability = math.log(tuning.CHANCE_OF_A_LARGE_DRAW / each.draws)
            is_open = each.entry in entries and log_probability < 0
            is_singled_out = each.entry in self._singled_out
            sides = (1.0, -1.0) if is_singled_out else heavy_sides_of(each, self._problem)
            for side in sides if is_open else ():
                tail = Tail(side, log_probability, "one extreme value of `{}`")
                if cause := self._forcing(each, each.entry.label, tail):
                    causes.append(replace(cause, is_rare=False))
        return causes

    def _forcing(self, each: Input, name: str, tail: Tail) -> Branch | None:
        log_probability = math.log(each.draws) + tail.log_probability
        if not -tuning.GREATEST_DEPTH < log_probability < math.log(UNCOMMON):
            return None
        is_heavy = (
            tail.side in heavy_sides_of(each, self._problem) or each.entry in self._singled_out
        )
        stretch = tuning.FIRST_STRETCH_OF_A_HEAVY_TAIL if is_heavy else tuning.FIRST_STRETCH
        depth = -tail.log_probability
        forcing = Forcing(each.first, each.rows, tail.side, depth, 1, stretch, self._beside(each))
        forcing = forcing._replace(
            bound=tail.bound,
            least_depth=-tail.log_likeliest,
            has_random_length=each.has_random_length,
        )
        if forcing.looks_ahead:
            forcing = forcing._replace(companions=self._not_looked_at(forcing.companions))
        if tail.is_mostly_one_atom:
            # What lies past that atom is a cause of its own, and a stretch would only drift to it.
            forcing = forcing._replace(stretch=1.0, may_stretch=False)
        return replace(
            Branch.anywhere(self._noise.space.coordinates),
            words=(tail.words.format(name if each.rows or not depth else f"jumps({name})"),),
            forcings=(forcing,),
            log_probability=log_probability,
            is_rare=log_probability < math.log(tuning.SELDOM),
        )

    def _beside(self, each: Input) -> tuple[tuple[int, float], ...]:
        """The vectors whose item may matter once this one's has occurred, as a loan's size."""
        noise = self._noise
        firsts = noise.vectors_of_size(each.rows) if each.rows > 1 else ()
        if each.has_random_length:
            alike = [other for other in noise.inputs if other.entry.shape == each.entry.shape]
            firsts = tuple(other.first for other in alike if other.rows == each.rows)
        if each.first not in firsts:
            return ()
        return tuple((at, 0.0) for at in firsts if at != each.first and noise.worth_tilting[at])

    def _not_looked_at(
        self, companions: tuple[tuple[int, float], ...]
    ) -> tuple[tuple[int, float], ...]:
        """Those that no edge or length depends on, as they may be shifted after it is read."""
        variables = made_from_normals(self._problem).values()
        deciding = [arg for variable in variables for arg in variable.args[1:]]
        deciding += [vector.args[0] for vector in self._noise.of_random_length]
        is_read = np.logical_or.reduce([self._noise.read_by(formula) for formula in deciding])
        return tuple(pair for pair in companions if not is_read[pair[0]])

    def _parts_of(self, each: Input) -> list[tuple[Input, str]]:
        """The input as one group of like draws, and alone each item that is unlike the others."""
        name = each.entry.label
        odd = self._odd_items(each.rows) if each.entry in self._noise.variables else []
        alone = [
            (each._replace(first=each.first + row, rows=1, draws=1), f"{name}[{row}]")
            for row in odd
        ]
        return alone if odd and len(odd) == each.rows else [(each, name), *alone]

    def _odd_items(self, size: int) -> list[int]:
        """The items of a vector of this size that the formulas treat unlike the others."""
        if size < 2:
            return []
        nodes = self._problem.main.nodes
        constants = [np.abs(n.value) for n in nodes if n.is_constant and n.shape == Vector(size)]
        is_indexed = any(n.is_view and rows_of(n.args[0]) == size for n in nodes)
        if size <= tuning.FEW_ITEMS and (constants or is_indexed):
            return list(range(size))
        odd: list[int] = []
        for values in constants:
            largest = np.argsort(-values, kind="stable")[: tuning.FEW_ITEMS]
            odd += largest[values[largest] > tuning.OUTSIZED * np.median(values)].tolist()
        return list(dict.fromkeys(odd))[: tuning.FEW_ITEMS]

    def _note_tails(self, guard: Guard) -> None:
        for condition in guard:
            if condition not in self._conditions_read and (node := self._input_behind(condition)):
                each, truth = self._inputs_by_node[node], partial(_truth, (condition,), node)
                tails = self._scan_of(node).tails_where_it_changes(truth)
                self._tails += [(each, tail) for tail in tails]
            self._conditions_read.add(condition)

    def _is_a_tail(self, guard: Guard) -> bool:
        """Whether it is of one input, and is wide enough that a tail or the body must meet it."""
        if len(guard) == 1 and self._is_a_forced_flag(guard[0]):
            return True
        node, *others = map(self._input_behind, guard)
        if not node or any(other is not node for other in others):
            return False
        holds = _truth(guard, node, self._scan_of(node).values)
        return bool((holds[1:] & holds[:-1]).any())

    def _is_a_forced_flag(self, condition: Node) -> bool:
        """Whether it is a side of a flag with a varying chance, whose rare sides are tails."""
        flag = condition.args[0] if condition.op == "not" else condition
        if flag not in self._problem.main.naming.flags:
            return False
        return any(
            tail.bound is not None for tail in varying_laws(self._problem)[flag.args[0]].tails
        )

    def _scan_of(self, node: Node) -> Scan:
        return self._problem.once((Scan, node), lambda: Scan(self._inputs_by_node[node].law))

    def _events_of(self, guard: Guard) -> list[Node]:
        """That it holds of any item, and that it holds of each odd one."""
        graph = self._problem.graph
        sizes = [each.shape.size for each in guard if isinstance(each.shape, Vector)]
        of_odd_items = [
            tuple(item_of(graph, condition, row) for condition in guard)
            for row in self._odd_items(max(sizes, default=0))
        ]
        return [event_of(graph, each) for each in (guard, *of_odd_items)]

    def _input_behind(self, condition: Node) -> Node | None:
        """The one input of which a condition is a function, draw by draw, if there is one."""
        inputs = self._inputs_by_node
        others = [n for n in topological_order([condition], inputs) if not _is_local(n)]
        return others[0] if len(others) == 1 and others[0] in inputs else None

    @cached_property
    def _inputs_by_node(self) -> dict[Node, Input]:
        """The nodes that are an input's draws themselves: variables, and jumps(P)."""
        inputs, variables = self._noise.inputs, self._noise.variables
        plain = {*variables, *self._noise.of_random_length}
        by_node = {each.entry: each for each in inputs if each.entry in plain}
        sizes = {each.entry: each for each in inputs if not each.rows}
        for node in self._problem.main.nodes:
            if node.op == "path_jumps" and node.args[0] in sizes:
                by_node[node] = sizes[node.args[0]]
        return by_node


def singled_out_in(formulas: Iterable[Node]) -> set[Node]:
    """The vectors in which a few items decide, and which no way to an event reads item by item.

    Those are sorted ones, and those of random length whose extreme is read.
    """
    vectors: set[Node] = set()
    for node in topological_order(formulas):
        if node.op in _PICK_SOME_ITEMS:
            entries = (part for part in topological_order([node]) if part.is_entry)
            vectors.update(entry for entry in entries if entry.shape == node.args[0].shape)
    return vectors


def _recurrences_in(problem: Problem) -> set[Node]:
    """A step's formulas are out of the graph's sight, and may let one draw of any step decide."""
    return {entry for entry in problem.main.entries if isinstance(entry.shape, NamedPaths)}


def states_a_rare_tail(problem: Problem) -> bool:
    """Whether any law of the model has a tail that stands apart, and that is seldom drawn."""
    noise = ModelNoise.of(problem)
    log_chances = [
        tail.log_probability + (0 if each.rows else math.log(each.draws))
        for each in noise.inputs
        for tail in _stated_tails(each, problem)
    ]
    log_chances += [tail.log_probability for _, tail in _tails_of_tied(problem)]
    return min(log_chances, default=0) < math.log(tuning.SELDOM)


def unforced_causes(problem: Problem) -> list[Unforced]:
    """The rare atoms, jumps and kinds of jump that no forcing reaches."""
    noise = ModelNoise.of(problem)
    causes = [
        (f"`{variable.label} == {value:.4g}`", mass)
        for variable, law in noise.variables.items()
        for value, mass in thin_atoms(law)
    ]
    for entry, sizes, chance in noise.tapes:
        causes.append((f"a jump of `{entry.label}`", chance))
        for tail in rare_tails(sizes):
            words = tail.words.format(f"jumps({entry.label})")
            causes.append((words, chance * math.exp(tail.log_probability)))
    return [Unforced(words, chance) for words, chance in causes if 0 < chance < tuning.SELDOM]


def _truth(guard: Guard, draw: Node, values: Floats) -> Flags:
    return np.logical_and.reduce([evaluate(condition, {draw: values}) == 1 for condition in guard])


def _of_single_items(events: Sequence[Node], graph: Graph) -> Iterator[Node]:
    """For each comparison of a vector's extreme with a number, the same of each of its items."""
    for node in topological_order(events):
        if OPERATIONS[node.op].inequality and any(arg.is_constant for arg in node.args):
            sides = [arg.args[0] if _is_an_extreme(arg) else arg for arg in node.args]
            if sides != list(node.args):
                yield graph.apply(node.op, *sides)


def _is_an_extreme(node: Node) -> bool:
    return node.op in ("min", "max") or (
        node.op in ("jumps_min", "jumps_max") and node.args[0].is_entry
    )


def _is_local(node: Node) -> bool:
    operation = OPERATIONS[node.op]
    return (
        node.shape == SCALAR
        if node.is_constant
        else operation.is_elementwise and bool(operation.evaluate)
    )


def heavy_sides_of(each: Input, problem: Problem) -> list[float]:
    """The sides on which an input's law, or the varying one that is made from it, is heavy."""
    varying = varying_laws(problem).get(each.entry)
    return varying.heavy_sides if varying else heavy_sides(each.law)


def _stated_tails(each: Input, problem: Problem) -> list[Tail]:
    """Its law's rare tails and, for a Poisson process, any jump at all, on either side."""
    varying = varying_laws(problem).get(each.entry)
    tails = list(varying.tails) if varying else rare_tails(each.law)
    if not each.rows:
        low, high = each.law.support
        sides = [1.0] if low >= 0 else [-1.0] if high <= 0 else [1.0, -1.0]
        tails += [Tail(side, 0.0, "a jump of `{}`") for side in sides]
    return tails


def _tails_of_tied(problem: Problem) -> Iterator[tuple[Node, Tail]]:
    """The rare tails of each variable that a copula ties."""
    for variable, law in ModelNoise.of(problem).variables.items():
        varying = varying_laws(problem).get(variable)
        if variable.args:
            yield from (
                (variable, tail) for tail in (varying.tails if varying else rare_tails(law))
            )


def _tails_under_copulas(problem: Problem) -> Iterator[Node]:
    """Those tails, as events of the variables' normal scores."""
    graph = problem.graph
    for variable, tail in _tails_of_tied(problem):
        z = graph.constant(-tail.side * special.ndtri_exp(tail.by_item or tail.log_probability))
        past = graph.apply("greater" if tail.side > 0 else "less", variable.args[0], z)
        yield event_of(graph, (past,))
