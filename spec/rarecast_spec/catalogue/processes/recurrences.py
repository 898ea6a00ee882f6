"""A state that formulas advance, one step after another."""

from collections.abc import Iterator, Mapping
from copy import copy
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import (
    Field,
    StrictStr,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
)

from rarecast_spec import limits
from rarecast_spec.catalogue import conditional
from rarecast_spec.catalogue.distributions import (
    AnyDistribution,  # noqa: F401 (Term refers to it)
    Distribution,
    Term,
)
from rarecast_spec.catalogue.entries import RandomSpec, Steps, check_size
from rarecast_spec.catalogue.processes.sequences import path_of
from rarecast_spec.catalogue.processes.states import (
    Components,
    Inputs,
    Name,
    decimals_at_start,
    read_until,
    scope_given,
)
from rarecast_spec.catalogue.validity import first_fault
from rarecast_spec.errors import suggest
from rarecast_spec.formula.arrays import quantified
from rarecast_spec.formula.decimals import widest
from rarecast_spec.formula.graph import SCALAR, Graph, Node, topological_order
from rarecast_spec.formula.node import Position
from rarecast_spec.formula.operations import OPERATIONS
from rarecast_spec.formula.shapes import NamedPaths
from rarecast_spec.formula.syntax import names_in, parse
from rarecast_spec.parsing.base import fault
from rarecast_spec.parsing.fields import (
    Expression,
    Formula,
    constants_in_use,
    using_constants,
)
from rarecast_spec.parsing.local import LocalScope, read_in
from rarecast_spec.parsing.varying import Varying, varying_in

if TYPE_CHECKING:
    from rarecast_spec.catalogue.builder import EntryBuilder


class Draw(NamedTuple):
    """One of a step's draws, whose value is a formula of `noise` and of its `parameters`."""

    law: Distribution
    noise: Node
    parameters: dict[str, Node]
    """Those that vary, by field, before any check."""


class RecurrenceFormulas(NamedTuple):
    """One step on one graph: `next_state` and `until` are formulas of all that is listed first."""

    graph: Graph
    state: list[Node]
    givens: list[Node]
    series: list[Node]
    t: Node
    draws: dict[str, Draw]
    next_state: list[Node]
    until: Node


class Recurrence(RandomSpec):
    """Any model that goes step by step: `next` gives the new state from the old and fresh `draws`.

    If the entry is named R, its component `u` is the sequence `R.u`.
    """

    type: Literal["recurrence"]
    start: Components
    """The name and first value of each component of the state, as in {u: 20}. A value may be a
    formula of other entries."""
    draws: Annotated[dict[Name, Term], Field(max_length=limits.COMPONENTS)] = {}  # noqa: RUF012
    """The name and law of each number that is drawn afresh at each step. Its parameters may read
    the state, the step `t` and other entries."""
    next: Annotated[dict[StrictStr, Expression], Field(min_length=1)]
    """The new value of each component, as a formula of the old state, the draws, the step `t` from
    1, and other entries. All change at once, and one that is left out stays."""
    steps: Steps
    """The number of steps. Each component's path has a value after each, without the start."""
    until: Formula | None = None
    """A condition on the new state, which is tested after each step. Once it holds, the state stays
    as it is."""

    @field_validator("draws", mode="wrap")
    @classmethod
    def _hide_constants(
        cls, draws: Any, read: ValidatorFunctionWrapHandler, info: ValidationInfo
    ) -> Any:
        """A parameter that reads a variable must not be folded as the constant of that name."""
        own = {"t", *info.data.get("start", ()), *(draws if isinstance(draws, Mapping) else ())}
        constants = copy(constants_in_use())
        if any(name in constants.names for name in own):
            constants.names = {n: node for n, node in constants.names.items() if n not in own}
        with using_constants(constants):
            return read(draws)

    @property
    def origin(self) -> dict[str, Any]:
        """The components in a fixed order, each with its value at the start."""
        return dict(sorted(self.start.items()))

    @property
    def start_by_field(self) -> dict[str, Any]:
        """The same, by the field that gives each value."""
        return {f"start.{name}": value for name, value in self.origin.items()}

    @property
    def varying(self) -> dict[str, Varying]:
        """Only the start, since the parameters of its draws are local formulas."""
        return dict(varying_in(self.origin, "start"))

    @property
    def givens(self) -> dict[str, str]:
        return {text: field for text, field in super().givens.items() if not _is_a_series(text)}

    @property
    def series(self) -> dict[str, str]:
        """Likewise, those that have a value for each step."""
        return {text: field for text, field in super().givens.items() if _is_a_series(text)}

    def formulas_read(self) -> list[str]:
        return [*super().formulas_read(), *self.series]

    @property
    def value_shape(self) -> NamedPaths:
        return NamedPaths(len(self.start), path_of(self.steps), tuple(self.origin))

    def check(self) -> None:
        for field, names in (("start", self.start), ("draws", self.draws)):
            if "t" in names:
                raise fault(f"{field}.t", "`t` is the number of the step; choose another name")
        for name in sorted(self.draws.keys() & self.start.keys()):
            raise fault(f"draws.{name}", "is also a component of `start`; rename one of them")
        for name in sorted(self.next.keys() - self.start.keys()):
            remedy = suggest(name, self.start)
            raise fault(f"next.{name}", f"`start` has no such component; add it there, or {remedy}")
        check_size("steps", self.steps, max(len(self.start), len(self.draws)))
        self._read(dict.fromkeys(self.origin), {})

    def node(self, builder: "EntryBuilder") -> Node:
        inputs, shape = builder.inputs(), self.value_shape
        steps = builder.graph.constant(np.arange(1, self.steps + 1))
        for text, field in self.series.items():
            inputs[f"({text})"] = series = builder.read(field, text, t=steps)
            if series.shape != shape.path:
                raise fault(field, f"`{text}` must be one number a step; index a vector by `t`")
        whole = builder.source(self, list(inputs.values()), shape, None)
        paths = {}
        for number, component in enumerate(self.formulas(inputs).state):
            first = Position(number * self.steps)
            path = builder.graph.node("rows", [whole], shape.path, first, False, component.decimals)
            builder.name_part(component.name, path)
            paths[component.name] = path
        self._read_its_stop_at_every_step(builder, whole, paths)
        return whole

    def _read_its_stop_at_every_step(
        self, builder: "EntryBuilder", whole: Node, paths: dict[str, Node]
    ) -> None:
        """Makes `until` of the final state mean `until` of any state, which is the same event.

        Only the second has a score that tells how near a path came to stopping early.
        """
        if not self.until or names_in(parse(self.until)) & {"t", *self.draws}:
            return
        graph = builder.graph
        finals = {name: graph.rows(path, self.steps - 1, SCALAR) for name, path in paths.items()}
        at_the_end = builder.read("until", self.until, **finals)
        of_the_state = set(finals.values())
        for node in topological_order([at_the_end], finals.values()):
            if of_the_state.intersection(node.args):
                if not (node.shape == SCALAR and OPERATIONS[node.op].is_elementwise):
                    return
                of_the_state.add(node)
        if at_the_end in of_the_state:
            at_each_step = graph.rebuild(at_the_end, {finals[n]: paths[n] for n in paths})
            graph.prefer(quantified("any", graph, at_each_step), to=at_the_end)
            running = graph.apply("sum", graph.apply("not", at_each_step))
            with_the_last = graph.apply("add", running, 1)
            graph.steps_taken[whole] = graph.apply("minimum", with_the_last, self.steps)

    def formulas(self, inputs: Inputs) -> RecurrenceFormulas:
        """Its formulas, with the fewest decimals that no step takes each component out of.

        A component that has such a lattice is compared exactly.
        """
        decimals = {
            name: decimals_at_start(f"start.{name}", value, inputs)
            for name, value in self.origin.items()
        }
        while True:
            formulas = self._read(decimals, inputs)
            pairs = zip(formulas.state, formulas.next_state, strict=True)
            after = {old.name: widest(old.decimals, new.decimals) for old, new in pairs}
            if after == decimals:
                return formulas
            decimals = after

    def _read(self, decimals: Mapping[str, int | None], inputs: Inputs) -> RecurrenceFormulas:
        scope = scope_given(inputs)
        state = [scope.declare(name, decimals=each) for name, each in decimals.items()]
        t = scope.declare("t", decimals=0)
        scope.step = t.name
        draws = dict(self._read_draws(scope))
        next_state = [read_in(scope, f"next.{n}", self.next.get(n, n)) for n in decimals]
        after_the_step = scope.extended()
        after_the_step.names |= zip(decimals, next_state, strict=True)
        until = read_until(after_the_step, self.until)
        givens = [node for text, node in scope.givens.items() if not _is_a_series(text)]
        series = [node for text, node in scope.givens.items() if _is_a_series(text)]
        return RecurrenceFormulas(scope.graph, state, givens, series, t, draws, next_state, until)

    def _read_draws(self, scope: LocalScope) -> Iterator[tuple[str, Draw]]:
        """Names the value of each draw in the scope, and yields those that have a law."""
        graph = scope.graph
        for name in self._draws_in_order():
            field, law = f"draws.{name}", self.draws[name]
            if not isinstance(law, Distribution):
                formula = law.formulas[0] if isinstance(law, Varying) else law
                scope.names[name] = read_in(scope, field, formula)
                continue
            written = {at: _parameter(scope, f"{field}.{at}", p) for at, p in law.varying.items()}
            constants = {at: np.asarray(n.value) for at, n in written.items() if n.is_constant}
            if error := first_fault(law, constants) if constants else None:
                raise fault(f"{field}.{error.field}", error.message)
            checked = {
                at: conditional.checked(graph, law.varying[at], written[at]) for at in written
            }
            fixed = conditional.noise_of(law)
            noise = graph.node("input", (), SCALAR, name, fixed.type == "bernoulli", fixed.decimals)
            scope.names[name] = conditional.value_of(graph, law, noise, checked)
            yield name, Draw(law, noise, written)

    def _draws_in_order(self) -> list[str]:
        """Each after those that it reads, and otherwise by name."""
        reads = {}
        for name, law in sorted(self.draws.items()):
            formulas = (text for _, each in varying_in(law) for text in each.formulas)
            names = {read for text in formulas for read in names_in(parse(text))}
            reads[name] = sorted(names & self.draws.keys())
        try:
            return list(TopologicalSorter(reads).static_order())
        except CycleError as error:
            circle = error.args[1][::-1]
            raise fault(
                f"draws.{circle[0]}",
                f"is defined through itself ({' -> '.join(circle)}); break the circle, or keep "
                "the last step's draw in a component",
            ) from None


def _is_a_series(given: str) -> bool:
    return "t" in names_in(parse(given))


def _parameter(scope: LocalScope, field: str, parameter: Varying) -> Node:
    if not isinstance(parameter.written, str):
        raise fault(field, "must be one number, as a draw is; add a draw for each item")
    if parameter.is_a_list:
        raise fault(field, "must be written as a list here, with a formula for each item")
    return read_in(scope, field, parameter.written)
