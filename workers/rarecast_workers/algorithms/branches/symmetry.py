"""Vectors whose items the formulas treat alike, so that one item can stand for all."""

from collections.abc import Collection, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rarecast_spec.formula.graph import SCALAR, Node, rows_of
from rarecast_spec.formula.operations import OPERATIONS
from rarecast_workers.algorithms.branches import tuning
from rarecast_workers.algorithms.proposals.forced import Component, RandomItem, Tilt
from rarecast_workers.numerics.compiled import Flags

_SYMMETRIC_REDUCTIONS = ("sum", "mean", "prod", "min", "max")


class LikeItems(NamedTuple):
    """Vectors of one size. Swapping two items in all of them leaves the model as it was."""

    size: int
    first_rows: tuple[int, ...]

    def for_any_item(self, component: Component, is_moved: Flags) -> list[Component]:
        """What draws as the component does, with a random item in the place of its first."""
        moved = tuple(first for first in self.first_rows if is_moved[first])
        is_held = component.diagram and np.isin(self.first_rows, component.diagram.rows).any()
        if is_held or any(each.rows and each.first in moved for each in component.forcings):
            return self._copies_of(component)
        return [self.at_random_items(component, [0], moved) if moved else component]

    def _copies_of(self, component: Component) -> list[Component]:
        first = np.array(self.first_rows)
        copies = []
        for item in range(self.size):
            order = np.arange(component.tilt.shifts.size)
            order[first], order[first + item] = first + item, first
            tilt = Tilt(component.tilt.shifts[order], component.tilt.log_scales[order])
            diagram = component.diagram
            swapped = replace(diagram, rows=order[diagram.rows]) if diagram else None
            copies.append(replace(component, tilt=tilt, diagram=swapped))
        return copies

    def standing_out(self, component: Component) -> list[int]:
        """The items that its tilt moves far from the rest and all alike, if nothing forces any."""
        rows = np.add.outer(self.first_rows, np.arange(self.size))
        taken = [each.first for each in component.forcings if each.rows]
        if np.isin([*taken, *(component.diagram.rows if component.diagram else ())], rows).any():
            return []
        shifts = component.tilt.shifts[rows]
        items = np.flatnonzero(np.linalg.norm(shifts, axis=0) > tuning.STANDS_OUT)
        if not 0 < items.size < self.size:
            return []
        spread = np.ptp(shifts[:, items], axis=1)
        return items.tolist() if np.linalg.norm(spread) < tuning.STANDS_OUT else []

    def at_random_items(
        self, component: Component, items: Sequence[int], moved: tuple[int, ...]
    ) -> Component:
        """The component with random items in the place of these, in the `moved` vectors."""
        own, others = (deepcopy(component.tilt) for _ in range(2))
        for first in moved:
            rows = slice(first, first + self.size)
            for of_own, of_others in (
                (own.shifts, others.shifts),
                (own.log_scales, others.log_scales),
            ):
                of_own[first] = of_own[rows][items].mean()
                of_others[rows] = np.median(np.delete(of_others[rows], items))
        forcings = tuple(
            each._replace(
                companions=tuple(pair for pair in each.companions if pair[0] not in moved)
            )
            for each in component.forcings
        )
        item = RandomItem(self.size, moved, own, len(items))
        return Component(others, forcings, component.diagram, item)


def treats_items_alike(nodes: Sequence[Node], size: int, variables: Collection[Node]) -> bool:
    """Whether each vector of that size is of independent draws, or is worked from those by item."""
    in_order: set[Node] = set()
    for node in nodes:
        # Swapping two items changes nothing that is worked from sorted vectors alone.
        vectors = [arg for arg in node.args if arg.shape != SCALAR and not arg.is_constant]
        if node.op == "sort" or (vectors and in_order.issuperset(vectors) and not node.is_entry):
            in_order.add(node)
            continue
        if in_order.intersection(vectors):
            return False
        is_elementwise = OPERATIONS[node.op].is_elementwise
        if node.shape != SCALAR and rows_of(node) == size:
            if not (is_elementwise or (node in variables and not node.args)):
                return False
        elif node.op not in _SYMMETRIC_REDUCTIONS and size in map(rows_of, node.args):
            return False
    return True
