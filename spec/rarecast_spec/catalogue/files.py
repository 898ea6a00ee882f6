"""The keys by which an entry names a data file, for the JSON Schema.

A client replaces them with the file's data, so they are fields of no spec.
"""

from typing import Any


def _text(description: str) -> dict[str, Any]:
    return {"type": "string", "description": description}


def _keys_of_a_file(data: str) -> dict[str, Any]:
    return {
        "file": _text(
            f"The path of a CSV or xlsx file, from the job's own folder, in place of `{data}`. "
            "The command line or Python reads it; a server never does."
        ),
        "sheet": _text("The name of the sheet to read, if the workbook in `file` has several."),
        "decimal": {
            "enum": [".", ","],
            "description": "The decimal mark of `file`, if a number such as 1,234 is ambiguous.",
        },
        "delimiter": _text(
            "What separates the cells of `file`, if that is ambiguous: a character, `tab`, `space` "
            "or `none`."
        ),
        "encoding": _text("The encoding of `file`, such as `cp1250`, if its names come out wrong."),
    }


def _allow_a_file(schema: dict[str, Any], data: str) -> None:
    """Lets an entry's schema take a `file` in place of its field `data`."""
    schema["properties"] |= _keys_of_a_file(data)
    schema["required"].remove(data)
    schema["oneOf"] = [{"required": [data]}, {"required": ["file"]}]


def allow_a_file_of_columns(schema: dict[str, Any]) -> None:
    _allow_a_file(schema, "columns")


def allow_a_file_of_values(schema: dict[str, Any]) -> None:
    _allow_a_file(schema, "values")
    schema["properties"]["column"] = {
        "type": ["string", "integer"],
        "description": "Which of the columns of `file` to read: a name, or a place from 1.",
    }
