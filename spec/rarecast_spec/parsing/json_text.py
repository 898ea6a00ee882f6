"""Reads a job's JSON, strictly."""

import json
from typing import Any

from rarecast_spec import commas, limits, spellings
from rarecast_spec.errors import FieldError, InvalidJob, excerpt

# The characters on each side of a fault in which its cause is looked for: a number or a word.
_NEARBY = 12


def read_json(text: str | bytes) -> Any:
    try:
        data = json.loads(text, object_pairs_hook=_without_twins)
    except json.JSONDecodeError as error:
        around = error.doc[max(error.pos - _NEARBY, 0) : error.pos + _NEARBY]
        number = commas.with_a_padded_group(around)
        remedy = number and commas.complaint_about(number)
        remedy = remedy or spellings.for_notation("json", around)
        message = f"not valid JSON at column {error.colno}: {error.msg}"
        fault = FieldError("", f"{message}; {remedy}" if remedy else message)
        raise InvalidJob([fault], {"": error.lineno}) from None
    except UnicodeDecodeError:
        raise InvalidJob.at("", "not valid JSON; encode it as UTF-8") from None
    except ValueError:
        raise InvalidJob.at("", "a number has too many digits; round it") from None
    except RecursionError:
        raise InvalidJob.at("", f"a job nests at most {limits.NESTING} deep; flatten it") from None
    commas.refuse_misread_lists(text)
    return data


def _without_twins(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A mapping, unless a key is repeated: Python's reader would lose the first in silence."""
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise InvalidJob.at("", f"the key {excerpt(key)} appears twice; keep one")
        mapping[key] = value
    return mapping
