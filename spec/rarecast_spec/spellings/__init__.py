"""What people write for the names of a job, and the mend for each, from `table.toml`.

The table is asked only of what has been refused. It comes before any guess at a slip, since a name
that looks alike often leads to a model that is valid and wrong.
"""

import re
import tomllib
from collections.abc import Collection, Mapping
from functools import cache
from importlib.resources import files
from typing import Any

from rarecast_spec.errors import choose_from, letters_of, slip_for

# What may stand before a function's name, in Python, R and Excel's files.
_LIBRARY = re.compile(
    r"(?i)^((np|numpy|math|sp|scipy|special|stats|st|linalg|jnp|torch|pd|base|_xlfn)\.)+"
)
# R's rnorm, NumPy's random.normal and SciPy's norm.rvs all draw from a law.
_DRAWING = re.compile(r"(?i)^(random\.|rng\.|risk|r(?=...))|\.rvs$")
# The patterns of the notation are not all linear, and a slip is seldom far into a line.
_LONGEST_TEXT_SEARCHED = 500


@cache
def table() -> dict[str, Any]:
    return tomllib.loads(files(__name__).joinpath("table.toml").read_text(encoding="utf-8"))


def for_type(noun: str, typed: str, valid: Collection[str]) -> str:
    """The mend for a `type` that is not among the `valid` ones of a distribution or a method."""
    sections = [table()["types"].get(word, {}) for word in noun.split()]
    if "distribution" in noun and (law := _law_called(typed)):
        sections.append({typed: law})
    others = "; any law of SciPy is {type: scipy, name: ...}" if "scipy" in valid else ""
    return _mend(typed, sections, valid) or choose_from(list(valid)) + others


def for_law(typed: str, valid: Collection[str]) -> str | None:
    """The mend for another name of one of the `valid` laws."""
    law = _law_called(typed)
    return f"write `{law}`" if law in valid else None


def for_key(owner: str, typed: str, valid: Collection[str]) -> str | None:
    """The mend for an unknown key of a part of a job, such as a `lognormal` or a `stop`."""
    sections = [rows for owners, rows in table()["keys"].items() if owner in owners.split()]
    return _mend(typed, [*sections, table()["keys"]["any"]], valid)


def note_on(owner: str, field: str) -> str | None:
    """What was probably meant, when a field that exists is refused."""
    return table()["notes"].get(f"{owner}.{field}")


def for_function(typed: str, valid: Collection[str]) -> str | None:
    """The mend for a call of something that formulas do not have."""
    name = _LIBRARY.sub("", typed)
    if name in valid and not typed.endswith("stats.norm"):
        return f"write `{name}(...)`, with nothing before it"
    if known := _looked_up(name, [table()["functions"]], valid):
        return known
    return _as_a_law(name) or slip_for(name, valid)


def for_name(typed: str, valid: Collection[str]) -> str | None:
    """The mend for a name in a formula that the model does not define."""
    name = _LIBRARY.sub("", typed)
    # Here the valid names are the user's own, so a slip comes first. One letter is never a law.
    known = slip_for(typed, valid) or _looked_up(name, [table()["names"]], ("pi", "inf"))
    return known or (_as_a_law(name) if len(name) > 2 else None)


def for_notation(language: str, text: str) -> str | None:
    """The mend for the first foreign notation in a `formula`, or in a line of `yaml` or `json`."""
    for pattern, mend in table()["notation"][language]:
        if found := re.search(pattern, text[:_LONGEST_TEXT_SEARCHED]):
            return found.expand(mend)
    return None


def _law_called(typed: str) -> str | None:
    """The type of the law that goes by this name, or whose draws do."""
    name = _LIBRARY.sub("", typed)
    for spelling in (name, _DRAWING.sub("", name)):
        for law, row in table()["laws"].items():
            if _is_among(spelling, f"{law} {row['also']}"):
                return law
    return None


def _as_a_law(typed: str) -> str | None:
    if not (law := _law_called(typed)):
        return None
    example = f"{{type: {law}, {table()['laws'][law]['example']}}}"
    return f"a distribution is written as a mapping, such as `{example}`, and formulas use its name"


def _mend(typed: str, sections: list[Mapping[str, str]], valid: Collection[str]) -> str | None:
    return _looked_up(typed, sections, valid) or slip_for(typed, valid)


def _looked_up(typed: str, sections: list[Mapping[str, str]], valid: Collection[str]) -> str | None:
    """The first row that has this spelling and that applies here."""
    for rows in sections:
        for spellings, mend in rows.items():
            if not _is_among(typed, spellings):
                continue
            if not re.fullmatch(r"\w+( \| \w+)*", mend):
                return mend
            if name := next((name for name in mend.split(" | ") if name in valid), None):
                return f"write `{name}`"
    return None


def _is_among(typed: str, spellings: str) -> bool:
    return letters_of(typed) in map(letters_of, spellings.split())
