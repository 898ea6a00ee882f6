"""`--set method.keep=0.6`: changes one field of a job."""

from typing import Any

from rarecast._files import read_yaml
from rarecast_spec import limits
from rarecast_spec.errors import InvalidJob, excerpt


def overridden(job: Any, setting: str) -> Any:
    """A copy, since YAML aliases let two entries share one mapping."""
    field, equals, text = setting.partition("=")
    path = field.strip().replace("[", ".").replace("]", "").split(".")
    if not (equals and all(path) and len(path) <= limits.NESTING):
        raise InvalidJob.at("--set", f"write FIELD=VALUE, as in seed=2, not {excerpt(setting)}")
    try:
        return _with(job, path, read_yaml(text))
    except InvalidJob as error:
        raise error.under(f"--set {field}") from None


def _with(parent: Any, path: list[str], value: Any) -> Any:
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
    changed = dict(parent or {})
    changed[key] = _with(changed.get(key), rest, value)
    if changed[key] is None:
        del changed[key]
    return changed
