"""Reads a job from a JSON, YAML or TOML file, and the data files that a job names."""

import re
import tomllib
import unicodedata
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from rarecast_spec import limits
from rarecast_spec.data import FileLayout, Layout, read_column, read_table
from rarecast_spec.data.text import FilePath, decodings, read_bytes
from rarecast_spec.errors import InvalidJob
from rarecast_spec.job import Job, read_job
from rarecast_spec.parsing.json_text import read_json
from rarecast_spec.parsing.yaml_text import read_yaml

# For each type of entry that may name a file, the field that its data fills.
_DATA_KEYS = {"empirical": "values", "table": "columns"}


def load_job(path: FilePath) -> Job:
    """Reads and validates a `.json`, `.toml` or YAML file. Raises `InvalidJob`."""
    return read_job(with_data(read_file(path), Path(path).parent))


def read_file(path: FilePath) -> Any:
    """The file's data, not yet validated. `-` is standard input."""
    try:
        text = next(decodings(read_bytes(path, limits.JOB_BYTES)))
        if not text.strip():
            raise InvalidJob.at("", "is empty; a job needs `model` and `estimate`")
        return _READERS.get(Path(path).suffix.lower(), _read_json_or_yaml)(text)
    except RecursionError:
        raise InvalidJob.at(str(path), f"nests more than {limits.NESTING} deep") from None
    except InvalidJob as error:
        raise error.under(str(path)) from None


def with_data(job: Any, folder: Path = Path()) -> Any:
    """The job, with the data of each `table` and each `empirical` law that names a `file`."""
    # By identity, since YAML aliases can repeat one mapping billions of times.
    known: dict[int, Any] = {}

    def filled(value: Any, field: str, depth: int) -> Any:
        if not isinstance(value, Mapping | list) or depth > limits.NESTING:
            return value
        if id(value) not in known:
            # Stands in while the value is filled, in case it holds itself.
            known[id(value)] = value
            known[id(value)] = filled_copy(value, field, depth + 1)
        return known[id(value)]

    def filled_copy(value: Mapping[str, Any] | list[Any], field: str, depth: int) -> Any:
        if isinstance(value, list):
            if not any(isinstance(item, Mapping) for item in value):
                return value
            return [filled(item, f"{field}[{n}]", depth) for n, item in enumerate(value)]
        copy = {
            key: filled(item, f"{field}.{key}".lstrip("."), depth) for key, item in value.items()
        }
        names_a_file = "file" in copy and str(copy.get("type")) in _DATA_KEYS
        return _with_file_read(copy, field, folder, job) if names_a_file else copy

    return filled(job, "", 0)


def _with_file_read(entry: dict[str, Any], field: str, folder: Path, job: Any) -> dict[str, Any]:
    """The entry, with its data in place of its `file` and the fields that say how to read it."""
    is_table = entry["type"] == "table"
    key, kind = _DATA_KEYS[entry["type"]], FileLayout if is_table else Layout
    try:
        path = entry.pop("file")
        if key in entry or not isinstance(path, str | Path):
            raise InvalidJob.at("file", f"must be a path, and stands in place of `{key}`")
        layout = kind.read({name: entry.pop(name) for name in kind.model_fields if name in entry})
        where = folder / Path(path).expanduser()
        try:
            data = (
                read_column(where, layout)
                if isinstance(layout, Layout)
                else read_table(where, layout, _columns_read(job, field.rpartition(".")[2]))
            )
        except InvalidJob as error:
            raise InvalidJob.at("file", _with_fields_for_flags(str(error))) from None
    except InvalidJob as error:
        raise error.under(field) from None
    if data.note:
        warnings.warn(f"{path}: {_with_fields_for_flags(data.note)}", stacklevel=1)
    return entry | {key: data.values}


def _with_fields_for_flags(message: str) -> str:
    """The reader names the flags of `rarecast fit`, which in a job are fields."""
    message = re.sub(r"--(decimal|delimiter) ([.,])", r'`\1: "\2"`', message)
    return re.sub(r"(?<= )--(?=[a-z])(\w+)", r"`\1`", message)


def _columns_read(job: Any, table: str) -> set[str]:
    """The columns of a table that the job's formulas name, as `book.pd` names pd."""
    dotted = re.compile(rf"(?<![\w.]){re.escape(table)}\s*\.\s*([^\W\d]\w*)")
    texts: set[str] = set()
    waiting = [value for key, value in job.items() if key != "name"]
    seen = set()
    while waiting:
        value = waiting.pop()
        if isinstance(value, str):
            texts.add(value)
        elif isinstance(value, Mapping | list) and id(value) not in seen:
            seen.add(id(value))
            if isinstance(value, list):
                waiting += value
            elif str(value.get("type")) != "table":
                waiting += (item for key, item in value.items() if key != "file")
    names = {name for text in texts for name in dotted.findall(text)}
    return {unicodedata.normalize("NFKC", name) for name in names}


def _read_toml(text: str) -> Any:
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise InvalidJob.at("", f"not valid TOML: {error}") from None


def _read_json_or_yaml(text: str) -> Any:
    try:
        return read_json(text)
    except InvalidJob:
        return read_yaml(text)


_READERS: dict[str, Callable[[str], Any]] = {".json": read_json, ".toml": _read_toml}
