"""A validated job, made ready to evaluate."""

from collections import deque
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, partial
from itertools import product
from typing import Any, TypeVar
from weakref import WeakValueDictionary, proxy

import numpy as np

from rarecast_spec.catalogue.distributions import Distribution
from rarecast_spec.catalogue.entries import RandomSpec
from rarecast_spec.errors import InvalidJob
from rarecast_spec.formula.graph import Node, rows_of, topological_order
from rarecast_spec.job import Job, read_questions
from rarecast_spec.job.model import constants_of
from rarecast_spec.job.model_graph import ModelScope
from rarecast_spec.job.parameters import Parameters
from rarecast_spec.job.paths import job_with
from rarecast_spec.job.questions import Question
from rarecast_spec.parsing.fields import using_constants
from rarecast_spec.simulators import PointFunction
from rarecast_workers.distributions import Law
from rarecast_workers.estimands import Quantity, estimand_for
from rarecast_workers.estimands.quantities import quantities_of
from rarecast_workers.formulas import Functions
from rarecast_workers.formulas.analysis.bounds import Range, enclose
from rarecast_workers.formulas.analysis.nans import failing_part, is_nan
from rarecast_workers.model.failures import WHY_UNBOUNDED
from rarecast_workers.model.naming import Naming
from rarecast_workers.model.probes import medians, probe
from rarecast_workers.model.program import Program
from rarecast_workers.model.reach import reach_for
from rarecast_workers.model.variant import Variant
from rarecast_workers.numerics import cancellation, job_caches
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes import RandomEntry, entry_for
from rarecast_workers.processes.capabilities import HasMarginal, has
from rarecast_workers.processes.variables.copulas import copula_for

Made = TypeVar("Made")

# A variant may hold a large solution. So few are kept that have no run, or whose run is elsewhere.
_VARIANTS_KEPT = 32


class Problem:
    """A job's model and some of the numbers that it asks for, ready for a method.

    Those are the `variant`'s, or else the job's first: all the points of a plain curve, and
    otherwise one. Raises `InvalidJob` for the faults that only the mathematics can see.
    """

    def __init__(self, job: Job, functions: Functions, variant: Variant | None = None) -> None:
        if variant:
            job = variant.settings_in(job_with(job, variant.changes) if variant.changes else job)
        else:
            job_caches.empty_after(self)
        self.job = job
        self.functions = functions
        self.constants = constants_of(job.model)
        with using_constants(self.constants):
            scope, self.questions = read_questions(job, functions)
            self.entries = _entries(scope, functions)
        self._scope = scope
        self.graph = scope.graph
        self.names = scope.names
        self.naming = Naming.of(job, scope)
        self.variant = variant = variant or Variant(self._first_quantities())
        self.estimand = estimand_for(
            scope.graph,
            self.questions,
            variant.quantities,
            self._laws_to_look_through(),
            variant.condition_probability,
            self.bounds_failures,
        )
        self.may_fail = self._failing_parts() if self.bounds_failures else {}
        """By `first_failing_alike` question, the formula that is NaN in a failed sample."""
        flagged = self.may_fail.values() if not variant.quantities[0].is_failure else ()
        flags = [is_nan(self.graph, part) for part in flagged]
        parts = () if variant.watched_parts is None else self.questions[variant.watched_parts].parts
        watched = [*map(self.named, variant.watched_entries), *parts]
        self.outputs = (*self.estimand.outputs, *flags, *watched)
        """What each sample gives, with a flag for each that `may_fail`. Vectors come last."""
        tails = (each.tail_probability for each in self.estimand.parts)
        self._reach = reach_for(min(filter(None, tails), default=None))
        self._whole: Problem | None = None
        self._variants: WeakValueDictionary[Variant, Problem] = WeakValueDictionary()
        self._latest_variants: deque[Problem] = deque(maxlen=_VARIANTS_KEPT)
        self._made: dict[Hashable, Any] = {}
        self.main = self.program(*self.outputs)
        for node, entry in self.main.entries.items():
            try:
                entry.check(self.main.readers[node])
            except InvalidJob as error:
                raise error.under(f"model.{node.label}") from None

    def _first_quantities(self) -> tuple[Quantity, ...]:
        first, *others = quantities_of(self.questions, 0)
        return (first, *others) if self.questions[0].is_a_plain_curve else (first,)

    @property
    def bounds_failures(self) -> bool:
        return self.job.on_nan == "bound"

    def left_without_a_bound(self) -> tuple[Question, str] | None:
        """The first of the job's questions that `on_nan: bound` cannot serve, with its key."""
        pairs = product(self.questions, WHY_UNBOUNDED)
        return next(((each, key) for each, key in pairs if getattr(each.spec, key)), None)

    def first_failing_alike(self, question: int) -> int:
        """The first question that is NaN exactly where this one is, which stands for it."""
        parts = [failing_part(each.subject) for each in self.questions[: question + 1]]
        return parts.index(parts[question])

    def _failing_parts(self) -> dict[int, Node]:
        asked = {quantity.question for quantity in self.variant.quantities}
        firsts = sorted(set(map(self.first_failing_alike, asked)))
        parts = {first: failing_part(self.questions[first].subject) for first in firsts}
        return {first: part for first, part in parts.items() if not part.is_constant}

    def named(self, name: str) -> Node:
        """An entry's value or, by a name such as `copulas[0]`, a copula's normal scores."""
        return self.names.get(name) or next(n for n in self._scope.copulas if n.label == name)

    @property
    def whole(self) -> "Problem":
        """The job's own problem, of which this may be a variant."""
        return self._whole or self

    def varied(self, variant: Variant) -> "Problem":
        """Another variant of its job. Each has its own graph, so their order cannot matter."""
        if variant == self.variant:
            return self
        if self._whole:
            return self._whole.varied(variant)
        problem = self._variants.get(variant)
        if problem is None:
            problem = self._variants[variant] = Problem(self.job, self.functions, variant)
            # A weak reference, so that no cycle keeps large tables alive.
            problem._whole = proxy(self)
            self._latest_variants.append(problem)
        return problem

    def _laws_to_look_through(self) -> dict[Node, Law]:
        """None if the job's levels are in its event's own units: a normal's are all below 0."""
        if max(getattr(self.job.method, "levels", None) or [0]) > 0:
            return {}
        return {
            node: entry.law_of_an_item()
            for node in self._scope.random.sources
            if has(entry := self.entries[node.label], HasMarginal)
        }

    @cached_property
    def simulators(self) -> dict[str, PointFunction]:
        """Those that any of the job's questions calls, by name."""
        formulas = [node for each in self.questions for node in (*each.formulas, *each.parts)]
        called = {node.name for node in topological_order(formulas) if node.op == "call"}
        return {
            name: function
            for name, function in self.functions.items()
            if name in called and isinstance(function, PointFunction)
        }

    @cached_property
    def parameters(self) -> Parameters:
        """The model's named parameters, and the job's fields as functions of them."""
        return Parameters(self.job, self._scope)

    @cached_property
    def job_data(self) -> dict[str, Any]:
        """Its job as plain data, which no one may change."""
        return self.job.as_data()

    def typical(self, formula: Node) -> Floats:
        """The median of each of its rows in a probe, or NaN where that shows none."""
        if formula.is_constant:
            return np.reshape(formula.value, -1)
        draws = partial(probe, self.entries, self.functions, formula)
        return self.once((medians, formula), lambda: medians(draws()))

    def range_of(self, formula: Node) -> Range:
        """Bounds on a formula, from the supports of the variables that the outputs read."""

        def enclosed() -> Range:
            inputs = {entry: self.main.iid_inputs_of(entry) for entry in self.main.entries}
            supports = {entry: own[""].law.support for entry, own in inputs.items() if "" in own}
            return enclose(formula, supports)

        return self.once((enclose, formula), enclosed)

    def once(self, key: Hashable, make: Callable[[], Made]) -> Made:
        """What `make` returns, kept for this process's later chunks."""
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def program(self, *outputs: Node, supplied: Sequence[Node] = ()) -> Program:
        """The program that computes these nodes, made once."""
        return self.once(
            (outputs, tuple(supplied)),
            lambda: Program(
                outputs,
                self.entries,
                self.functions,
                supplied,
                self.naming,
                self._reach,
                self.may_fail,
            ),
        )


def _entries(scope: ModelScope, functions: Functions) -> dict[str, RandomEntry]:
    """What draws each source and each copula's scores, by the name of its node."""
    entries = {node.label: copula_for(spec, rows_of(node)) for node, spec in scope.copulas.items()}
    for node, source in scope.random.sources.items():
        cancellation.check()
        try:
            entries[node.label] = entry_for(source, node.args).sized_by(
                partial(probe, entries, functions)
            )
        except InvalidJob as error:
            raise error.under(_field_of(node, source)) from None
    return entries


def _field_of(node: Node, source: RandomSpec) -> str:
    """A part that is a law lies under its own field. Any other has those of its whole entry."""
    is_a_law = isinstance(source, Distribution)
    return f"model.{node.label if is_a_law else node.label.partition('.')[0]}"
