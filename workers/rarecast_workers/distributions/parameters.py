"""Parameters that are one float, or an array with an item for each draw.

A law's formulas are written once for both. A law that holds such arrays is called drawn: it takes
only arguments of their length, and has no table, so `conditional` finds its quantiles.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numpy as np
from scipy import special

from rarecast_workers.numerics import vector_math
from rarecast_workers.numerics.compiled import Floats

Part = TypeVar("Part")


def _of_either(of_float: Callable[[float], float], of_array: Any) -> Callable[[Any], Any]:
    """A function by which a float stays one, as kernels need, and raises if it is out of range."""
    return lambda x: of_array(x) if isinstance(x, np.ndarray) else of_float(x)


def _into_a_new_array(function: Callable[[Floats, Floats], None]) -> Callable[[Floats], Floats]:
    def apply(x: Floats) -> Floats:
        out = np.empty(x.shape)
        function(np.ravel(x), out.ravel())
        return out

    return apply


exp = _of_either(math.exp, _into_a_new_array(vector_math.exp))
log = _of_either(math.log, _into_a_new_array(vector_math.log))
log1p = _of_either(math.log1p, np.log1p)
sqrt = _of_either(math.sqrt, np.sqrt)
lgamma = _of_either(math.lgamma, special.gammaln)


def plain(x: Any) -> Any:
    """A number as a plain float, and an array as it is."""
    return x if isinstance(x, np.ndarray) and x.ndim else float(x)


def where(condition: Any, chosen: Any, otherwise: Any) -> Any:
    """`np.where`, which keeps a float a float."""
    if isinstance(condition, np.ndarray):
        return np.where(condition, chosen, otherwise)
    return chosen if condition else otherwise


def is_drawn(*parts: Any) -> bool:
    """Whether any of some laws or parameters differs from draw to draw."""
    for part in parts:
        if type(part) is not float and (type(part) is np.ndarray or is_drawn(*_held_by(part))):
            return True
    return False


def at(part: Part, draws: Any) -> Part:
    """A law or a parameter for some of its draws only, which an index or a mask picks."""
    if isinstance(part, np.ndarray):
        return cast(Part, part[draws] if part.ndim == 1 else part[..., draws])
    held = _held_by(part)
    items = [item if type(item) is float else at(item, draws) for item in held]
    # A fixed law stays the same object, with its table.
    if all(map(operator.is_, items, held)):
        return part
    return cast(Part, tuple(items) if isinstance(part, tuple) else type(part)(*items))


def _held_by(part: Any) -> Sequence[Any]:
    """The items of a tuple, or the fields of a dataclass."""
    if isinstance(part, tuple):
        return part
    return [getattr(part, name) for name in getattr(part, "__dataclass_fields__", ())]
