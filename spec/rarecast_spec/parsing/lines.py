"""The lines of a job's text at which its fields are written."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Literal

from rarecast_spec.errors import InvalidJob, locate
from rarecast_spec.parsing.yaml_text import fields_in, tree_of

Format = Literal["yaml", "json", "toml"]

# JSON is searched as the YAML that it also is, which takes about a second at this length.
_LONGEST_JSON = 100_000
_LAST_STEP = re.compile(r"(\.[^.]*|\[\d+\])$")
_TOML_HEADER = re.compile(r"\s*(\[\[?)([^\[\],]+)\]\]?\s*(#.*)?$")
_TOML_KEY = re.compile(r"([^=#\[{]+)=")


@contextmanager
def errors_located(
    text: str, format: Format, file: str | None = None, changed: Iterable[str] = ()
) -> Iterator[None]:
    """Gives any refusal inside the lines of its fields, save those `changed` since it was read."""
    try:
        yield
    except InvalidJob as error:
        if not error.lines:
            written = _lines_of_fields(text, format) | dict.fromkeys(changed)
            found = {field: _line_of(field, written) for field, _ in error.errors}
            locate(error, {field: line for field, line in found.items() if line}, file)
        raise


def _line_of(field: str, lines: Mapping[str, int | None]) -> int | None:
    """That of the field or, if it is not written, of the nearest that would hold it."""
    while field not in lines and (step := _LAST_STEP.search(field)):
        field = field[: step.start()]
    return lines.get(field)


def _lines_of_fields(text: str, format: Format) -> dict[str, int]:
    if format == "toml":
        return _lines_of_toml(text)
    if format == "json":
        if len(text) > _LONGEST_JSON or "\n" not in text.strip():
            return {}
        text = text.replace("\t", " ")
    try:
        return {field: line for field, line, _ in fields_in(tree_of(text)) if field}
    except (InvalidJob, RecursionError):
        return {}


def _lines_of_toml(text: str) -> dict[str, int]:
    """Those of its headers and of the keys that begin a line. Python's reader keeps no places."""

    def dotted(keys: str) -> str:
        return ".".join(key.strip(" \t\"'") for key in keys.split("."))

    lines: dict[str, int] = {}
    counts: dict[str, int] = {}
    table = ""
    for number, line in enumerate(text.split("\n"), 1):
        if header := _TOML_HEADER.match(line):
            table = dotted(header[2])
            if header[1] == "[[":
                counts[table] = counts.get(table, -1) + 1
                table += f"[{counts[table]}]"
            lines.setdefault(table, number)
        elif key := _TOML_KEY.match(line):
            lines.setdefault(f"{table}.{dotted(key[1])}".lstrip("."), number)
    return lines
