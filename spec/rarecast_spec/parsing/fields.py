"""Field types: formulas, and numbers that may be written as formulas over a model's constants."""

import math
import numbers
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from copy import copy
from typing import Annotated, Any, NamedTuple, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field, GetPydanticSchema, StrictStr, TypeAdapter
from pydantic_core import core_schema

from rarecast_spec import limits, spellings
from rarecast_spec.errors import InvalidJob, excerpt
from rarecast_spec.formula.calls import BUILTINS, Call
from rarecast_spec.formula.graph import SCALAR, Node, require_scalar
from rarecast_spec.formula.scope import CONSTANTS, Scope
from rarecast_spec.formula.syntax import FormulaError, names_in, parse, percentage_in

# A context variable, because a field's validator is given nothing but the field's own value.
_constants: ContextVar["Constants | None"] = ContextVar("constants", default=None)


class Constants(Scope):
    """The entries of a model that are not random, and the names of the `others`."""

    def __init__(self) -> None:
        super().__init__()
        self.others: set[str] = set()
        self.faults: dict[str, InvalidJob] = {}
        """For each of those that would be a constant but for a fault, that fault."""

    def _function(self, name: str) -> Call:
        if name not in BUILTINS:
            remedy = spellings.for_function(name, BUILTINS) or "a constant cannot call your own"
            raise FormulaError(f"there is no function {excerpt(name)}; {remedy}")
        return super()._function(name)

    def as_in(self, scope: Scope) -> "Constants":
        """The same entries, with the nodes that another scope has for them."""
        constants = copy(self)
        constants.graph = scope.graph
        constants.names = {name: scope.names[name] for name in self.names}
        return constants


@contextmanager
def using_constants(scope: Constants) -> Iterator[None]:
    """Lets the numbers that are validated inside refer to the names of `scope`."""
    token = _constants.set(scope)
    try:
        yield
    finally:
        _constants.reset(token)


def constants_in_use() -> Constants:
    return _constants.get() or Constants()


def is_constant(formula: str) -> bool:
    """Whether it reads nothing but the model's constants."""
    constants = constants_in_use()
    unknown = names_in(parse(formula)) - constants.names.keys()
    return unknown <= CONSTANTS.keys() - constants.others


def constant_of(formula: str) -> Node:
    """The node of a formula that must read nothing but the model's constants."""
    constants = constants_in_use()
    if random := names_in(parse(formula)) & constants.others:
        if broken := random & constants.faults.keys():
            raise constants.faults[min(broken)]
        raise ValueError(f"must be a constant, and {excerpt(min(random))} is not; write a number")
    return constants.read(formula)


class _FloatFromFormula(float):
    """A number to those who use it, and its formula again when it is written out."""

    formula: str


class _IntFromFormula(int):
    formula: str


class _ListFromFormula(list[Any]):
    formula: str


def formula_of(value: Any) -> str | None:
    """The formula that a validated number or list was written as, if it was."""
    from_formula = _FloatFromFormula | _IntFromFormula | _ListFromFormula
    return value.formula if isinstance(value, from_formula) else None


def read_number(value: Any) -> float:
    """A number, a percentage, or the value of a formula of the model's constants."""
    if (fraction := percentage_in(value)) is not None:
        return fraction
    if isinstance(value, str):
        number = _FloatFromFormula(require_scalar(constant_of(value), "a parameter").value)
        number.formula = value
        return number
    if type(value) is not int and (isinstance(value, bool) or not isinstance(value, numbers.Real)):
        raise ValueError(f"must be a number, not {excerpt(value)}")
    try:
        return float(value)
    except OverflowError:
        raise ValueError("is too large to hold; rescale the model") from None


def written(value: Any) -> Any:
    """A validated value as plain data, with each formula as it was written."""
    if type(value) is float:
        return value
    if formula := formula_of(value):
        return formula
    if isinstance(value, list | tuple):
        if set(map(type, value)) <= {float, int}:
            return list(value)
        return [written(item) for item in value]
    if isinstance(value, dict):
        return {key: written(item) for key, item in value.items()}
    return value.as_data() if hasattr(value, "as_data") else value


def is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping)


_LARGEST = sys.float_info.max
_SMALLEST = math.ulp(0)


class Domain(NamedTuple):
    """The values that a number may take, ends included, and how a message words them."""

    wanted: str
    least: float = -_LARGEST
    most: float = _LARGEST
    is_whole: bool = False

    def holds(self, x: Any) -> Any:
        """Whether a number is within it, or each of an array's."""
        is_between = (self.least <= x) & (x <= self.most)
        return is_between & (x % 1 == 0) if self.is_whole else is_between

    def read(self, value: Any) -> float:
        """A number within it, which may be written as a formula of constants."""
        # The usual case comes first, since a matrix may have millions.
        if type(value) is float and self.least <= value <= self.most and not self.is_whole:
            return value
        number = read_number(value)
        if not self.holds(number):
            raise _refusal(number, self.wanted, self.holds)
        if not self.is_whole:
            return number
        if not formula_of(number):
            return int(number)
        count = _IntFromFormula(number)
        count.formula = value
        return count


def _refusal(number: float, wanted: str, holds: Callable[[float], bool]) -> ValueError:
    message = f"must be {wanted}, not {number:.{16 if number.is_integer() else 12}g}"
    if 1 < number < 100 and holds(number / 100) and not holds(100):
        message += f"; for a percentage write {number:.12g}% or {number / 100:.12g}"
    return ValueError(message)


FINITE = Domain("a finite number")
POSITIVE = Domain("greater than 0", _SMALLEST)
NON_NEGATIVE = Domain("0 or more", 0)
PROBABILITY = Domain("from 0 to 1", 0, 1)


def whole_numbers(least: int, most: int = limits.WHOLE_NUMBER) -> Domain:
    return Domain(f"a whole number from {least:,} to {most:,}", least, most, is_whole=True)


_AS_WRITTEN = core_schema.plain_serializer_function_ser_schema(written)


def number_read_by(read: Callable[[Any], Any], json_type: str) -> GetPydanticSchema:
    """The annotation of a number that may be written as a formula."""
    return GetPydanticSchema(
        lambda *_: core_schema.no_info_plain_validator_function(read, serialization=_AS_WRITTEN),
        lambda *_: {"type": [json_type, "string"]},
    )


def number(wanted: str, holds: Callable[[float], bool]) -> GetPydanticSchema:
    """The annotation of a finite number for which `holds` is true."""

    def read(value: Any) -> float:
        result = read_number(value)
        if not (math.isfinite(result) and holds(result)):
            raise _refusal(result, wanted, holds)
        return result

    return number_read_by(read, "number")


def whole(least: int, most: int = limits.WHOLE_NUMBER) -> GetPydanticSchema:
    """The annotation of a whole number in a range; 1e6 is one."""
    return number_read_by(whole_numbers(least, most).read, "integer")


def _readable(formula: Any) -> str:
    if not isinstance(formula, str):
        raise ValueError(f"must be a formula such as `X` or `X > 3`, not {excerpt(formula)}")
    parse(formula)
    return formula


Item = TypeVar("Item")

Real = Annotated[float, number_read_by(FINITE.read, "number")]
Positive = Annotated[float, number_read_by(POSITIVE.read, "number")]
NonNegative = Annotated[float, number_read_by(NON_NEGATIVE.read, "number")]
Probability = Annotated[float, number_read_by(PROBABILITY.read, "number")]
Fraction = Annotated[float, number("greater than 0 and less than 1", lambda x: 0 < x < 1)]
Count = Annotated[int, whole(1)]
Formula = Annotated[StrictStr, BeforeValidator(_readable)]
Items = Annotated[list[Item], Field(min_length=1, max_length=limits.LIST_LENGTH, fail_fast=True)]


def _list_or_its_formula(value: Any, read_list: Callable[[Any], Any]) -> Any:
    if not isinstance(value, str):
        return read_list(value)
    node = constant_of(value)
    if node.shape == SCALAR or not node.is_constant:
        raise ValueError(f"must be a list, and {excerpt(value)} is {node.shape}")
    items = _ListFromFormula(read_list(np.asarray(node.value).tolist()))
    items.formula = value
    return items


Numbers = Annotated[
    Items[Item],
    GetPydanticSchema(
        lambda items, handler: core_schema.no_info_wrap_validator_function(
            _list_or_its_formula,
            handler(items),
            json_schema_input_schema=core_schema.union_schema(
                [handler(items), core_schema.str_schema()]
            ),
            serialization=_AS_WRITTEN,
        )
    ),
]
"""A list of numbers or of rows of them, for which a constant vector or matrix may stand."""


def one_of(read: Callable[[Any], Any], also: Any = None) -> GetPydanticSchema:
    """The annotation of a union whose member `read` picks, so that errors speak of that alone.

    `also` is a shorthand that `read` accepts, for the JSON Schema.
    """

    return GetPydanticSchema(
        lambda union, handler: core_schema.no_info_plain_validator_function(
            read,
            json_schema_input_schema=handler.generate_schema(union | also if also else union),
            serialization=_AS_WRITTEN,
        )
    )


def stands_for_a_list(value: Any) -> bool:
    """Whether it is a list, or a formula of constants that gives a vector or a matrix."""
    if isinstance(value, str):
        return is_constant(value) and constant_of(value).shape != SCALAR
    return is_list(value)


def number_or_list(number: Any) -> GetPydanticSchema:
    """The annotation of one such number, or a list of them."""
    one: TypeAdapter[Any] = TypeAdapter(number)
    many: TypeAdapter[Any] = TypeAdapter(Numbers[number])

    def read(value: Any) -> Any:
        return (many if stands_for_a_list(value) else one).validate_python(value)

    return one_of(read, also=str | list[float | str])


REAL: TypeAdapter[float] = TypeAdapter(Real)
_FORMULA: TypeAdapter[str] = TypeAdapter(Formula)


def read_expression(value: Any) -> Any:
    is_a_formula = isinstance(value, str) and percentage_in(value) is None
    return (_FORMULA if is_a_formula else REAL).validate_python(value)


Expression = Annotated[float | str, one_of(read_expression)]
"""A number, or a formula that may read variables of its own."""
