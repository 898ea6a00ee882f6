"""Checks the settings that every kind of simulator has."""

import math
import numbers
from collections.abc import Iterable, Set

from rarecast_spec.errors import InvalidJob, excerpt
from rarecast_spec.formula.syntax import FormulaError, check_name


def duration(field: str, value: object, meaning: str) -> float:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        seconds = float(value)
        if 0 < seconds < math.inf:
            return seconds
    given = f"the text {excerpt(value)}" if isinstance(value, str) else excerpt(value)
    raise InvalidJob.at(field, f"must be a finite number above 0, not {given}; give {meaning}")


def output_names(outputs: object) -> tuple[str, ...] | None:
    if outputs is None:
        return None
    # A set has no order by which to match names with values.
    if isinstance(outputs, str | bytes | Set) or not isinstance(outputs, Iterable):
        raise InvalidJob.at("outputs", 'must be a list of names, such as ["stress", "deflection"]')
    names: list[str] = []
    for place, name in enumerate(outputs):
        field = f"outputs[{place}]"
        if not isinstance(name, str):
            raise InvalidJob.at(field, f"must be a name in quotes, not {excerpt(name)}")
        if name in names:
            raise InvalidJob.at(field, f"{excerpt(name)} comes twice; give each its own name")
        try:
            names.append(check_name(str(name)))
        except FormulaError as error:
            raise InvalidJob.at(field, f"no formula could read {excerpt(name)}: {error}") from None
    if not names:
        raise InvalidJob.at("outputs", "is empty; name them, or leave it out for one number")
    return tuple(names)


def version_text(version: object) -> str:
    if isinstance(version, str) and version.strip() and version.isprintable():
        return version
    raise InvalidJob.at("version", 'must be a line of text, such as "2" or "finer mesh"')
