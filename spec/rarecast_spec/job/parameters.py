"""A model's named parameters: what depends on each.

A parameter is an entry that is one finite number and reads no other entry, such as `rate: 2`.
Validation folds parameters in order to check each field, but a job keeps every formula's text, and
that is what travels to the workers. So a worker can read any field again with a parameter left as
a symbol and see what it meets there.
"""

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from graphlib import TopologicalSorter
from typing import Any, NamedTuple

from rarecast_spec.catalogue.entries import RandomSpec
from rarecast_spec.catalogue.table import Table
from rarecast_spec.errors import InvalidJob, excerpt, suggest
from rarecast_spec.formula.node import Node, is_number
from rarecast_spec.formula.scope import Scope
from rarecast_spec.formula.syntax import names_in, parse
from rarecast_spec.job.job import Job, estimates_by_field
from rarecast_spec.job.model import constants_of, errors_at, faults_under
from rarecast_spec.parsing.base import Spec
from rarecast_spec.parsing.fields import formula_of, using_constants
from rarecast_spec.parsing.local import LocalFormula, recording_local_formulas
from rarecast_spec.parsing.varying import Varying


@dataclass(frozen=True)
class Symbolic:
    """One field of a job as a function of one parameter, with the random entries held fixed."""

    scope: Scope
    """Its graph and names. A local formula, such as a drift, has its own variables here."""
    node: Node
    parameter: Node


class _Written(NamedTuple):
    """A field that is written as a formula."""

    text: str
    reads: set[str]
    """The names that it reads, save its own variables."""
    local_to: str | None = None
    """The entry whose variables it may read."""


class Parameters:
    """The parameters of a valid job, whose model `scope` holds.

    A field is named as errors name it: `model.X.rate`, `model.C.moves[0].weight`, `estimate.mean`.
    The method and the stop are left out, since they do not change what is estimated.
    """

    def __init__(self, job: Job, scope: Scope) -> None:
        self._job = job
        self._scope = scope
        self._constants = constants_of(job.model)
        with using_constants(self._constants):
            self._fields = dict(_written_fields(job))
        self._reads = {
            name: {read for _, written in _entry_fields(name, entry) for read in written.reads}
            for name, entry in job.model.items()
            if not isinstance(entry, RandomSpec)
        }
        self.values: dict[str, float] = {
            name: scope.names[name].value
            for name, reads in self._reads.items()
            if not reads & job.model.keys()
            and is_number(scope.names[name])
            and math.isfinite(scope.names[name].value)
        }

    def fields_using(self, parameter: str) -> list[str]:
        """The fields that read it, directly or through named formulas, but not through a law."""
        moving = {parameter, *self._derived_from(parameter)}
        return [field for field, written in self._fields.items() if written.reads & moving]

    def fields_reading(self, name: str) -> dict[str, str]:
        """The text of each field that reads any entry itself, and not through another."""
        return {
            field: written.text for field, written in self._fields.items() if name in written.reads
        }

    def entries_behind(self, fields: Collection[str]) -> set[str]:
        """The entries that these fields and those within them read, at any remove."""
        by_owner: dict[str, set[str]] = {}
        for field, written in self._fields.items():
            owner = next((each for each in fields if is_within(field, each)), None)
            by_owner.setdefault("" if owner else entry_of(field) or field, set()).update(
                written.reads
            )
        reached, waiting = set(), list(by_owner.get("", ()))
        while waiting:
            if (name := waiting.pop()) in self._job.model and name not in reached:
                reached.add(name)
                waiting += by_owner.get(name, ())
        return reached

    def symbolic(self, field: str, parameter: str) -> Symbolic:
        """A field that is written as a formula, with the parameter left as a symbol.

        Raises `InvalidJob` if the formula needs its value, as an index or a time on a grid does.
        """
        written = self._fields[field]
        scope = self._scope_for(written.reads, parameter)
        if written.local_to is None:
            with errors_at(field):
                node = scope.read(written.text)
        else:
            with using_constants(self._constants.as_in(scope)):
                local = _local_formulas(written.local_to, self._job.model[written.local_to])[field]
            scope, node = local.scope, local.node
        return Symbolic(scope, node, scope.graph.parameter(parameter))

    def _require(self, parameter: str) -> None:
        if parameter not in self.values:
            remedy = suggest(parameter, self.values)
            raise InvalidJob.at("model", f"has no parameter {excerpt(parameter)}; {remedy}")

    def _derived_from(self, parameter: str) -> list[str]:
        """The named formulas and lists that depend on it, each after those that it reads."""
        self._require(parameter)
        moving = {parameter}
        derived = []
        in_order = TopologicalSorter({name: sorted(reads) for name, reads in self._reads.items()})
        for name in in_order.static_order():
            if self._reads.get(name, set()) & moving:
                moving.add(name)
                derived.append(name)
        return derived

    def _scope_for(self, reads: set[str], parameter: str) -> Scope:
        """The model's scope, with a symbol for the parameter in all that these names lead to."""
        derived = self._derived_from(parameter)
        needed = set(reads)
        for name in reversed(derived):
            if name in needed:
                needed |= self._reads[name]
        scope = self._scope.extended()
        scope.names[parameter] = scope.graph.parameter(parameter)
        for name in filter(needed.__contains__, derived):
            with errors_at(f"model.{name}"):
                scope.names[name] = _read_again(scope, self._job.model[name])
        return scope


def is_within(field: str, outer: str) -> bool:
    return field == outer or field.startswith((f"{outer}.", f"{outer}["))


def entry_of(field: str) -> str | None:
    """The name of the model's entry that a field belongs to, if it belongs to one."""
    match = re.match(r"model\.([^.\[]+)", field)
    return match[1] if match else None


def _read_again(scope: Scope, entry: Any) -> Node:
    """A named formula, or a named list whose items may be formulas."""
    if isinstance(entry, list):
        return scope.vector([_read_again(scope, item) for item in entry])
    text = entry if isinstance(entry, str) else formula_of(entry)
    return scope.read(text) if text else scope.graph.constant(entry)


def _written(text: str) -> _Written:
    return _Written(text, names_in(parse(text)))


def _written_fields(job: Job) -> Iterator[tuple[str, _Written]]:
    for name, entry in job.model.items():
        yield from _entry_fields(name, entry)
    yield from _numbers("copulas", job.copulas)
    for field, estimate in estimates_by_field(job).items():
        yield f"{field}.{estimate.kind}", _written(estimate.formula)
        if estimate.given:
            yield f"{field}.given", _written(estimate.given)
        yield from _numbers(field, estimate)


def _entry_fields(name: str, entry: Any) -> Iterator[tuple[str, _Written]]:
    if isinstance(entry, str):
        yield f"model.{name}", _written(entry)
    yield from _numbers(f"model.{name}", entry)
    if isinstance(entry, RandomSpec):
        size = getattr(entry, "size", None)
        if isinstance(size, str):
            yield f"model.{name}.size", _written(size)
        for field, text in entry.references.items():
            yield f"model.{name}.{field}", _written(text)
        for field, local in _local_formulas(name, entry).items():
            yield field, _Written(local.text, local.reads, local_to=name)


def _numbers(field: str, value: Any) -> Iterator[tuple[str, _Written]]:
    """The numbers at any depth that were written as formulas."""
    if isinstance(value, Table):
        # No cell is a formula, and there may be millions.
        return
    if isinstance(value, Spec):
        value = dict(value)
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _numbers(f"{field}.{key}", item)
    elif isinstance(value, Varying):
        yield from _varying(field, value)
    elif isinstance(value, list | tuple) and not formula_of(value):
        for number, item in enumerate(value):
            yield from _numbers(f"{field}[{number}]", item)
    elif text := formula_of(value):
        yield field, _written(text)


def _varying(field: str, parameter: Varying) -> Iterator[tuple[str, _Written]]:
    if isinstance(parameter.written, str):
        yield field, _written(parameter.written)
        return
    for number, item in enumerate(parameter.written):
        if text := item if isinstance(item, str) else formula_of(item):
            yield f"{field}[{number}]", _written(text)


def _local_formulas(name: str, entry: Any) -> dict[str, LocalFormula]:
    """An entry's `check` reads all its local formulas, so no process has to list them."""
    with recording_local_formulas() as formulas, faults_under(f"model.{name}"):
        entry.check()
    return {f"model.{name}.{field}": formula for field, formula in formulas.items()}
