"""A model's numbers by name, such as `load.sd`, `D.p[3]` or `copulas[0].correlation`."""

import re
from collections.abc import Iterable
from typing import Any

from rarecast_spec.job.job import Job, read_job

Path = tuple[str | int, ...]
"""The keys and places that lead from a job's data to one of its values."""

# A matrix in these fields is valid only if each item moves with its mirror image.
SYMMETRIC = ("covariance", "correlation")
_STEP = re.compile(r"\[(\d{1,9})\]|\.?([^.\[\]]+)")


def name_of(path: Path) -> str:
    """What a user calls it. A table's column is named as formulas name it."""
    steps = list(path[1:] if path[0] == "model" else path)
    if path[0] == "model" and steps[1:2] == ["columns"]:
        del steps[1]
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in steps)[1:]


def path_of(name: str, data: dict[str, Any]) -> Path | None:
    """Where a name would be in a job's data, or None if it is no name."""
    if _STEP.sub("", name) or not name:
        return None
    steps = [int(place) if place else key for place, key in _STEP.findall(name)]
    entry = data["model"].get(steps[0])
    if entry is None:
        return tuple(steps) if steps[0] == "copulas" else None
    is_a_column = isinstance(entry, dict) and entry["type"] == "table" and len(steps) > 1
    return ("model", steps[0], *(["columns"] if is_a_column else []), *steps[1:])


def value_at(data: Any, path: Path) -> Any:
    """What is there, or None."""
    for step in path:
        if isinstance(data, list) and isinstance(step, int):
            data = data[step] if step < len(data) else None
        else:
            data = data.get(step) if isinstance(data, dict) else None
    return data


def with_value(data: Any, path: Path, value: Any) -> Any:
    """A copy of plain data with the value there, which shares all that it does not change."""
    changed = _with_value(data, path, value)
    if len(path) > 2 and path[-3] in SYMMETRIC:
        return _with_value(changed, (*path[:-2], path[-1], path[-2]), value)
    return changed


def _with_value(data: Any, path: Path, value: Any) -> Any:
    if not path:
        return value
    copy = data.copy()
    copy[path[0]] = _with_value(data[path[0]], path[1:], value)
    return copy


def job_with(job: Job, changes: Iterable[tuple[Path, Any]]) -> Job:
    """The job as it would be if it had been written with these values. It is validated anew."""
    data = job.as_data()
    for path, value in changes:
        data = with_value(data, path, value)
    return read_job(data)
