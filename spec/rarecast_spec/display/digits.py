"""Numbers and users' text, cut to what is worth reading."""

import math

from rarecast_spec.results.result import NO_BOUND


def to_its_error(value: float, std_error: float) -> str:
    """The value, to the place of its standard error's second digit."""
    if not (value and std_error):
        return f"{value:.10g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(std_error)) + 2
    return f"{value:#.{min(max(digits, 2), 17)}g}".rstrip(".")


def span(interval: tuple[float, float], std_error: float) -> str:
    ends = (
        "no bound" if abs(end) == NO_BOUND else to_its_error(end, std_error) for end in interval
    )
    return " to ".join(ends)


def percent(fraction: float) -> str:
    """To two digits, or to the nearest whole number if that has more."""
    rounded = float(f"{100 * fraction:.2g}")
    return f"{100 * fraction:.0f}%" if 100 <= abs(rounded) < 1e6 else f"{rounded:g}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def one_line(text: str, longest: int | None = None) -> str:
    """Without the control characters that a terminal would obey.

    A text that is too long loses its middle, since names often differ only at their ends.
    """
    if longest and len(text) > longest:
        tail = longest // 4
        text = f"{text[: longest - tail - 3]}...{text[-tail:]}"
    return "".join(character if character.isprintable() else " " for character in text)
