"""The identity of a build's mathematics, with which checkpoints are stamped."""

import ast
import hashlib
import re
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from importlib.util import cache_from_source
from pathlib import Path
from typing import Any

import numba
import numpy as np
import scipy

import rarecast_spec.version
import rarecast_workers

_PACKAGES = tuple(Path(package.__path__[0]) for package in (rarecast_spec, rarecast_workers))

# What can decide neither a digit nor a checkpoint's contents. Every other module counts.
_EXCLUDED = (
    "rarecast_spec/data/",
    "rarecast_spec/display/",
    "rarecast_spec/examples.py",
    "rarecast_spec/results/fit_settings.py",
    "rarecast_spec/results/fits.py",
    "rarecast_spec/results/records.py",
    "rarecast_spec/version.py",
    # Not all of `backends/`: `on_dask` writes out the job, which `remote` compiles and runs with
    # one thread for BLAS.
    "rarecast_workers/execution/backends/apart.py",
    "rarecast_workers/execution/backends/attendance.py",
    "rarecast_workers/execution/backends/cluster.py",
    "rarecast_workers/execution/backends/executor.py",
    "rarecast_workers/execution/backends/installation.py",
    "rarecast_workers/execution/backends/sharing.py",
    "rarecast_workers/execution/backends/worker.py",
    "rarecast_workers/execution/supervision.py",
    "rarecast_workers/execution/warming/",
    "rarecast_workers/fitting/",
)

# Beside this module's bytecode, and like it named for the version of Python.
_MEMO = Path(cache_from_source(__file__)).with_suffix(".digest")

# The fields in which a statement holds other statements.
_BLOCKS = ("body", "orelse", "finalbody", "handlers", "cases")


@cache
def mathematics() -> dict[str, str]:
    """The versions of what decides a run's digits, with Rarecast's as a digest of its syntax.

    Comments, docstrings, layout and the version number leave it as it is. The first call reads the
    source, so a process that may outlive an upgrade should make that call as it starts.
    """
    sources = _sources(_PACKAGES)
    return {
        # A zipped or frozen build has no source to read.
        "rarecast": _remembered_digest(sources) if sources else rarecast_spec.version.__version__,
        # Its arithmetic changes too: from 3.12, `sum` compensates for rounding.
        "python": f"{sys.version_info.major}.{sys.version_info.minor}",
    } | {module.__name__: module.__version__ for module in (np, scipy, numba)}


def _sources(packages: Iterable[Path]) -> dict[str, bytes]:
    """The source of each module that counts, by its path from the package's name."""
    return {
        name: path.read_bytes()
        for package in packages
        for path in package.rglob("*.py")
        # An editor's lock file, such as `.#plan.py`, is no module.
        if not path.name.startswith(".")
        and not (name := path.relative_to(package.parent).as_posix()).startswith(_EXCLUDED)
    }


def _remembered_digest(sources: Mapping[str, bytes]) -> str:
    """The digest of the syntax trees. Parsing takes seconds, so it is kept on disk if it can be.

    This module is among the sources, so a change to its own rules also outdates the memo.
    """
    key = _digest(sources)
    with suppress(OSError, UnicodeError):
        if found := re.fullmatch(rf"{key} ([0-9a-f]+)\n", _MEMO.read_text("ascii")):
            return found[1]
    digest = _digest({name: _syntax(source) for name, source in sources.items()})
    with suppress(OSError):
        _MEMO.parent.mkdir(parents=True, exist_ok=True)
        _MEMO.write_text(f"{key} {digest}\n", "ascii")
    return digest


def _digest(contents: Mapping[str, bytes]) -> str:
    digest = hashlib.sha256()
    for name, content in sorted(contents.items()):
        digest.update(f"{name}\0{len(content)}\0".encode() + content)
    return digest.hexdigest()[:16]


def _syntax(source: bytes) -> bytes:
    """A module's syntax tree as text, without positions or statements that do nothing."""
    tree = ast.parse(source)
    _drop_idle_statements(tree)
    return ast.dump(tree).encode()


def _drop_idle_statements(node: ast.AST) -> None:
    for field in _BLOCKS:
        block: list[Any] = getattr(node, field, [])
        block[:] = (statement for statement in block if not _is_idle(statement))
        for statement in block:
            _drop_idle_statements(statement)


def _is_idle(statement: ast.AST) -> bool:
    """Whether it is a docstring of any kind, or the `pass` or `...` that stands in for one."""
    return isinstance(statement, ast.Pass) or (
        isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)
    )
