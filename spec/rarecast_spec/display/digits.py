"""Numbers and users' text, cut to what is worth reading."""

import math
from decimal import Decimal

from rarecast_spec.results.result import NO_BOUND

# Four digits are read at a glance, and more than twelve are easier with an exponent.
_LEAST_IN_GROUPS = 1e4
_LARGEST_IN_FULL = 1e12
# Above this, a probability is as easy to picture as its odds.
_LARGEST_WITH_ODDS = 0.05
_GREAT_NUMBERS = {12: "trillion", 9: "billion", 6: "million"}


def to_its_error(value: float, std_error: float) -> str:
    """The value, to the place of its standard error's second digit."""
    if not (value and std_error):
        return f"{value:.10g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(std_error)) + 2
    digits = min(max(digits, 2), 17)
    return _in_full(value, digits) or f"{value:#.{digits}g}".rstrip(".")


def with_its_error(value: float, std_error: float) -> str:
    return f"{to_its_error(value, std_error)} +/- {rounded(std_error, 2)}"


def rounded(value: float, digits: int) -> str:
    """To that many significant digits at most."""
    return _in_full(value, digits) or f"{value:.{digits}g}"


def _in_full(value: float, digits: int) -> str | None:
    """A large number as accounts show it, 62,500,000, with no exponent unless it is vast."""
    near = float(f"{value:.{digits}g}")
    if not min(10**digits, _LEAST_IN_GROUPS) <= abs(near) < _LARGEST_IN_FULL:
        return None
    decimals = max(digits - len(f"{abs(near):.0f}"), 0)
    return f"{near:{',' * (abs(near) >= _LEAST_IN_GROUPS)}.{decimals}f}"


def span(interval: tuple[float, float], std_error: float) -> str:
    low, high = interval
    if not std_error and low > -NO_BOUND and high < NO_BOUND:
        # Samples that all agree leave an interval, whose width then sets the digits.
        return " to ".join(
            f"{end:.0f}" if end in (0, 1) else to_its_error(end, high / 4 - low / 4)
            for end in interval
        )
    ends = (
        "no bound" if abs(end) == NO_BOUND else to_its_error(end, std_error) for end in interval
    )
    return " to ".join(ends)


def percent(fraction: float) -> str:
    """To two digits, or to the nearest whole number if that has more."""
    near = float(f"{100 * fraction:.2g}")
    return f"{100 * fraction:.0f}%" if 100 <= abs(near) < 1e6 else f"{near:g}%"


def exact_percent(fraction: float) -> str:
    """With every digit that was typed, as in 99.995%."""
    return f"{float(Decimal(repr(fraction)) * 100):.15g}%"


def one_in(probability: float, std_error: float) -> str:
    """A small probability as `1 in 2.4 million`, or nothing for any other.

    It has two digits, or one if the error is over a tenth. There is nothing either if the error is
    over a half, or if the number has no everyday name and so would only repeat the estimate.
    """
    if not 1e-15 < probability <= _LARGEST_WITH_ODDS or std_error > probability / 2:
        return ""
    is_rough = std_error > probability / 10
    odds = float(f"{1 / probability:.{1 if is_rough else 2}g}")
    power = next((power for power in _GREAT_NUMBERS if odds >= 10**power), None)
    number = f"{odds / 10**power:,g} {_GREAT_NUMBERS[power]}" if power else f"{odds:,.0f}"
    return f"{'about ' * is_rough}1 in {number}"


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
