"""Laws with some parameters still to be chosen: one family, or a mixture of two forms."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rarecast_spec.catalogue.distributions import DISTRIBUTIONS
from rarecast_workers.distributions import Law, law_for
from rarecast_workers.distributions.families.mixture import mixture
from rarecast_workers.fitting.data import Data
from rarecast_workers.fitting.family import Family, Parameters
from rarecast_workers.fitting.scales import LOG_ODDS, Scale
from rarecast_workers.numerics.compiled import Floats

Value = float | str
"""A parameter, or the formula by which a job draws it."""


class Form(ABC):
    """A law as a function of some free numbers, a *point*, with one of `scales` for each."""

    @property
    @abstractmethod
    def scales(self) -> Sequence[Scale]: ...

    @abstractmethod
    def entry(self, values: Sequence[Value]) -> Any:
        """The distribution with these parameters, as a job writes it."""

    @abstractmethod
    def law(self, values: Sequence[float]) -> Law:
        """The law with these parameters. Raises `ValueError` if they are not allowed."""

    @abstractmethod
    def named(self, values: Sequence[float]) -> Parameters:
        """Every parameter, by the name under which its standard error is given."""

    def values_at(self, point: Floats) -> list[float]:
        return [scale.from_free(t) for scale, t in zip(self.scales, point.tolist(), strict=True)]


@dataclass(frozen=True)
class Single(Form):
    """A family, with some parameters `held` and the others free, and perhaps cut."""

    family: Family
    free: dict[str, Scale]
    held: Parameters
    truncate: tuple[float | None, float] | None = None

    @classmethod
    def of(cls, family: Family, data: Data) -> "Single":
        return cls(family, {name: of(data) for name, of in family.free.items()}, family.ends(data))

    @property
    def scales(self) -> list[Scale]:
        return list(self.free.values())

    def entry(self, values: Sequence[Value]) -> dict[str, Any]:
        cut = {"truncate": list(self.truncate)} if self.truncate else {}
        free = dict(zip(self.free, values, strict=True))
        return {"type": self.family.type, **free, **self.held, **cut}

    def law(self, values: Sequence[float]) -> Law:
        """It is not validated as a job's law is, since a search makes hundreds."""
        entry = self.entry(values)
        if self.free and not _is_allowed(entry, self.family):
            raise ValueError
        spec: Any = DISTRIBUTIONS.by_type[self.family.type].model_construct(**entry)
        return law_for(spec)

    def named(self, values: Sequence[float]) -> Parameters:
        return dict(zip(self.free, values, strict=True)) | self.held


def _is_allowed(entry: dict[str, Any], family: Family) -> bool:
    """Whether the parameters meet the constraints that no scale enforces."""
    if "mode" in entry:
        return entry["low"] <= entry["mode"] <= entry["high"]
    if "p" in entry:
        # The logistic function rounds to 0 or 1 far out.
        return 0 < entry["p"] < 1
    return entry.get("shape", math.inf) > family.least_shape


class Zero(Form):
    """The point mass at 0."""

    @property
    def scales(self) -> list[Scale]:
        return []

    def entry(self, values: Sequence[Value]) -> int:
        return 0

    def law(self, values: Sequence[float]) -> Law:
        return law_for(0.0)

    def named(self, values: Sequence[float]) -> Parameters:
        return {}


@dataclass(frozen=True)
class Mixed(Form):
    """A mixture. Its parameters are the first form's, the second one's weight, and the second's."""

    first: Form
    second: Form

    @property
    def scales(self) -> list[Scale]:
        return [*self.first.scales, LOG_ODDS, *self.second.scales]

    def entry(self, values: Sequence[Value]) -> dict[str, Any]:
        first, weight, second = self._split(values)
        return {
            "type": "mixture",
            "components": [self.first.entry(first), self.second.entry(second)],
            "weights": [f"1 - {weight}" if isinstance(weight, str) else 1 - weight, weight],
        }

    def law(self, values: Sequence[float]) -> Law:
        first, weight, second = self._split(values)
        laws = self.first.law(first), self.second.law(second)
        return mixture(zip((math.log1p(-weight), math.log(weight)), laws, strict=True))

    def named(self, values: Sequence[float]) -> Parameters:
        first, weight, second = self._split(values)
        of_parts = {
            f"components[{place}].{name}": value
            for place, part in enumerate((self.first.named(first), self.second.named(second)))
            for name, value in part.items()
        }
        return of_parts | {"weights": weight}

    def _split(self, values: Sequence[Any]) -> tuple[Sequence[Any], Any, Sequence[Any]]:
        size = len(self.first.scales)
        return values[:size], values[size], values[size + 1 :]
