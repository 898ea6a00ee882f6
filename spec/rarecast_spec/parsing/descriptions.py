"""The descriptions of a class's fields, from the docstrings that follow them in its source.

Pydantic's `use_attribute_docstrings` reads these as each class is made, which doubles the time to
import a job's classes. Only the JSON Schema needs them.
"""

import ast
import inspect
import sys
from functools import cache
from itertools import pairwise


def descriptions_of(spec: type) -> dict[str, str]:
    """By field. One that a class declares again with no docstring keeps that of its base."""
    descriptions: dict[str, str] = {}
    for base in reversed(spec.__mro__):
        if base.__module__.startswith("rarecast"):
            descriptions |= _docstrings_in(base.__module__).get(base.__name__, {})
    return descriptions


@cache
def _docstrings_in(module: str) -> dict[str, dict[str, str]]:
    """By class and then by field. A frozen build has no source, and so has none."""
    try:
        tree = ast.parse(inspect.getsource(sys.modules[module]))
    except OSError:
        return {}
    return {
        statement.name: _docstrings_of_fields(statement)
        for statement in tree.body
        if isinstance(statement, ast.ClassDef)
    }


def _docstrings_of_fields(definition: ast.ClassDef) -> dict[str, str]:
    docstrings = {}
    for pair in pairwise(definition.body):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(ast.Constant(str(text))):
                docstrings[name] = " ".join(text.split())
    return docstrings
