"""Parses a request's body, and holds it and its model to the service's limits."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from rarecast_service.settings import Settings
from rarecast_spec import limits
from rarecast_spec.errors import InvalidJob
from rarecast_spec.job import check_nesting
from rarecast_spec.parsing.json_text import read_json
from rarecast_spec.parsing.lines import errors_located
from rarecast_spec.parsing.yaml_text import read_yaml
from rarecast_workers.model import Problem
from rarecast_workers.questions import problems_of


class Body(NamedTuple):
    """A request's body, not yet parsed."""

    content: bytes
    is_yaml: bool

    def read(self, settings: Settings, most_values: int = limits.VALUES) -> Any:
        """Its data, if that is within the limits that need no validation."""
        text = _yaml_as_json(self.content) if self.is_yaml else self.content
        # Counted first, since parsing millions of tiny values takes seconds and gigabytes.
        if max(text.count(b","), text.count(b"[") + text.count(b"{")) > most_values:
            raise InvalidJob.at("", f"this may hold at most {most_values:,} values")
        data = read_json(text)
        for field, value, depth in _items(data):
            if isinstance(value, str):
                limit(settings, field, len(value), "characters", "max_formula_length")
            else:
                limit(settings, field, depth, "levels of nesting", "max_nesting")
        return data

    @contextmanager
    def errors_located(self) -> Iterator[None]:
        """Gives any refusal inside the lines at which its fields are in the body."""
        try:
            yield
        except InvalidJob:
            text = self.content.decode("utf-8-sig", errors="replace")
            with errors_located(text, "yaml" if self.is_yaml else "json"):
                raise


def _yaml_as_json(content: bytes) -> bytes:
    try:
        data = read_yaml(content.decode("utf-8-sig"))
        # Aliases can make a short text into data that is too large or deep to write out.
        check_nesting(data if isinstance(data, dict) else {"": data})
        return json.dumps(data, default=str).encode()
    except (UnicodeError, TypeError, ValueError, RecursionError):
        raise InvalidJob.at("", "is not plain YAML in UTF-8, with text for keys") from None


def require_model_within_limits(problem: Problem, settings: Settings) -> None:
    """Raises `InvalidJob` for a model that is larger than the operator takes."""
    if (settings.max_dimensions, settings.max_points) == (limits.DIMENSIONS, limits.EXPECTED_JUMPS):
        # Compiling has held it to these, and counts a vector of random length more finely.
        return
    for program in (each.main for each in problems_of(problem)):
        limit(settings, "model", program.layout.normals, "random variables", "max_dimensions")
        for node, entry in program.entries.items():
            field = f"model.{node.label}"
            limit(settings, field, entry.expected_points, "points a path", "max_points")


def limit(settings: Settings, field: str, amount: float, unit: str, setting: str) -> None:
    """Refuses an `amount` above the setting of that name."""
    most = getattr(settings, setting)
    if amount > most:
        raise InvalidJob.at(
            field,
            f"has {amount:,.0f} {unit}, and this service takes {most:,.0f}; make it smaller, "
            f"or see RARECAST_{setting.upper()}",
        )


def _items(data: Any) -> Iterator[tuple[str, Any, int]]:
    """Every text, list and mapping in parsed JSON, with its field and its depth."""
    kinds = {str, list, dict}
    stack = [("", data, 1)] if isinstance(data, dict) else []
    while stack:
        field, value, depth = stack.pop()
        yield field, value, depth
        if isinstance(value, Mapping):
            inner = ((f"{field}.{key[:50]}".lstrip("."), item) for key, item in value.items())
        # A long list of numbers is passed over without a loop in Python.
        elif isinstance(value, list) and not kinds.isdisjoint(map(type, value)):
            inner = ((field, item) for item in value)
        else:
            continue
        stack += [(at, item, depth + 1) for at, item in inner if type(item) in kinds]
