"""Holds the output that a page quotes against what a run prints.

Digits may differ on another processor, so a number need agree only within its line's stated error.
"""

import re
from decimal import Decimal

NUMBER = r"(?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[+-]?\d+)?"
# Two independent runs differ by this many of one's standard errors once in 45,000 times.
ERRORS = 6
# For a line that states no error, such as the means in the event.
UNSTATED_TOLERANCE = 0.05
# A run's error and its work depend on the batch at which it stopped.
ROUGH_FACTOR = 3


def value_of(number):
    return float(number.replace(",", ""))


def rounding_of(number):
    return 10.0 ** Decimal(number.replace(",", "")).as_tuple().exponent / 2


def words_of(line):
    return " ".join(re.sub(NUMBER, "#", line).split())


def tolerance_of(line):
    """As a share of each number, from the line's `+/-` or its 95% intervals."""
    errors = [
        value_of(error) / abs(value_of(estimate))
        for estimate, error in re.findall(rf"({NUMBER}) \+/- ({NUMBER})", line)
    ]
    for ends in re.findall(rf"({NUMBER}) to ({NUMBER})", line):
        low, high = map(value_of, ends)
        errors.append((high - low) / 4 / abs((low + high) / 2))
    return ERRORS * max(errors) if errors else UNSTATED_TOLERANCE


def agrees(quoted, printed):
    if words_of(quoted) != words_of(printed):
        return False
    for found, other in zip(re.finditer(NUMBER, quoted), re.findall(NUMBER, printed), strict=True):
        before, after = quoted[: found.start()], quoted[found.end() :]
        said, real = value_of(found[0]), value_of(other)
        if re.match(r" s\b", after):
            continue
        is_error = before.endswith("+/- ") or (after.startswith("%") and said < 10)
        if is_error or after.startswith((" samples", " calls")):
            is_close = real / ROUGH_FACTOR <= said <= real * ROUGH_FACTOR
        else:
            is_close = abs(said - real) <= tolerance_of(quoted) * abs(said) + rounding_of(found[0])
        if not is_close:
            return False
    return True


def assert_quoted_from(quoted, printed):
    """Each quoted line is a printed one, in the same order. Printed lines may be left out."""
    rest = iter(printed.splitlines())
    for line in filter(str.strip, quoted.splitlines()):
        assert any(agrees(line, other) for other in rest), f"{line!r} is not in\n{printed}"
