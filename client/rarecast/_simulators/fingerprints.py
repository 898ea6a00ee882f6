"""Short text that changes with what decides a function's answers, and is alike in any process.

A function's surroundings hold its parameters, but also its counters and logs, which differ between
a run and its resumption. So only numbers, tuples and arrays that it never assigns count there.
"""

import hashlib
import numbers
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from contextlib import suppress
from enum import Enum
from functools import cached_property, partial
from pathlib import Path, PurePath
from types import BuiltinFunctionType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from rarecast._simulators.bytecode import Name, listing, names_assigned, names_read
from rarecast_spec.simulators import PointFunction

# Short enough to copy into `version`, and two of a user's versions will not collide in 48 bits.
_DIGEST_BYTES = 6
# Deeper than any parameters are nested. It ends the descent into a list that holds itself.
_DEEPEST_NESTING = 8
_CONSTRUCTORS = {"__init__", "__post_init__", "__new__"}


def digest(parts: Iterable[str]) -> str:
    return hashlib.blake2b(ascii(list(parts)).encode(), digest_size=_DIGEST_BYTES).hexdigest()


def fingerprint_of_function(function: Callable[..., Any]) -> str:
    # What one function reads another may assign, which is known only once all have been met.
    first_look = _Description(function, set())
    return digest(_Description(function, first_look.assigned()).parts)


class _Description:
    """The texts of a function and of all that it reaches, save the variables to `leave_out`."""

    def __init__(self, function: Callable[..., Any], leave_out: set[Name]) -> None:
        self._leave_out = leave_out
        self._entry = getattr(function, "__name__", "__call__")
        self._own_modules: set[str] = set()
        self._met: list[Any] = []
        self._places: dict[int, int] = {}
        self.parts = [str(self._text(function, is_given=True))]
        # Describing one meets others, which join the end of the list.
        for each in self._met:
            self.parts += self._parts_of(each)

    def assigned(self) -> set[Name]:
        """The variables that a call may assign. A constructor or an unused setter is no call."""
        functions = [each for each in self._met if isinstance(each, FunctionType)]
        read = {name.text for each in functions for name in names_read(each.__code__)}
        used = (read | {self._entry, "__call__"}) - _CONSTRUCTORS
        return {
            name
            for each in functions
            for name in names_assigned(each.__code__)
            if name.scope != "attribute" or each.__name__ in used or not _is_a_method(each)
        }

    def _text(self, value: Any, is_given: bool = False, depth: int = 0) -> str | None:
        """None if it does not count. More counts of what `is_given` as an argument."""
        inner = partial(self._text, is_given=is_given, depth=depth + 1)
        if depth > _DEEPEST_NESTING:
            return None
        if value is None or isinstance(value, numbers.Number | np.bool_ | range):
            return str(value)
        if isinstance(value, Enum):
            return value.name
        if isinstance(value, str | bytes | PurePath | list | Set | Mapping) and not is_given:
            return None
        if isinstance(value, str | bytes | PurePath):
            return repr(value)
        if isinstance(value, Mapping):
            return str([(inner(key), inner(item)) for key, item in value.items()])
        if isinstance(value, Set):
            return str(sorted(str(inner(item)) for item in value))
        if isinstance(value, tuple | list):
            return str([inner(item) for item in value])
        if hasattr(type(value), "tocoo"):
            sparse = value.tocoo()
            return inner((sparse.shape, sparse.row, sparse.col, sparse.data))
        if hasattr(type(value), "__array__") and not callable(value):
            return _text_of_array(value)
        return self._text_of_code(value, is_given)

    def _text_of_code(self, value: Any, is_given: bool) -> str | None:
        """That of a function, a class or an object."""
        if isinstance(value, PointFunction):
            return value._identity
        if isinstance(value, partial):
            return self._text((value.func, value.args, dict(value.keywords)), is_given=True)
        if isinstance(value, MethodType):
            return f"{self._text(value.__func__, is_given)} of {self._place_of(value.__self__)}"
        if isinstance(value, BuiltinFunctionType | np.ufunc):
            owner = getattr(value, "__self__", None)
            return f"{value.__name__} of {self._text(owner)}"
        if isinstance(value, ModuleType):
            return None if self._is_own(value.__name__) else value.__name__
        if isinstance(value, FunctionType | type):
            if is_given:
                self._own_modules.add(value.__module__)
            is_own = self._is_own(value.__module__)
            return self._place_of(value) if is_own else f"{value.__module__}.{value.__qualname__}"
        if wrapped := _attributes_of(value).get("__wrapped__"):
            return self._text(wrapped, is_given)
        has_parameters = callable(value) or isinstance(value, SimpleNamespace)
        if has_parameters or self._is_own(type(value).__module__):
            return self._place_of(value)
        return None

    def _place_of(self, value: Any) -> str:
        """Stands for something that is described once, however often it is met."""
        if id(value) not in self._places:
            self._places[id(value)] = len(self._met)
            self._met.append(value)
        return f"#{self._places[id(value)]}"

    def _parts_of(self, value: Any) -> Iterator[str]:
        if isinstance(value, FunctionType):
            yield from self._parts_of_function(value)
        elif isinstance(value, type):
            yield str(self._text(value.__bases__))
            members = {name: _code_of(member) for name, member in vars(value).items()}
            yield from self._variables("attribute", members)
        else:
            yield str(self._text(type(value)))
            yield from self._variables("attribute", _attributes_of(value))

    def _parts_of_function(self, function: FunctionType) -> Iterator[str]:
        code = function.__code__
        yield listing(code)
        yield str(self._text((function.__defaults__, function.__kwdefaults__), is_given=True))
        closure = {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # It has no value yet.
                closure[name] = cell.cell_contents
        read = names_read(code)
        read_globals = _among(function.__globals__, read, "global")
        yield from self._variables("closure", closure)
        yield from self._variables("global", read_globals)
        for _, module in sorted((read_globals | closure).items()):
            if isinstance(module, ModuleType) and self._is_own(module.__name__):
                yield from self._variables("attribute", _among(vars(module), read, "attribute"))

    def _variables(self, scope: str, values: Mapping[str, Any]) -> Iterator[str]:
        for name, value in sorted(values.items()):
            # Python's own notes, such as a class's first line, are not the user's parameters.
            is_a_note = name.startswith("__") and not isinstance(value, FunctionType)
            if is_a_note or Name(scope, name) in self._leave_out:
                continue
            if text := self._text(value):
                yield f"{name} = {text}"

    def _is_own(self, module: str) -> bool:
        return module in self._own_modules or not _is_a_library(module)


def _is_a_library(module: str | None) -> bool:
    """Whether it is installed, and so is not what the user edits between two runs."""
    package = (module or "").partition(".")[0]
    if package in ("rarecast", "rarecast_spec", "rarecast_workers", *sys.builtin_module_names):
        return True
    file = getattr(sys.modules.get(module or ""), "__file__", None)
    if not file or module == "__main__":
        return False
    is_a_package = not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)
    return is_a_package or Path(file).is_relative_to(sysconfig.get_path("stdlib"))


def _among(values: Mapping[str, Any], names: set[Name], scope: str) -> dict[str, Any]:
    return {name: value for name, value in list(values.items()) if Name(scope, name) in names}


def _is_a_method(function: FunctionType) -> bool:
    return function.__code__.co_varnames[:1] in (("self",), ("cls",))


def _code_of(member: Any) -> Any:
    """The function behind a member of a class."""
    if isinstance(member, staticmethod | classmethod):
        return member.__func__
    if isinstance(member, cached_property):
        return member.func
    return member.fget if isinstance(member, property) else member


def _attributes_of(value: Any) -> dict[str, Any]:
    """Those in its `__dict__` and its slots, save any that only cache a property."""
    attributes = dict(getattr(value, "__dict__", {}))
    for kind in type(value).__mro__:
        for name, member in vars(kind).items():
            if isinstance(member, cached_property):
                attributes.pop(name, None)
            elif name in vars(kind).get("__slots__", ()):
                attributes[name] = getattr(value, name, None)
    return attributes


def _text_of_array(value: Any) -> str | None:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError):  # Such as a tensor on a GPU.
        return None
    if array.dtype.hasobject:
        # Its bytes are addresses.
        return digest(str(item) for item in array.flat if isinstance(item, numbers.Number))
    return f"{array.dtype} {array.shape} {hashlib.blake2b(array.tobytes()).hexdigest()}"
