"""Whether the values that a spec's varying parameters take are valid, and if not, why."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from rarecast_spec.catalogue.entries import RandomSpec, Requirement
from rarecast_spec.errors import FieldError
from rarecast_spec.parsing.fields import Domain
from rarecast_spec.parsing.varying import specs_in, varying_in, with_values

Values = Mapping[str, Any]
"""For some varying parameters, by field, a number or an array. The arrays are of one size."""

_COUNTS = Domain("a whole number from 0", 0, is_whole=True)


def requirements_of(spec: RandomSpec, values: Values) -> Iterator[Requirement]:
    """All that the spec asks of those values, alone and together."""
    domains = {"size": _COUNTS} | {field: each.domain for field, each in spec.varying.items()}
    for field, value in values.items():
        message = f"must be {domains[field].wanted}, not {{:.12g}}"
        yield Requirement(field, domains[field].holds(value), message, (value,))
    for field, part in specs_in(with_values(spec, values)):
        if isinstance(part, RandomSpec) and not any(varying_in(part)):
            for each in part.requirements():
                yield each._replace(field=f"{field}.{each.field}".lstrip("."))


def are_valid(spec: RandomSpec, values: Values) -> Any:
    """For each item, whether it meets every requirement."""
    valid = np.True_
    with np.errstate(all="ignore"):
        for requirement in requirements_of(spec, values):
            valid = valid & requirement.holds
    return valid


def first_fault(spec: RandomSpec, values: Values) -> FieldError | None:
    """The first requirement that some item does not meet, if there is one."""
    with np.errstate(all="ignore"):
        unmet = (each for each in requirements_of(spec, values) if not np.all(each.holds))
        return next((each.as_error() for each in unmet), None)


def as_drawn(message: str) -> str:
    """A requirement's message, for a value that one sample drew."""
    return (
        f"{message}, as it was drawn; `truncate` the law that it reads, or bound its formula "
        "with max() or min()"
    )
