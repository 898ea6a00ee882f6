"""What every random entry's spec offers, and the field types that several share."""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, model_validator

from rarecast_spec import limits
from rarecast_spec.errors import FieldError
from rarecast_spec.formula.graph import Node, Shape
from rarecast_spec.parsing.base import Faults, Spec, fault
from rarecast_spec.parsing.fields import NonNegative, Numbers, Real, number_or_list, whole
from rarecast_spec.parsing.local import recording_local_formulas
from rarecast_spec.parsing.varying import Varying, varying_in

if TYPE_CHECKING:
    from rarecast_spec.catalogue.builder import EntryBuilder

# A matrix that is valid but was written to ten digits may be off by this, as a correlation.
_ROUNDING = 1e-9
# A variance of 0 has no scale of its own, so its row is judged on this share of the largest sd.
_LEAST_SD_RATIO = 1e-4
# A smaller correlation decides nothing, and its products may be subnormal, which is very slow.
_NEGLIGIBLE = 1e-30


class Requirement(NamedTuple):
    """What a field must meet, given the others. Any of the numbers may be arrays of one size."""

    field: str
    holds: Any
    message: str
    """With a place for each of `shown`, as `str.format` takes it."""
    shown: tuple[Any, ...] = ()

    def as_error(self) -> FieldError:
        """The fault of the first item that does not meet it."""
        item = int(np.argmin(self.holds))
        numbers = (np.ravel(each)[item if np.ndim(each) else 0] for each in self.shown)
        place = f" (item {item})" if np.size(self.holds) > 1 else ""
        return FieldError(self.field, self.message.format(*numbers) + place)


class RandomSpec(Spec):
    """A random entry of a model: its fields, and what formulas need to know of its value.

    A subclass gives `value_shape`; or `references` and `value`, if it is built on other entries; or
    `node`, if it is a formula of simpler ones. Its `check` reads each formula that has variables of
    its own, with `local_scope` and `read_in`.
    """

    def requirements(self) -> Iterable[Requirement]:
        """What its numbers must meet together. Those that vary are held to it draw by draw."""
        return ()

    @model_validator(mode="after")
    def _meets_its_requirements(self) -> Self:
        self.check_numbers()
        return self

    def check_numbers(self) -> None:
        """Raises `Faults` if its numbers are all constant, and miss a requirement."""
        if not self.varying:
            for requirement in self.requirements():
                if not requirement.holds:
                    raise Faults(requirement.as_error())

    @property
    def references(self) -> dict[str, str]:
        """By field, the formulas of other entries that it is built on."""
        return {}

    @property
    def varying(self) -> dict[str, Varying]:
        """Its parameters that are not one constant number, by field: `sd`, `claims.shape`."""
        return dict(varying_in(self))

    @property
    def givens(self) -> dict[str, str]:
        """The text of each given of its local formulas, and a field that reads it."""
        with recording_local_formulas() as formulas:
            self.check()
        scopes = {id(each.scope.givens): each.scope for each in formulas.values()}
        fields = {text: field for field, each in formulas.items() for text in each.givens}
        return {text: fields.get(text, "") for scope in scopes.values() for text in scope.givens}

    def formulas_read(self) -> list[str]:
        """All the formulas by which it reads other entries."""
        of_parameters = (text for each in self.varying.values() for text in each.formulas)
        return [*self.references.values(), *of_parameters, *self.givens]

    def node(self, builder: "EntryBuilder") -> Node:
        """Its value in the model's graph: by default a source whose arguments are its inputs."""
        inputs = builder.inputs()
        return builder.source(self, list(inputs.values()), *self.value(inputs))

    def value(self, inputs: Mapping[str, Node]) -> tuple[Shape, int | None]:
        """Its shape and decimals, given `EntryBuilder.inputs`. Raises `fault`."""
        return self.value_shape, self.decimals

    @property
    def value_shape(self) -> Shape:
        """What one sample of it is."""
        raise TypeError(f"the shape of a {type(self).__name__} depends on its references")

    @property
    def decimals(self) -> int | None:
        """The decimals of every value, for one that lives on such a lattice."""
        return None


def _square(rows: list[list[float]]) -> list[list[float]]:
    if len(rows) > limits.MATRIX_ROWS or {len(row) for row in rows} != {len(rows)}:
        raise ValueError(f"must be a square matrix of at most {limits.MATRIX_ROWS:,} rows")
    return rows


def why_no_covariance(matrix: Any) -> str | None:
    """What keeps a matrix from being a covariance matrix, if anything.

    It is judged on the scale of correlations, so that units do not matter.
    """
    matrix = np.asarray(matrix, dtype=float)
    if not np.isfinite(matrix).all() or np.any(np.diag(matrix) < 0):
        return "has a variance that is negative or not a number"
    sds = np.sqrt(np.diag(matrix))
    sds[sds == 0] = (sds.max() or 1.0) * _LEAST_SD_RATIO
    scaled = matrix / sds / sds[:, None]
    if np.abs(scaled - scaled.T).max() > _ROUNDING:
        return "is not symmetric"
    if _is_nearly_definite(scaled):
        return None
    return why_no_eigenvalue(np.linalg.eigvalsh(scaled)[0], len(matrix))


def _is_nearly_definite(correlations: Any) -> bool:
    """Whether no eigenvalue is even halfway to too low. It is far quicker than finding them."""
    shifted = np.where(np.abs(correlations) < _NEGLIGIBLE, 0.0, correlations)
    shifted[np.diag_indices_from(shifted)] += _ROUNDING * len(shifted) / 2
    try:
        return bool(np.isfinite(np.linalg.cholesky(shifted)).all())
    except np.linalg.LinAlgError:
        return False


def why_no_eigenvalue(least: float, size: int) -> str | None:
    """What keeps a number from being the least eigenvalue of a correlation matrix, if anything."""
    if least < -_ROUNDING * size:
        return f"gives some combination a negative variance (an eigenvalue of {least:.3g})"
    return None


def _covariance(rows: list[list[float]]) -> list[list[float]]:
    if why := why_no_covariance(rows):
        raise ValueError(f"{why}, so it is no covariance matrix; check its entries")
    return rows


Square = Annotated[Numbers[Numbers[Real]], AfterValidator(_square)]
Covariance = Annotated[Square, AfterValidator(_covariance)]
Reals = Annotated[float | list[float], number_or_list(Real)]
NonNegatives = Annotated[float | list[float], number_or_list(NonNegative)]
Steps = Annotated[int, whole(1, limits.DIMENSIONS)]


def common_length(spec: Spec, fields: Iterable[str]) -> int | None:
    """The length that every list among the fields has, or None if there is no list."""
    values = {name: getattr(spec, name, None) for name in fields}
    lists = {name: len(value) for name, value in values.items() if isinstance(value, list)}
    first = next(iter(lists), "")
    for name, length in lists.items():
        if length != lists[first]:
            raise fault(name, f"has {length} items and `{first}` has {lists[first]}; match them")
    return lists.get(first)


def check_size(field: str, *factors: int) -> None:
    """Raises `fault` if a path of that many steps and dimensions is too large."""
    size = math.prod(factors)
    if size > limits.DIMENSIONS:
        raise fault(field, f"makes {size:,} numbers a path, and the limit is {limits.DIMENSIONS:,}")
