"""Entries of one number each: their histograms, their scatters, and what an event does to them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rarecast_spec.display.charts.chart import Axis, Chart, Mark, Points, Symbol, label, rows, short
from rarecast_spec.display.charts.draws import ORDINARY, Draws, both, finite
from rarecast_spec.display.charts.histograms import SHARE, histogram
from rarecast_spec.display.charts.units import Unit
from rarecast_spec.results.outlines import Tie

# As many names as fit down one chart.
_MOST_ROWS = 20
# Enough to show a row's spread.
_MOST_IN_A_ROW = 100
# Fewer ordinary draws than this are each worth a full dot.
_FEW_DRAWS = 60
# If one draw is this many times the usual one, a linear axis would put the others in a heap.
_LOG_RATIO = 300


def axis_for(formula: str, usual: Any, *others: Any) -> Axis:
    """A log scale suits a positive value with a heavy tail."""
    values = finite(np.concatenate([usual, *others]))
    usual = finite(usual)
    is_log = usual.size and values.min() > 0 and values.max() / _LOG_RATIO > np.median(usual)
    is_whole = values.size and (values == np.round(values)).all()
    return Axis(label(formula), is_log=bool(is_log), is_whole=bool(is_whole))


def distribution(formula: str, usual: Any, beside: Sequence[float] = ()) -> Chart:
    """The histogram of some ordinary draws, with room for the values `beside` them."""
    usual, others = finite(usual), finite(np.array(beside, float))
    axis = axis_for(formula, usual, others)
    marks = [histogram(usual, others, axis.is_log, name=ORDINARY.name)] if usual.size else []
    return Chart(f"Draws of {label(formula)}", marks, axis, SHARE)


def scatter(across: str, up: str, draws: Draws) -> Chart | None:
    """None unless both formulas are known in the same draws."""
    (usual_x, rare_x), (usual_y, rare_y) = draws.numbers(across), draws.numbers(up)
    usual, rare = (
        np.column_stack(pair) if pair[0].size == pair[1].size else np.empty((0, 2))
        for pair in ((usual_x, usual_y), (rare_x, rare_y))
    )
    marks = []
    for pairs, kind in both(usual, rare):
        symbol: Symbol = "speck" if len(pairs) > _FEW_DRAWS else "dot"
        marks.append(Points(pairs[:, 0], pairs[:, 1], kind.colour, kind.name, symbol=symbol))
    x, y = (axis_for(name, usual[:, n], rare[:, n]) for n, name in enumerate((across, up)))
    return Chart(f"Draws of {short(up)} against {short(across)}", marks, x, y) if marks else None


def ties(pairs: Iterable[Tie], draws: Draws) -> Iterator[Chart]:
    for pair in pairs:
        # The draws of a part that works or fails would all lie on two lines.
        is_a_flag = any(np.isin(np.concatenate(draws.numbers(n)), (0, 1)).all() for n in pair)
        if not is_a_flag and (chart := scatter(*pair, draws)):
            yield chart


def shifts(names: Sequence[str], draws: Draws) -> Chart | None:
    """A row for each entry, standardised by its ordinary draws."""
    pairs = {name: draws.numbers(name) for name in names[:_MOST_ROWS]}
    scores = {
        name: _standardised(usual, rare)
        for name, (usual, rare) in pairs.items()
        if usual.size > 1 and rare.size
    }
    if not scores:
        return None
    marks: list[Mark] = []
    for values, kind in both(*zip(*scores.values(), strict=True)):
        places = np.repeat(np.arange(len(values)), list(map(len, values)))
        marks.append(Points(np.concatenate(values), places, kind.colour, kind.name, along="x"))
    across = Axis("standard deviations from the ordinary mean")
    return Chart(
        "How far the event moves each variable", marks, across, rows([*map(short, scores)])
    )


def _standardised(usual: Any, rare: Any) -> tuple[Any, Any]:
    unit = Unit.of(usual)
    usual, rare = unit(usual), unit(rare)
    known = finite(usual)
    centre, spread = (known.mean(), known.std() or 1) if known.size else (0, 1)
    return (usual[:_MOST_IN_A_ROW] - centre) / spread, (rare - centre) / spread


def indicators(names: Sequence[str], draws: Draws) -> Chart:
    """A row for each item that is 0 or 1. Of too many, those that the event changes most."""
    found = []
    for name in names:
        usual, _ = draws.of(name)
        shares = np.mean(usual, axis=0) if usual else None, draws.scenarios.means.get(name)
        pairs = np.broadcast(*(np.array(each, float) for each in shares))
        items = draws.scenarios.labels.get(name, range(pairs.size))
        for item, pair in zip(items, pairs, strict=True):
            found.append((f"{name}[{item}]" if pairs.ndim else name, *pair))
    changes = [abs(np.nan_to_num(rare) - np.nan_to_num(usual)) for _, usual, rare in found]
    kept = np.sort(np.argsort(np.negative(changes), kind="stable")[:_MOST_ROWS])
    labels, ordinary, in_event = zip(*(found[n] for n in kept), strict=True)
    marks = [
        Points(values, np.arange(len(labels)), kind.colour, kind.name, along="x")
        for values, kind in both(ordinary, in_event)
        if np.isfinite(values).any()
    ]
    across = replace(SHARE, limits=(-0.03, 1.03))
    return Chart("How often each is 1", marks, across, rows([*map(short, labels)]))
