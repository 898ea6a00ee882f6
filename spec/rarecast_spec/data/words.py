"""What a cell may say in place of a number: that it is missing, faulty, true or unbounded."""

import math
import re
from collections.abc import Collection

from rarecast_spec.data.numbers import Cell

# By R, pandas, Python, Julia, SQL, Stata, SAS and people, and by Excel in its main languages.
_MISSING = frozenset(
    [
        *"na n/a n.a. n.a <na> nan -nan nat null <null> (null) none nil missing (blank)".split(),
        *"\\n . .. ... … - -- --- — ?".split(),
        *"#n/a #na #nv #n/d #n/b #i/t #saknas! #puuttuu! #null! #\u043d/\u0434 k.a. n.v.".split(),
        *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz_"),
        "",
        '""',
    ]
)
_FAULT = re.compile(r"[+-]?(inf|infinity|∞)|#[^\s\d]{2,}0?[!?]|#{3,}|err:\d+", re.IGNORECASE)
# Not a code such as #1042 or #A-17, which may name a row. Backticks fence a pasted table.
_COMMENT = re.compile(r"#(?![\w-]*\d)|```")
_FIRST_CELL = re.compile(r"[^\s,;|]*")
_INFINITIES = ("inf", "infinity", "∞")
_TRUTHS = {
    **dict.fromkeys("true yes wahr vrai verdadero verdadeiro vero waar".split(), 1.0),
    **dict.fromkeys("false no falsch faux falso onwaar".split(), 0.0),
}
# A letter counts only beside its opposite, since F alone may mean failed, and N normal.
_LETTERS = ({"t": 1.0, "f": 0.0}, {"y": 1.0, "n": 0.0})

FLAGS = ("censored", "observed")
"""The columns that say yes or no of each row."""


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def is_fault(cell: Cell) -> bool:
    """Whether it is what a program writes when a calculation fails, as #DIV/0! and inf are."""
    return isinstance(cell, str) and bool(_FAULT.fullmatch(cell))


def is_comment(text: Cell) -> bool:
    """Whether a line, or a row's first cell, begins a comment. #N/A does not."""
    if not isinstance(text, str) or not _COMMENT.match(text):
        return False
    first = _FIRST_CELL.findall(text)[0]
    # A row of hashes is a rule if words follow, and else how Excel shows too wide a number.
    return not (is_missing(first) or is_fault(text) or (is_fault(first) and first.strip("#")))


def is_placeholder(cell: Cell) -> bool:
    """Whether it promises a number, and so is neither a name nor a unit."""
    return isinstance(cell, str) and cell.lower() in ("pending", "tbd", "tbc", "tba")


def truths(texts: Collection[str]) -> dict[str, float]:
    """The words for 1 and 0, in lower case, in a column that holds these texts."""
    said = {text.lower() for text in texts} - _MISSING
    return next((pair for pair in _LETTERS if said == set(pair)), _TRUTHS)


def meanings(role: str, texts: Collection[str], has_upper: bool) -> dict[str, float]:
    """The words, in lower case, that stand for a number among the `values` or a column by row."""
    if role in FLAGS:
        return truths(texts)
    if role in ("upper", "limit"):
        return dict.fromkeys([*_INFINITIES, "+inf", "unlimited"], math.inf)
    if role == "values" and has_upper:
        return {f"-{word}": math.nan for word in _INFINITIES}
    return {}


def why_no_flag(text: str) -> str:
    """What is wrong with a text in a column of yes and no, and its mend."""
    doubts = {"f": "may mean false or failed", "t": "may mean true or terminated"}
    doubt = doubts.get(text.lower(), "is not clearly true or false")
    return f"{doubt}; write 1 and 0, TRUE and FALSE, or yes and no"
