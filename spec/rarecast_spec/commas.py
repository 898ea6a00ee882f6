"""Commas inside numbers, as in 1,000 or 0,5, which every reader takes for the end of an item."""

import re

from rarecast_spec.errors import FieldError, InvalidJob, excerpt

# What precedes a whole number: no digit, point or name that it could be the end of.
_START = r"(?<![\w.])"
_THOUSANDS = r"[1-9]\d{0,2}(?:,\d{3})+(?!\d)(?:\.\d+)?"
_DECIMAL = r"\d+,\d+"
_EITHER = re.compile(rf"{_START}(?:{_THOUSANDS}|{_DECIMAL})")
_IN_THOUSANDS = re.compile(rf"{_START}{_THOUSANDS}")
# No one writes 000 or 05 for a number of its own, unless the item before is padded too.
_GROUP_WITH_A_ZERO = re.compile(rf"{_START}(?:0|[1-9]\d*),0\d+")
_A_TEXT_OR_A_LIST = re.compile(
    r"""["](?:[^"\\]|\\.)*+"?|'[^'\n]*+'?|#.*|\[(?P<items>[-+\d\s.,eE]*+)\]"""
)
# In characters. A longer text was written by a program, which spaces its lists evenly.
_LONGEST_TYPED = 2**20
_SPACED_COMMA = re.compile(r", +(?=[^\s#])")


def with_a_comma(text: str) -> str | None:
    """The first thing in the text that could be one number with a comma in it."""
    found = _EITHER.search(text)
    return found and found.group()


def leading_thousands(text: str) -> str | None:
    """The number that the text begins with, if its thousands are set apart by commas."""
    found = _IN_THOUSANDS.match(text)
    return found and found.group()


def with_a_padded_group(text: str) -> str | None:
    """The first number such as 1,000 or 0,05, which cannot be meant as two."""
    group = _GROUP_WITH_A_ZERO.search(text)
    if not group:
        return None
    whole = (each for each in _EITHER.finditer(text) if each.end() >= group.end())
    return next(whole, group).group()


def misread_in_a_list(items: str) -> str | None:
    """The first number that a list of numbers, without its brackets, would be wrongly split at.

    Spacing tells, where it is mixed: `2,500, 12,300` and `0,5, 1,5` are each two numbers, and
    `100,200,300` is three.
    """
    if padded := with_a_padded_group(items):
        return padded
    spaced = [item.strip().lstrip("+-") for item in _SPACED_COMMA.split(items)]
    joined = [part for item in spaced for part in re.split(r",\s+|,$", item) if "," in part]
    if len(spaced) < 2 or not joined:
        return None
    if len(joined) > 1:
        return joined[0] if all(map(_EITHER.fullmatch, joined)) else None
    # One missing space is a common slip, and `100,200, 300` reads well as it stands.
    is_short_of_a_group = joined[0].index(",") < 3
    return joined[0] if is_short_of_a_group and _IN_THOUSANDS.fullmatch(joined[0]) else None


def refuse_misread_lists(text: str | bytes) -> None:
    """Raises `InvalidJob` for a list in JSON or TOML whose spacing shows a number with a comma."""
    if len(text) > _LONGEST_TYPED:
        return
    text = text if isinstance(text, str) else text.decode(errors="replace")
    for found in _A_TEXT_OR_A_LIST.finditer(text) if ", " in text else ():
        if found["items"] and (number := misread_in_a_list(found["items"])):
            line = text.count("\n", 0, text.index(number, found.start())) + 1
            raise InvalidJob([FieldError("", complaint_about(number))], {"": line})


def complaint_about(number: str) -> str:
    """What is wrong with a number that has a comma, and its mend."""
    if _IN_THOUSANDS.fullmatch(number):
        kind, plain = "a thousands separator", number.replace(",", "")
    else:
        kind, plain = "a decimal comma", number.replace(",", ".")
    return (
        f"{excerpt(number)} seems to have {kind}, and a comma ends a number; write "
        f"{excerpt(plain)}, or for separate numbers put a space after each comma"
    )
