"""A validated job, made ready to evaluate."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from rarecast_spec.catalogue.distributions import Distribution
from rarecast_spec.catalogue.entries import RandomSpec
from rarecast_spec.errors import InvalidJob
from rarecast_spec.formula.graph import Node, rows_of
from rarecast_spec.job import Job, read_estimate, read_question
from rarecast_spec.job.estimates import Estimate
from rarecast_spec.job.model import constants_of
from rarecast_spec.job.model_graph import ModelScope
from rarecast_spec.job.parameters import Parameters
from rarecast_spec.parsing.fields import using_constants
from rarecast_workers.distributions import Law
from rarecast_workers.estimands import estimand_for
from rarecast_workers.formulas import Functions
from rarecast_workers.model.naming import Naming
from rarecast_workers.model.probes import medians, probe
from rarecast_workers.model.program import Program
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.processes import RandomEntry, entry_for
from rarecast_workers.processes.capabilities import HasMarginal, has
from rarecast_workers.processes.variables.copulas import copula_for

Made = TypeVar("Made")


class Problem:
    """A job's model and what is asked of it, ready for a method.

    Its `estimand` drives the sampling, and any `passengers` are estimated from the same samples.
    Raises `InvalidJob` for the faults that only the mathematics can see.
    """

    def __init__(self, job: Job, functions: Functions, passengers: Sequence[Estimate] = ()) -> None:
        self.job = job
        self.functions = functions
        self.constants = constants_of(job.model)
        with using_constants(self.constants):
            scope, output, condition = read_question(job, functions.keys())
            self.passengers = [
                estimand_for(scope.graph, spec, *read_estimate(scope, spec)) for spec in passengers
            ]
            self.entries = _entries(scope, functions)
        self._scope = scope
        self._passenger_specs = passengers
        self.graph = scope.graph
        self.names = scope.names
        self.naming = Naming.of(job, scope)
        estimand = estimand_for(scope.graph, job.estimate, output, condition)
        self.estimand = replace(estimand, laws=self._laws_to_look_through())
        self.estimands = [self.estimand, *self.passengers]
        self.outputs = tuple(node for estimand in self.estimands for node in estimand.outputs)
        """What each sample gives: the outputs of each estimand in turn."""
        self._made: dict[Hashable, Any] = {}
        self.main = self.program(*self.outputs)
        for node, entry in self.main.entries.items():
            try:
                entry.check(self.main.readers[node])
            except InvalidJob as error:
                raise error.under(f"model.{node.label}") from None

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
    def parameters(self) -> Parameters:
        """The model's named parameters, and the job's fields as functions of them."""
        return Parameters(self.job, self._scope)

    def at(self, values: Mapping[str, float]) -> "Problem":
        """The same problem, compiled with other values for some of its parameters."""
        return Problem(self.parameters.job_at(values), self.functions, self._passenger_specs)

    def typical(self, formula: Node) -> Floats:
        """The median of each of its rows in a probe, or NaN where that shows none."""
        if formula.is_constant:
            return np.reshape(formula.value, -1)
        draws = partial(probe, self.entries, self.functions, formula)
        return self.once((medians, formula), lambda: medians(draws()))

    def once(self, key: Hashable, make: Callable[[], Made]) -> Made:
        """What `make` returns, kept for this process's later chunks."""
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def program(self, *outputs: Node, supplied: Sequence[Node] = ()) -> Program:
        """The program that computes these nodes, made once."""
        return self.once(
            (outputs, tuple(supplied)),
            lambda: Program(outputs, self.entries, self.functions, supplied, self.naming),
        )


def _entries(scope: ModelScope, functions: Functions) -> dict[str, RandomEntry]:
    """What draws each source and each copula's scores, by the name of its node."""
    entries = {node.label: copula_for(spec, rows_of(node)) for node, spec in scope.copulas.items()}
    for node, source in scope.random.sources.items():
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
