"""A job as the short YAML that a person would write."""

import io
import json
import re
from collections.abc import Mapping
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq
from ruamel.yaml.representer import RoundTripRepresenter

from rarecast_spec.job import Job
from rarecast_spec.parsing.base import Spec
from rarecast_spec.parsing.fields import written

# What is longer, after its name, is easier to read with a line for each field.
_LONGEST_IN_BRACES = 84
# The page wraps a long line itself.
_NEVER_WRAPPED = 2**30
# Whole numbers below this are written without an exponent.
_LEAST_WITH_AN_EXPONENT = 1e15


def short_data(job: Job) -> dict[str, Any]:
    """Its data without the fields that have their defaults. That validates to an equal job."""
    data = _without_defaults(job, job.as_data())
    if list(data.get("method", ())) == ["type"]:
        data["method"] = data["method"]["type"]
    return data


def _without_defaults(part: Any, data: Any) -> Any:
    """`data` is that of a validated `part`, and has its formulas as they were written."""
    if isinstance(part, Spec):
        fields = type(part).model_fields
        return {
            name: _without_defaults(getattr(part, name), item)
            for name, item in data.items()
            if name == "type" or item != written(fields[name].default)
        }
    if isinstance(part, Mapping) and isinstance(data, dict):
        return {name: _without_defaults(part[name], item) for name, item in data.items()}
    if isinstance(part, list | tuple) and isinstance(data, list) and dict in map(type, data):
        return list(map(_without_defaults, part, data))
    return data


def job_as_yaml(data: Mapping[str, Any]) -> str:
    """A line for each entry and each question, and braces for what fits on its line."""
    listed = ("model", "copulas", "estimate", "estimates")
    return _text(
        CommentedMap(
            (key, _in_block(item) if key in listed else _laid_out(item))
            for key, item in data.items()
        )
    )


def job_as_json(data: Any, indent: str = "") -> str:
    """A line for each field, and a single one for a list, which may have a million items."""
    if not (isinstance(data, Mapping) and data):
        return json.dumps(data)
    inner = f"{indent}  "
    lines = (f"{inner}{json.dumps(key)}: {job_as_json(item, inner)}" for key, item in data.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def entries_as_yaml(entries: Mapping[str, Any]) -> str:
    """Some entries, as they would stand under a job's `model`."""
    return _text(_in_block(entries)).rstrip("\n")


def in_braces(value: Any) -> str:
    """A mapping or a list on one line."""
    return _text(_in_flow(value)).rstrip("\n")


def _in_block(value: Any) -> Any:
    if isinstance(value, Mapping):
        return CommentedMap((key, _laid_out(item)) for key, item in value.items())
    return CommentedSeq(map(_laid_out, value))


def _laid_out(value: Any) -> Any:
    if not isinstance(value, Mapping | list):
        return value
    is_plain_list = isinstance(value, list) and {dict, list}.isdisjoint(map(type, value))
    if is_plain_list or _length(value) <= _LONGEST_IN_BRACES:
        return _in_flow(value)
    return _in_block(value)


def _length(value: Any) -> int:
    """About that of its text in braces, which would be slow to write at every depth."""
    if isinstance(value, Mapping):
        return sum(len(key) + len(": , ") + _length(item) for key, item in value.items())
    if isinstance(value, list):
        return sum(len(", ") + _length(item) for item in value)
    return len(_number(value) if isinstance(value, float) else str(value))


def _in_flow(value: Any) -> Any:
    if not isinstance(value, Mapping | list):
        return value
    laid_out = CommentedMap(value) if isinstance(value, Mapping) else CommentedSeq(value)
    laid_out.fa.set_flow_style()
    return laid_out


def _number(value: float) -> str:
    """The shortest text that reads back as it, with 100 for 100.0 and 1e-5 for 1e-05."""
    if value.is_integer() and abs(value) < _LEAST_WITH_AN_EXPONENT:
        return str(int(value))
    return re.sub(r"e\+?(-?)0*", r"e\1", repr(value))


class _Representer(RoundTripRepresenter):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def number(self, value: float) -> Any:
        text = _number(value)
        kind = "int" if text.lstrip("-").isdecimal() else "float"
        return self.represent_scalar(f"tag:yaml.org,2002:{kind}", text)

    def null(self, _: None) -> Any:
        return self.represent_scalar("tag:yaml.org,2002:null", "null")

    def text(self, value: str) -> Any:
        # Only double quotes keep every character. The library would leave `?a` bare in a list,
        # where it reads that as a mapping.
        style = None if value.isprintable() and not value.startswith(("?", ":")) else '"'
        return self.represent_scalar("tag:yaml.org,2002:str", value, style)


_Representer.add_representer(float, _Representer.number)
_Representer.add_representer(type(None), _Representer.null)
_Representer.add_representer(str, _Representer.text)


def _text(laid_out: Any) -> str:
    yaml, out = YAML(pure=True), io.StringIO()
    yaml.Representer = _Representer
    yaml.width = _NEVER_WRAPPED
    yaml.indent(mapping=2, sequence=4, offset=2)
    yaml.dump(laid_out, out)
    return out.getvalue()
