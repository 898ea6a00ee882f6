"""The methods, and the settings that each takes."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal

from pydantic import Field, TypeAdapter

from rarecast_spec import limits
from rarecast_spec.base import Catalogue, Spec, fault
from rarecast_spec.fields import Items, Real, number, one_of, whole

Keep = Annotated[float, number("0 or more and less than 1", lambda keep: 0 <= keep < 1)]
_KEEP: TypeAdapter[float] = TypeAdapter(Keep)
_KEEPS: TypeAdapter[list[float]] = TypeAdapter(Items[Keep])


def _read_keep(value: Any) -> Any:
    is_list = isinstance(value, Iterable) and not isinstance(value, str)
    return (_KEEPS if is_list else _KEEP).validate_python(value)


class Auto(Spec):
    """Lets a pilot choose the method."""

    type: Literal["auto"] = "auto"


class Crude(Spec):
    """Plain independent samples."""

    type: Literal["crude"] = "crude"


class Splitting(Spec):
    """Reaches a rare event through nested levels. A pilot chooses what is left out."""

    type: Literal["splitting"] = "splitting"
    scheme: Literal["independent", "particles"] = "particles"
    levels: Annotated[list[Real], Field(min_length=1, max_length=limits.LEVELS)] | None = None
    samples_per_level: Annotated[int, whole(100, 10**12)] | None = None
    keep: Annotated[Keep | list[Keep], one_of(_read_keep)] | None = None

    def check(self) -> None:
        if isinstance(self.keep, list) and len(self.keep) != len(self.levels or ()):
            raise fault("keep", "give one number, or `levels` and one number for each level")


AnyMethod = Auto | Crude | Splitting
_METHODS = Catalogue("method", AnyMethod)


def _read_method(value: Any) -> Spec:
    return _METHODS.read({"type": value} if isinstance(value, str) else value)


Method = Annotated[AnyMethod, one_of(_read_method, also=str)]
