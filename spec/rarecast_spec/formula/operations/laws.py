"""The operations of which a law with varying parameters is made. No formula can name them.

Such a variable is a formula of a standard normal z and of its parameters, item by item. So it needs
no noise of its own kind, and serves wherever a formula does.
"""

from typing import Any

import numpy as np

from rarecast_spec.formula.node import Node
from rarecast_spec.formula.operations import rules
from rarecast_spec.formula.operations.intervals import Range
from rarecast_spec.formula.operations.operation import Operation, broadcast

# A closed form takes a normal tail and a logarithm or two. Solving for a quantile takes ten times
# as long, but a cost need only be of the right order.
_PASSES_OF_A_QUANTILE = 400


def _of_a_law(name: str) -> Operation:
    """An operation whose node holds a `LawOf`, and whose later arguments are its parameters."""
    return Operation(
        name=name,
        parameters=None,
        shape=broadcast,
        evaluate=None,
        cost=lambda node, numbers: _PASSES_OF_A_QUANTILE * numbers,
        is_event=None,
        decimals=None,
        rounds_arguments=False,
        derivative=None,
        bounds=None,
        linear=None,
        inverse=None,
        inequality=None,
        score=None,
        support=None,
        growth=None,
    )


def _within(x: Any, least: Any, most: Any) -> Any:
    return np.where((least <= x) & (x <= most), x, np.nan)


def _range_within(node: Node, x: Range, least: Range, most: Range) -> Range:
    return np.maximum(x[0], least[0]), np.minimum(x[1], most[1])


def _same_as_first(*of_arguments: Any) -> Any:
    return of_arguments[0]


LAWS = (
    # The law's quantile at Phi(z), or NaN where its parameters are not valid.
    _of_a_law("quantile"),
    # The z past which that quantile is above x.
    _of_a_law("score_at"),
    # A parameter where it is valid, and otherwise NaN.
    Operation(
        name="within",
        parameters=("x", "least", "most"),
        shape=broadcast,
        evaluate=_within,
        cost=rules.one_pass,
        is_event=None,
        decimals=_same_as_first,
        rounds_arguments=False,
        derivative=lambda graph, node, slope, *_: slope,
        bounds=_range_within,
        linear=lambda node, weight: [(node.args[0], weight)],
        inverse=None,
        inequality=None,
        score=None,
        support=rules.zero_at_zero,
        growth=rules.AT_MOST_LINEAR,
    ),
)
