"""The operator's file of functions, which is how jobs reach a simulator without naming one."""

import hashlib
import json
import re
from dataclasses import dataclass, field
from pathlib import Path

import cloudpickle

from rarecast_service.settings import CannotServe
from rarecast_spec.errors import InvalidJob
from rarecast_workers.model import Functions
from rarecast_workers.model.user_functions import functions_in


@dataclass(frozen=True)
class FunctionsFile:
    """What `--functions` declared when the service started. With no such file it is empty."""

    functions: Functions = field(default_factory=dict)
    digest: bytes = b""
    """That of the file's text."""

    @classmethod
    def load(cls, path: Path | None) -> "FunctionsFile":
        """Raises `CannotServe` for a fault that would otherwise fail each job."""
        if path is None:
            return cls()
        try:
            functions = functions_in(path)
        except InvalidJob as error:
            raise CannotServe(str(error)) from error
        for name, function in functions.items():
            _require_that_it_can_travel(name, function)
        return cls(functions, hashlib.sha256(path.expanduser().read_bytes()).digest())

    def narrowed_to(self, job: str) -> "FunctionsFile":
        """Only the functions that a job mentions, so that no other job depends on them."""
        mentioned = mentioned_in(job, self.functions)
        return FunctionsFile(mentioned, self.digest) if mentioned else FunctionsFile()


def mentioned_in(job: str, functions: Functions) -> Functions:
    """Those whose names are in a job's JSON, which may be too long to be worth parsing."""
    return {name: function for name, function in functions.items() if _is_named(name, job)}


def _is_named(name: str, job: str) -> bool:
    spellings = "|".join(map(re.escape, {name, json.dumps(name)[1:-1]}))
    # A name may follow a line's end or a space beyond ASCII, which JSON writes as escapes.
    return bool(re.search(rf"((?<!\w)|\\[a-z]|\\u\w{{4}})({spellings})(?!\w)", job))


def _require_that_it_can_travel(name: str, function: object) -> None:
    try:
        cloudpickle.dumps(function)
    except Exception as error:
        raise CannotServe(
            f"functions.{name}: cannot be sent to workers ({type(error).__name__}: {error}); "
            "open files, locks and connections inside a function, and not beside it"
        ) from error
