"""What is installed in this process: the numerics that decide digits, and operators' functions."""

import hashlib
from functools import cache
from importlib import metadata
from pathlib import Path

import numba
import numpy as np
import scipy

import rarecast_spec.version
import rarecast_workers
from rarecast_spec.errors import RarecastError
from rarecast_workers.model import Functions

FUNCTIONS_GROUP = "rarecast.functions"


@cache
def numerics() -> dict[str, str]:
    """Work from two processes may be merged only if these are equal."""
    digest = hashlib.sha256()
    for package in (rarecast_spec, rarecast_workers):
        for path in sorted(Path(package.__path__[0]).rglob("*.py")):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    own = f"{rarecast_spec.version.__version__}+{digest.hexdigest()[:12]}"
    return {"rarecast": own, **{each.__name__: each.__version__ for each in (np, scipy, numba)}}


@cache
def installed_functions() -> Functions:
    """By the name of each entry point."""
    found = {}
    for entry in metadata.entry_points(group=FUNCTIONS_GROUP):
        try:
            found[entry.name] = entry.load()
        except Exception as error:
            raise RarecastError(
                f"the `{FUNCTIONS_GROUP}` entry point `{entry.name} = {entry.value}` cannot be "
                f"loaded ({type(error).__name__}: {error}); mend or uninstall its package"
            ) from error
    return found


def with_installed(functions: Functions | None) -> Functions:
    return {**installed_functions(), **(functions or {})}
