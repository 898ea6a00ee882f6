"""Reads a job from a JSON, YAML or TOML file, and the data files that a job names."""

import os
import re
import tomllib
import warnings
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

from rarecast_spec import commas, limits
from rarecast_spec.data import FileLayout, Layout, read_column, read_table
from rarecast_spec.data.flags import with_flags_as
from rarecast_spec.data.text import FilePath, decodings, read_bytes
from rarecast_spec.errors import InvalidJob, locate
from rarecast_spec.job import Job, read_job
from rarecast_spec.job.frames import columns_read
from rarecast_spec.job.overrides import overridden
from rarecast_spec.parsing.json_text import read_json
from rarecast_spec.parsing.lines import Format, errors_located
from rarecast_spec.parsing.yaml_text import read_yaml

# For each type of entry that may name a file, the field that its data fills.
_DATA_KEYS = {"empirical": "values", "table": "columns"}


AnyJob = Job | Mapping[str, Any] | FilePath
"""What the public functions take: a job, its plain data, or the path of its file."""


class _JobFile(NamedTuple):
    path: FilePath
    text: str
    format: Format
    data: Any

    @contextmanager
    def opened(self, seed: int | None = None, settings: Sequence[str] = ()) -> Iterator[Any]:
        with self.errors_located(seed, settings):
            data = reduce(overridden, settings, self.data)
            yield _seeded(with_data(data, Path(self.path).parent), seed)

    def errors_located(
        self, seed: int | None, settings: Sequence[str] = ()
    ) -> AbstractContextManager[None]:
        changed = [setting.partition("=")[0].strip() for setting in settings]
        changed += [] if seed is None else ["seed"]
        return errors_located(self.text, self.format, str(self.path), changed)


# Some faults show only when a loaded job is run, and should still name their lines. This is kept
# beside the jobs, since two that say the same must be equal wherever they came from.
_files_by_job: dict[int, _JobFile] = {}


def load_job(path: FilePath) -> Job:
    """Reads and validates a `.json`, `.toml` or YAML file. Raises `InvalidJob`."""
    file = _read_file(path)
    with file.opened() as data:
        job = read_job(data)
    _files_by_job[id(job)] = file._replace(data=None)
    weakref.finalize(job, _files_by_job.pop, id(job))
    return job


@contextmanager
def opened(job: AnyJob, seed: int | None = None, settings: Sequence[str] = ()) -> Iterator[Any]:
    """A job's data, not yet validated, with these changes made and its data files read.

    If it is from a file, any refusal inside names its line. The path `-` is standard input.
    """
    if isinstance(job, str | os.PathLike):
        with _read_file(job).opened(seed, settings) as data:
            yield data
        return
    file = _files_by_job.get(id(job))
    with file.errors_located(seed) if file else nullcontext():
        yield _seeded(with_data(job), seed)


def _seeded(job: Any, seed: int | None) -> Any:
    if seed is None or not isinstance(job, Job | Mapping):
        return job
    return {**(job.as_data() if isinstance(job, Job) else job), "seed": seed}


def _read_file(path: FilePath) -> _JobFile:
    if "\n" in str(path):
        raise InvalidJob.at("job", "is text, and not a path; save it in a file, or give a dict")
    try:
        text = next(decodings(read_bytes(path, limits.JOB_BYTES)))
        if not text.strip():
            raise InvalidJob.at("", "is empty; a job needs `model` and `estimate`")
        return _JobFile(path, text, *_read_text(text, Path(path).suffix.lower()))
    except RecursionError:
        raise InvalidJob.at(str(path), f"nests more than {limits.NESTING} deep") from None
    except InvalidJob as error:
        # A fault of one field keeps that name, and its file stands beside its line.
        refusal = error if error.errors[0].field else error.under(str(path))
        locate(refusal, {}, str(path))
        raise refusal from None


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
                else read_table(where, layout, columns_read(job, field.rpartition(".")[2]))
            )
        except InvalidJob as error:
            raise InvalidJob.at("file", with_flags_as(_field, str(error))) from None
    except InvalidJob as error:
        raise error.under(field) from None
    if data.note:
        warnings.warn(f"{path}: {with_flags_as(_field, data.note)}", stacklevel=1)
    return entry | {key: data.values}


def _field(name: str, mark: str | None) -> str:
    return f'`{name}: "{mark}"`' if mark else f"`{name}`"


def _read_text(text: str, suffix: str) -> tuple[Format, Any]:
    if suffix == ".toml":
        return "toml", _read_toml(text)
    try:
        return "json", read_json(text)
    except InvalidJob:
        if suffix == ".json":
            raise
        return "yaml", read_yaml(text)


def _read_toml(text: str) -> Any:
    commas.refuse_misread_lists(text)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else ""
        number = commas.with_a_padded_group(line)
        remedy = f"; {commas.complaint_about(number)}" if number else ""
        raise InvalidJob.at("", f"not valid TOML: {error}{remedy}") from None
