"""A result in words, for a terminal or a notebook."""

import math
from collections.abc import Iterator, Mapping
from html import escape
from itertools import islice
from typing import Any

from rarecast_spec.display.ways import legs_of
from rarecast_spec.results.result import NO_BOUND, MethodUsed, Replications, Result, Scenarios, Way

_SHOWN_ELSEWHERE = {"type", "levels", "keep"}
# These keep a row to a line or two: longer settings are left out, and longer lists are cut.
_LONGEST_SETTING = 29
_ITEMS_SHOWN = 12
_INNER_ITEMS_SHOWN = 4
# Half a terminal. A longer way loses its middle.
_MOVES_SHOWN = 12


def to_its_error(value: float, std_error: float) -> str:
    """The value, to the place of its standard error's second digit."""
    if not (value and std_error):
        return f"{value:.10g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(std_error)) + 2
    return f"{value:#.{min(max(digits, 2), 17)}g}".rstrip(".")


def headline(result: Result) -> str:
    """The estimate and its standard error, or what there is in their place."""
    if result.estimate is None:
        return f"a curve of {len(result.points)} points" if result.points else "none"
    return f"{to_its_error(result.estimate, result.std_error or 0)} +/- {result.std_error:.2g}"


def rows(result: Result) -> Iterator[tuple[str, str]]:
    """A result's summary, as pairs of a label and a text."""
    yield "estimate", headline(result)
    if result.interval:
        yield (
            f"{100 * result.confidence:g}% interval",
            span(result.interval, result.std_error or 0),
        )
    if result.relative_error is not None:
        yield "relative error", f"{100 * result.relative_error:.2g}%"
    if result.replications:
        yield "replications", _replications(result.replications)
    yield "method", _method(result.method)
    if result.reason:
        yield "", result.reason
    if result.variance_reduction and result.method.type != "crude":
        yield "variance reduction", f"{result.variance_reduction:.3g}"
    for name, value in result.diagnostics.model_dump(exclude_none=True).items():
        yield name.replace("_", " "), f"{value:.3g}"
    if result.scenarios and result.scenarios.means:
        yield "means in the event", brief(_labelled_means(result.scenarios))
    if result.scenarios and result.scenarios.likeliest:
        yield from _way_rows(result.scenarios.likeliest)
    ending = f"stopped by {result.stopped_by}" if result.stopped_by else "partial"
    yield "work", f"{result.samples:,} samples in {result.seconds:.2f} s ({ending})"
    yield "seed", str(result.seed)


def _way_rows(way: Way) -> Iterator[tuple[str, str]]:
    """Where it starts, and then a row for each move with what that changed."""
    start = _printable(f"{way.entry} from {_state(way.start)}")
    yield "likeliest way", f"{start}; {way.share:.0%} of paths take it, apart from detours"
    lines = [
        (f"  at {leg.time}", _printable(f"{leg.name}: {_state(leg.changes) or 'no change'}"))
        for leg in legs_of(way, _MOVES_SHOWN)
    ]
    if len(lines) > _MOVES_SHOWN:
        lines[_MOVES_SHOWN // 2 : -_MOVES_SHOWN // 2] = [
            ("  ...", f"{len(way.moves):,} moves in all")
        ]
    yield from lines


def _state(components: Mapping[str, float]) -> str:
    """With all the digits of a count, which one move changes by 1."""
    shown = [f"{name} {value:.10g}" for name, value in islice(components.items(), _ITEMS_SHOWN)]
    return ", ".join([*shown, *(["..."] if len(components) > _ITEMS_SHOWN else [])])


def _labelled_means(scenarios: Scenarios) -> dict[str, Any]:
    """The means, with each vector that has labels as a dict by them, the largest first."""
    means = dict(scenarios.means)
    for name, labels in scenarios.labels.items():
        rows = sorted(zip(labels, means[name], strict=True), key=lambda row: -abs(row[1] or 0))
        means[name] = {_printable(label): mean for label, mean in rows}
    return means


def _printable(text: str) -> str:
    """Without the control characters that a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in text)


def _replications(replications: Replications) -> str:
    if not replications.relative_error:
        return f"{replications.count:,}"
    return f"{replications.count:,}, each with relative error {replications.relative_error:.2g}"


def _method(method: MethodUsed) -> str:
    """The method's name, and those of its settings that are short."""
    parts = [method.type]
    for key, value in method.model_dump(exclude=_SHOWN_ELSEWHERE).items():
        text = f"{value:.6g}" if isinstance(value, float) else str(value)
        if len(text) <= _LONGEST_SETTING:
            parts.append(f"{key} {text}")
    return ", ".join(parts)


def has_random_length(draw: Any) -> bool:
    """Whether a draw is of such a vector. Its `times` only count its items."""
    return isinstance(draw, Mapping) and draw.keys() == {"times", "values"}


def brief(value: Any, most: int = _ITEMS_SHOWN) -> str:
    """Nested numbers on one line, with at most `most` items at the top."""
    if has_random_length(value):
        value = value["values"]
    if isinstance(value, dict):
        items = []
        for key, item in islice(value.items(), most):
            text = brief(item, _INNER_ITEMS_SHOWN)
            items.append(f"{key} ({text})" if isinstance(item, dict) else f"{key} {text}")
    elif isinstance(value, list):
        items = [brief(item, _INNER_ITEMS_SHOWN) for item in value[:most]]
    elif isinstance(value, str):
        return _printable(value)
    else:
        return "not finite" if value is None else f"{value:.4g}"
    if len(value) > most:
        items.append(f"... {_extent(value)}" if isinstance(value, list) else "...")
    text = ", ".join(items)
    return f"[{text}]" if isinstance(value, list) else text


def _extent(items: list[Any]) -> str:
    """What the first few items of a long list cannot tell."""
    if not set(map(type, items)) <= {int, float}:
        return f"{len(items):,} items"
    mean = sum(items) / len(items)
    return f"{len(items):,} items from {min(items):.4g} to {max(items):.4g}, mean {mean:.4g}"


def span(interval: tuple[float, float], std_error: float) -> str:
    ends = (
        "no bound" if abs(end) == NO_BOUND else to_its_error(end, std_error) for end in interval
    )
    return " to ".join(ends)


def point_rows(result: Result) -> Iterator[tuple[str, str, str]]:
    """The level, the estimate and the interval of each point of a curve."""
    for point in result.points or ():
        estimate = to_its_error(point.estimate, point.std_error)
        yield f"{point.at:.10g}", estimate, span(point.interval, point.std_error)


def as_html(result: Result) -> str:
    points = [(f"at {at}", f"{estimate} ({ends})") for at, estimate, ends in point_rows(result)]
    warnings = [(f"warning: {warning.code}", warning.message) for warning in result.warnings]
    lines = (
        f'<tr><th>{escape(name)}</th><td style="text-align: left">{escape(value)}</td></tr>'
        for name, value in [*rows(result), *points, *warnings]
    )
    return f"<table>{''.join(lines)}</table>"
