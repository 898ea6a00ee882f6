"""Turns whatever a solver gave into a `Reply`."""

import dataclasses
import math
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

from rarecast._simulators.solver import PointFailed
from rarecast_spec.errors import JobFailed
from rarecast_spec.simulators import Reply

# A few lines of a terminal. Every failed call's error is stored, and ten are shown.
_LONGEST_ERROR = 400

Names = tuple[str, ...] | None


def reply_of(value: Any, outputs: Names, solver: object) -> Reply:
    """Raises `PointFailed` if it holds no numbers, and `JobFailed` if they are the wrong ones."""
    named = _by_name(value)
    if named and outputs:
        numbers = [_output(named, name, solver) for name in outputs]
    else:
        numbers = _numbers(value if named is None else list(named.values()))
    # A lone NaN is the natural way to give up, however many outputs there are.
    if all(map(math.isnan, numbers)):
        raise PointFailed("gave NaN" if numbers else "gave no number")
    check_count(len(numbers), outputs, solver)
    missing = [name for name, x in zip(outputs or (), numbers, strict=False) if math.isnan(x)]
    error = printable(f"gave NaN for {', '.join(missing)}") if missing else None
    return Reply(tuple(numbers), error)


def failed(error: str, outputs: Names) -> Reply:
    return Reply((math.nan,) * (len(outputs) if outputs else 1), printable(error))


def check_count(count: int, outputs: Names, solver: object) -> None:
    given = f"{solver} gives {count} number{'s' * (count != 1)}"
    if outputs is None and count != 1:
        raise JobFailed(f"{given}, not one; name each in the Simulator's `outputs`")
    if outputs and count != len(outputs):
        raise JobFailed(
            f"{given}, but the Simulator's `outputs` names {len(outputs)}; "
            "name each one, in their order"
        )


def printable(text: str) -> str:
    """One short line that is safe for a terminal. A long text loses its middle."""
    line = " ".join(text.split())
    if len(line) > _LONGEST_ERROR:
        half = (_LONGEST_ERROR - len(" ... ")) // 2
        line = f"{line[:half]} ... {line[-half:]}"
    return "".join(each if each.isprintable() else "?" for each in line)


def _by_name(value: Any) -> Mapping[Any, Any] | None:
    if isinstance(value, Mapping):
        return value
    if hasattr(value, "_asdict"):
        return value._asdict()
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    # Such as a pandas Series with labels, whose order need not be that of `outputs`.
    if hasattr(value, "keys") and all(isinstance(key, str) for key in dict(value)):
        return dict(value)
    return None


def _output(named: Mapping[Any, Any], name: str, solver: object) -> float:
    if name not in named:
        given = printable(", ".join(map(str, named)))
        raise JobFailed(
            f"{solver} gave no output `{name}`, only {given}; mend the Simulator's `outputs`, "
            "or give NaN for an output that has no value"
        )
    numbers = _numbers(named[name]) or [math.nan]
    if len(numbers) > 1:
        raise JobFailed(
            f"{solver} gave {len(numbers)} numbers for `{name}`; give each a name of its own"
        )
    return numbers[0]


def _numbers(value: Any) -> list[float]:
    """All that it holds, in order. None, which a masked item becomes, is NaN."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if value is None:
        return [math.nan]
    if isinstance(value, Sequence) and not isinstance(value, str | bytes):
        return [number for item in value for number in _numbers(item)]
    try:
        return [value.__float__()]
    except (AttributeError, TypeError, ValueError, OverflowError):
        raise PointFailed(f"gave {reprlib.repr(value)}, which is not a real number") from None
