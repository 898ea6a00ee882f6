"""The JSON Schema of a job, in the form that helps most in an editor."""

from typing import Any

from rarecast_spec.job.job import SCHEMA_KEY, Job
from rarecast_spec.job.methods import METHODS

Schema = dict[str, Any]


def job_schema() -> Schema:
    schema = Job.model_json_schema()
    fields = schema["properties"]
    fields["method"]["anyOf"] = [
        choice | {"enum": list(METHODS.by_type)} if choice == {"type": "string"} else choice
        for choice in fields["method"]["anyOf"]
    ]
    fields[SCHEMA_KEY] = {"type": "string", "description": "Where an editor finds this schema."}
    for part in (schema, *schema["$defs"].values()):
        for field in part.get("properties", {}).values():
            _merge_choices(field)
            # An editor shows `description` with its backticks, and this without.
            field["markdownDescription"] = _as_markdown(field.get("description", ""))
    return {SCHEMA_KEY: "https://json-schema.org/draft/2020-12/schema", **schema}


def _merge_choices(field: Schema) -> None:
    """Makes a choice of plain types one list of types. An editor repeats its help for each choice.

    What limits one type, as `items` does a list, says nothing of the others, and so may stay.
    """
    choices = field.get("anyOf", [])
    limited = [choice for choice in choices if choice.keys() != {"type"}]
    if not choices or len(limited) > 1:
        return
    if any("type" not in choice or {"enum", "const"} & choice.keys() for choice in limited):
        return
    kinds = [choice["type"] for choice in choices]
    types = [name for kind in kinds for name in ([kind] if isinstance(kind, str) else kind)]
    del field["anyOf"]
    field.update(*limited, type=list(dict.fromkeys(types)))


def _as_markdown(description: str) -> str:
    """Outside backticks, `*` is a product and not emphasis."""
    parts = description.split("`")
    parts[::2] = [part.replace("*", r"\*") for part in parts[::2]]
    return "`".join(parts)
