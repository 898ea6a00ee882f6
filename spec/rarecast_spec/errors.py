"""The errors that users catch, and the wording that they share."""

import math
import operator
import re
from collections.abc import Iterable, Mapping
from itertools import takewhile
from typing import Any, NamedTuple, Self

# A job may have thousands of faults or of names, and a message should fit on a screen.
_MOST_ERRORS_SHOWN = 20
_MOST_NAMES_LISTED = 30
_LONGEST_KEY = 60
# One letter changed makes another word of a shorter name, as `min` of `sin`, and two of one
# shorter than the second.
_SHORTEST_WITH_A_WRONG_LETTER = 4
_SHORTEST_WITH_TWO_SLIPS = 8
# Past this an integer is beyond any float, and Python may refuse to write it out.
_MOST_BITS_SHOWN = 1024


class RarecastError(Exception):
    """The base of every error that Rarecast raises on purpose."""


class FieldError(NamedTuple):
    """One fault in a job: where it is (`model.X.sd`), and what would mend it."""

    field: str
    message: str

    def __str__(self) -> str:
        return f"{self.field}: {self.message}" if self.field else self.message


class InvalidJob(RarecastError):
    """The job was refused before it ran.

    `errors` names each bad field. If the job was text, `lines` has the line of each, from 1.
    """

    def __init__(
        self, errors: Iterable[FieldError], lines: Mapping[str, int] | None = None
    ) -> None:
        self.errors = list(errors)[:_MOST_ERRORS_SHOWN]
        self.lines = dict(lines or {})
        super().__init__(_wording(self))

    @classmethod
    def at(cls, field: str, message: str) -> Self:
        return cls([FieldError(field, message)])

    def under(self, parent: str) -> "InvalidJob":
        """The same faults, named from one level further out."""

        def outer(field: str) -> str:
            return f"{parent}.{field}" if field else parent

        errors = (FieldError(outer(field), message) for field, message in self.errors)
        return InvalidJob(errors, {outer(field): line for field, line in self.lines.items()})

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.errors, self.lines)


def locate(refusal: InvalidJob, lines: Mapping[str, int], file: str | None) -> None:
    """Makes it say where its fields are written. Any note that was added to its message stays."""
    note = str(refusal).removeprefix(_wording(refusal))
    refusal.lines |= lines
    refusal.errors.sort(key=lambda error: refusal.lines.get(error.field, math.inf))
    refusal.args = (_wording(refusal, file) + note,)


def _wording(refusal: InvalidJob, file: str | None = None) -> str:
    def worded(error: FieldError) -> str:
        if error.field not in refusal.lines:
            return str(error)
        place = (f"{file}, " if file else "") + f"line {refusal.lines[error.field]}"
        return f"{place}: {error.message if error.field == file else error}"

    return "\n".join(map(worded, refusal.errors))


class JobFailed(RarecastError):
    """The job was valid, but its run could not give an answer."""


class ClusterUnreachable(RarecastError):
    """The dask scheduler did not answer. Nothing is wrong with the job."""


def suggest(name: str, valid: Iterable[str]) -> str:
    """The remedy for a name that is not among the `valid` ones."""
    names = list(valid)
    return slip_for(name, names) or choose_from(names)


def choose_from(names: list[str]) -> str:
    if not names:
        return "there are none to choose from"
    more = ", ..." if len(names) > _MOST_NAMES_LISTED else ""
    return f"choose from {', '.join(names[:_MOST_NAMES_LISTED])}{more}"


def slip_for(name: str, valid: Iterable[str]) -> str | None:
    """The question to ask, if the name is a slip of the keys away from a valid one.

    Names that are merely alike get none: they often mean other things, as `meanlog` and `mean` do.
    """
    typed = letters_of(name)
    slips = {choice: _slips_between(typed, letters_of(choice)) for choice in valid}
    fewest = min(slips.values(), default=math.inf)
    if fewest == math.inf:
        return None
    nearest = [f"`{choice}`" for choice, count in slips.items() if count == fewest]
    return f"did you mean {' or '.join(nearest[:3])}?"


def letters_of(name: str) -> str:
    """A name without its case and its separators, which people vary freely."""
    return re.sub(r"[-_. ']", "", name.lower())


def _slips_between(typed: str, meant: str) -> float:
    """How many slips make one of the other, or infinity if no typist would make so many."""
    if typed == meant:
        return 0
    shorter, longer = sorted((typed, meant), key=len)
    # `exp2` is not `exp`, nor `X3` `X1`.
    if len(shorter) < 2 or len(longer) < 3 or re.findall(r"\d", typed) != re.findall(r"\d", meant):
        return math.inf
    is_long = len(shorter) >= _SHORTEST_WITH_A_WRONG_LETTER
    is_cut_short = is_long and meant.startswith(typed)
    most = 2 if len(longer) >= _SHORTEST_WITH_TWO_SLIPS or is_cut_short else 1
    counts = range(1, most + 1)
    return next((count for count in counts if _is_within(typed, meant, count, is_long)), math.inf)


def _is_within(one: str, other: str, slips: int, takes_wrong_letters: bool) -> bool:
    """Whether so many letters added, dropped, swapped or wrong make one text of the other."""
    if one == other or not slips or abs(len(one) - len(other)) > slips:
        return one == other
    same = sum(takewhile(bool, map(operator.eq, one, other)))
    one, other = one[same:], other[same:]
    mended = [(one[1:], other), (one, other[1:]), (one[1::-1] + one[2:], other)]
    if takes_wrong_letters:
        mended.append((one[1:], other[1:]))
    return any(_is_within(*pair, slips - 1, takes_wrong_letters) for pair in mended)


def key_in_a_field(key: object) -> str:
    """A user's key, fit to name a field. Pydantic cannot carry half a surrogate pair."""
    return str(key)[:_LONGEST_KEY].encode(errors="backslashreplace").decode()


def excerpt(value: object, limit: int = 60) -> str:
    """A user's text or value, cut short enough to quote in a message."""
    if isinstance(value, dict | list | tuple):
        return "a mapping" if isinstance(value, dict) else "a list"
    if isinstance(value, int) and value.bit_length() > _MOST_BITS_SHOWN:
        return "a huge number"
    text = "null" if value is None else str(value)[: limit + 1]
    text = text.encode(errors="backslashreplace").decode()
    return f"`{text}`" if len(text) <= limit else f"`{text[:limit]}...`"
