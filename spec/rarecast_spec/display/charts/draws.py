"""The draws that a chart may show: a model's ordinary ones, and those from inside an event."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rarecast_spec.display.charts.chart import Colour
from rarecast_spec.formula.at_draws import values_at
from rarecast_spec.formula.graph import SCALAR, Vector
from rarecast_spec.formula.scope import Scope
from rarecast_spec.formula.syntax import FormulaError, names_in, parse
from rarecast_spec.results.outlines import Outline
from rarecast_spec.results.result import Scenarios

# More would hide each other, and slow a page.
_MOST_NUMBERS = 2000
# Those that mean the same in any job. A job may have a function of its own by a newer name.
_PLAIN_FUNCTIONS = {"sum", "mean", "min", "max", "final", "abs", "sqrt", "exp", "log"}


class Kind(NamedTuple):
    name: str
    colour: Colour


ORDINARY, IN_EVENT = Kind("ordinary draws", "ordinary"), Kind("draws in the event", "event")


@dataclass(frozen=True)
class Draws:
    ordinary: Mapping[str, Any]
    """By an entry's name, or by a formula of the question."""
    scenarios: Scenarios = field(default_factory=lambda: Scenarios(draws=[], means={}))
    outline: Outline = field(default_factory=Outline)
    times: Mapping[str, Sequence[float]] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """The entries that the event reads or, with no draw of that, all of them."""
        if self.scenarios.draws:
            return list(self.scenarios.draws[0])
        return [name for name in self.ordinary if name.replace(".", "_").isidentifier()]

    def of(self, formula: str) -> tuple[list[Any], list[Any]]:
        """Its ordinary draws, and those in the event. Either may be empty."""
        rare = [draw[formula] for draw in self.scenarios.draws if formula in draw]
        rare = rare or self.outline.in_event.get(formula, [])
        return list(self.ordinary.get(formula, ())), rare

    def numbers(self, formula: str) -> tuple[Any, Any]:
        """Those of a formula of one number, as arrays. It is worked out if it is not at hand."""
        usual, rare = self.of(formula)
        usual = usual[:_MOST_NUMBERS] or _worked_out(formula, self.ordinary)
        if not rare and self.scenarios.draws:
            rare = _worked_out(formula, {name: self.of(name)[1] for name in self.names})
        return np.array(usual, float), np.array(rare, float)

    def times_of(self, name: str, steps: int) -> Any | None:
        """Those of a path on a grid, if they are known."""
        if name in self.times:
            return np.array(self.times[name], float)
        grid = self.outline.grids.get(name)
        return np.linspace(*grid, steps) if grid else None


def _worked_out(formula: str, entries: Mapping[str, Any]) -> list[float]:
    """A formula's values in the draws of some entries. Nothing if it reads a constant too."""
    scope, known = Scope(), {}
    try:
        tree = parse(formula)
        for name in names_in(tree):
            draws = entries.get(name, ())[:_MOST_NUMBERS]
            if not len(draws) or isinstance(draws[0], Mapping) or np.ndim(draws[0]) > 1:
                return []
            shape = Vector(len(draws[0])) if np.ndim(draws[0]) else SCALAR
            known[scope.declare(name, shape)] = draws
        node = scope.read(formula)
    except FormulaError:
        return []
    calls = {ast.unparse(each.func) for each in ast.walk(tree) if isinstance(each, ast.Call)}
    # A path's extremes may lie between the times of its grid.
    may_be_between = calls & {"min", "max"} and any(each.shape != SCALAR for each in known)
    return [] if may_be_between or calls - _PLAIN_FUNCTIONS else values_at(node, known)


def both(usual: Any, rare: Any) -> list[tuple[Any, Kind]]:
    """Each of the two that is not empty, with its kind."""
    return [(draws, kind) for draws, kind in ((usual, ORDINARY), (rare, IN_EVENT)) if len(draws)]


def finite(values: Any) -> Any:
    return values[np.isfinite(values)]
