"""`--set method.keep=0.6`: changes one field of a job."""

from typing import Any

from rarecast_spec import limits
from rarecast_spec.errors import InvalidJob, excerpt, suggest
from rarecast_spec.job.job import Job
from rarecast_spec.parsing.yaml_text import read_yaml


def overridden(job: Any, setting: str) -> Any:
    """A copy of the job with one `FIELD=VALUE` applied, the value read as YAML."""
    field, equals, text = setting.partition("=")
    try:
        if not equals:
            raise InvalidJob.at("", "write FIELD=VALUE, as in seed=2")
        return changed(job, field, read_yaml(text))
    except InvalidJob as error:
        # Without any line, which would be that of the value alone.
        raise InvalidJob(error.errors).under(f"--set {field[:60]}") from None


def changed(job: Any, field: str, value: Any) -> Any:
    """A copy of the job with a field set, or removed if `value` is None.

    It is never changed in place, since YAML aliases let two entries share one mapping.
    """
    path = field.strip().replace("[", ".").replace("]", "").split(".")
    if not (all(path) and len(path) <= limits.NESTING):
        raise InvalidJob.at("", f"name a field, such as method.keep, not {excerpt(field)}")
    return _with(job, path, value)


def require_to_be_swept(job: Job, field: str) -> None:
    """Refuses to sweep a new constant, which nothing would read. Its curve would be flat."""
    parent, _, name = field.strip().partition(".")
    if parent == "model" and name.isidentifier() and name not in job.model:
        raise InvalidJob.at(field, f"the model has no {excerpt(name)}; {suggest(name, job.model)}")


def _with(parent: Any, path: list[str], value: Any) -> Any:
    """A copy of `parent` with `value` at `path`. A bare name stands for `{type: name}`."""
    if not path:
        return value
    key, *rest = path
    if isinstance(parent, list):
        if not (key.isdecimal() and int(key) < len(parent)):
            raise InvalidJob.at(
                "", f"the list has items 0 to {len(parent) - 1}, not {excerpt(key)}"
            )
        place = int(key)
        return [*parent[:place], _with(parent[place], rest, value), *parent[place + 1 :]]
    if isinstance(parent, str):
        parent = {"type": parent}
    if not isinstance(parent, dict | None):
        raise InvalidJob.at("", f"{excerpt(parent)} has no field {excerpt(key)}; replace it whole")
    copy = dict(parent or {})
    copy[key] = _with(copy.get(key), rest, value)
    if copy[key] is None:
        del copy[key]
    return copy
