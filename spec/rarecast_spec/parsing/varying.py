"""Parameters that vary: from item to item of a vector, or from sample to sample."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

from pydantic import GetPydanticSchema, TypeAdapter

from rarecast_spec.parsing import fields
from rarecast_spec.parsing.base import Spec
from rarecast_spec.parsing.fields import (
    Domain,
    Items,
    Numbers,
    is_constant,
    is_list,
    number_read_by,
    one_of,
    stands_for_a_list,
)


@dataclass(frozen=True)
class Varying:
    """What stands in a spec for a parameter that is not one constant number."""

    written: str | tuple[Any, ...]
    """A formula, or a list of numbers and of formulas."""
    domain: Domain
    is_a_list: bool = False
    """Whether it is a whole list, such as `weights`, whose length the graph has yet to tell."""

    def as_data(self) -> Any:
        return fields.written(self.written)

    @property
    def formulas(self) -> list[str]:
        items = [self.written] if isinstance(self.written, str) else self.written
        return [item for item in items if isinstance(item, str)]


def _read_one(domain: Domain, value: Any) -> Any:
    """A constant number, or a formula that gives something else."""
    if isinstance(value, str) and (stands_for_a_list(value) or not is_constant(value)):
        return Varying(value, domain)
    return domain.read(value)


def drawn(domain: Domain) -> GetPydanticSchema:
    """The annotation of one number, which may be a formula of random entries."""
    return number_read_by(partial(_read_one, domain), "integer" if domain.is_whole else "number")


def itemwise(domain: Domain) -> GetPydanticSchema:
    """The annotation of a law's parameter: such a number, or one for each item of a vector."""
    many: TypeAdapter[Any] = TypeAdapter(Items[Annotated[float, drawn(domain)]])

    def read(value: Any) -> Any:
        if not is_list(value):
            return _read_one(domain, value)
        items = many.validate_python(list(value))
        return Varying(tuple(n.written if isinstance(n, Varying) else n for n in items), domain)

    return one_of(read, also=str | list[float | str])


def listed(domain: Domain) -> GetPydanticSchema:
    """The annotation of a list of such numbers, for which any vector may stand."""
    many: TypeAdapter[Any] = TypeAdapter(Numbers[Annotated[float, drawn(domain)]])

    def read(value: Any) -> Any:
        if isinstance(value, str) and not is_constant(value):
            return Varying(value, domain, is_a_list=True)
        return many.validate_python(value)

    return one_of(read, also=str | list[float | str])


def varying_in(part: Any, field: str = "") -> Iterator[tuple[str, Varying]]:
    """The parameters that vary in a part of a spec, at any depth, each with its field."""
    if isinstance(part, Varying):
        yield field, part
    for inner_field, inner in _parts_of(part, field):
        yield from varying_in(inner, inner_field)


def with_values(part: Any, values: Mapping[str, Any], field: str = "") -> Any:
    """The part with numbers, or arrays, in place of the parameters that `values` names.

    It is not validated again.
    """
    if isinstance(part, Varying):
        return values.get(field, part)
    changed = {
        inner_field: new
        for inner_field, old in _parts_of(part, field)
        if (new := with_values(old, values, inner_field)) is not old
    }
    if not changed:
        return part
    if isinstance(part, list | tuple):
        items = [changed.get(f"{field}[{n}]", item) for n, item in enumerate(part)]
        return items if isinstance(part, list) else tuple(items)
    update = {name.removeprefix(f"{field}."): new for name, new in changed.items()}
    return part | update if isinstance(part, dict) else part.model_copy(update=update)


def specs_in(part: Any, field: str = "") -> Iterator[tuple[str, Spec]]:
    """The part, if it is a spec, and all those within it, each with its field."""
    if isinstance(part, Spec):
        yield field, part
    for inner_field, inner in _parts_of(part, field):
        yield from specs_in(inner, inner_field)


def _parts_of(part: Any, field: str) -> Iterable[tuple[str, Any]]:
    """What it holds, save plain numbers and text, of which a list may have a million."""
    if isinstance(part, Spec | dict):
        named = ((f"{field}.{key}".lstrip("."), item) for key, item in dict(part).items())
        return [(name, item) for name, item in named if not isinstance(item, float | str | None)]
    if isinstance(part, list | tuple) and not set(map(type, part)) <= {float, int, str}:
        return [(f"{field}[{n}]", item) for n, item in enumerate(part)]
    return []


DrawnReal = Annotated[float, drawn(fields.FINITE)]
DrawnPositive = Annotated[float, drawn(fields.POSITIVE)]
DrawnNonNegative = Annotated[float, drawn(fields.NON_NEGATIVE)]
DrawnProbability = Annotated[float, drawn(fields.PROBABILITY)]
"""Parameters of a process. Where they are random they hold a `Varying`, and not a float."""

RealParameter = Annotated[float, itemwise(fields.FINITE)]
PositiveParameter = Annotated[float, itemwise(fields.POSITIVE)]
NonNegativeParameter = Annotated[float, itemwise(fields.NON_NEGATIVE)]
ProbabilityParameter = Annotated[float, itemwise(fields.PROBABILITY)]
"""Parameters of a law, which may also be lists and vectors."""
