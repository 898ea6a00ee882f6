"""A run's state as compressed JSON, exact to the bit.

Unlike a pickle it runs nothing when it is read: it only fills in records of this project's classes.
"""

import base64
import dataclasses
import json
import sys
import zlib
from enum import Enum
from types import FunctionType
from typing import Any

import numpy as np
from pydantic import BaseModel

_PACKAGES = ("rarecast_spec", "rarecast_workers")


def encode(value: Any) -> bytes:
    return zlib.compress(json.dumps(plain(value)).encode(), 1)


def decode(data: bytes) -> Any:
    """The value that `encode` wrote. Raises `ValueError` for anything else."""
    try:
        return _restored(json.loads(zlib.decompress(data)))
    except (zlib.error, LookupError, TypeError, AttributeError) as error:
        raise ValueError(f"not a state of this version: {error!r}") from error


def plain(value: Any) -> Any:
    """A value as JSON data, in which all but a scalar is a list that begins with its kind."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, np.ndarray | np.generic):
        order: Any = "F" if value.flags.f_contiguous and not value.flags.c_contiguous else "C"
        shape = value.shape if isinstance(value, np.ndarray) else None
        return [
            "array",
            value.dtype.str,
            shape,
            order,
            base64.b64encode(value.tobytes(order)).decode(),
        ]
    if type(value) in (list, tuple):
        return [type(value).__name__, *map(plain, value)]
    if type(value) is dict:
        return ["dict", *([plain(key), plain(item)] for key, item in value.items())]
    if isinstance(value, FunctionType):
        return ["function", value.__module__, value.__qualname__]
    fields = {name: plain(getattr(value, name)) for name in _fields(value)}
    return ["record", type(value).__module__, type(value).__qualname__, fields]


def size_of(value: Any) -> int:
    """Roughly the bytes of the numbers in a value, found without encoding it."""
    if value is None or type(value) in (bool, int, float, str) or isinstance(value, FunctionType):
        return 8
    if isinstance(value, np.ndarray | np.generic):
        return value.nbytes
    if type(value) in (list, tuple, dict):
        return sum(map(size_of, value.values() if type(value) is dict else value))
    return sum(size_of(getattr(value, name)) for name in _fields(value))


def _fields(value: Any) -> list[str]:
    if isinstance(value, Enum):
        return ["name"]
    if isinstance(value, BaseModel):
        return [name for name in type(value).model_fields if name in value.model_fields_set]
    if isinstance(value, tuple):
        return list(value._fields)  # type: ignore[attr-defined]
    if dataclasses.is_dataclass(value):
        # Most optional fields are unused, and each of thousands of replications has a record.
        fields = dataclasses.fields(value)
        return [
            each.name for each in fields if not (each.default is getattr(value, each.name) is None)
        ]
    return list(vars(value))


def _restored(data: Any) -> Any:
    if not isinstance(data, list):
        return data
    kind, *parts = data
    if kind == "array":
        dtype, shape, order, text = parts
        flat = np.frombuffer(base64.b64decode(text), dtype)
        return flat[0] if shape is None else flat.reshape(shape, order=order).copy("K")
    if kind in ("list", "tuple"):
        return (list if kind == "list" else tuple)(map(_restored, parts))
    if kind == "dict":
        return {_restored(key): _restored(item) for key, item in parts}
    named = getattr(sys.modules[parts[0]], parts[1])
    if named.__module__.split(".")[0] not in _PACKAGES:
        raise TypeError(f"{parts[1]} is not this project's")
    if kind == "function":
        return named
    return _record(named, {name: _restored(item) for name, item in parts[2].items()})


def _record(kind: Any, fields: dict[str, Any]) -> Any:
    if issubclass(kind, Enum):
        return kind[fields["name"]]
    if issubclass(kind, BaseModel):
        return kind.model_construct(**fields)
    if issubclass(kind, tuple) or dataclasses.is_dataclass(kind):
        return kind(**fields)
    record = object.__new__(kind)
    vars(record).update(fields)
    return record
