"""The functions that a job's formulas may call: the caller's, and those of installed packages."""

import os
import runpy
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from pathlib import Path

import cloudpickle

from rarecast_spec.errors import InvalidJob, RarecastError, excerpt
from rarecast_spec.simulators import PointFunction
from rarecast_workers.formulas import Functions

FUNCTIONS_GROUP = "rarecast.functions"
# No module has this name, so what a file of functions defines is pickled by value.
_NAME_OF_A_FILE = "__rarecast_functions__"
_EXAMPLE = 'FUNCTIONS = {"beam": rarecast.Simulator(solve, seconds=40)}'


@cache
def installed_functions() -> Functions:
    """The functions that installed packages offer, by the name of each entry point."""
    by_name = {}
    for entry in metadata.entry_points(group=FUNCTIONS_GROUP):
        try:
            by_name[entry.name] = entry.load()
        except Exception as error:
            raise RarecastError(
                f"the `{FUNCTIONS_GROUP}` entry point `{entry.name} = {entry.value}` cannot be "
                f"loaded ({type(error).__name__}: {error}); mend or uninstall its package"
            ) from error
    return by_name


def with_installed(functions: Functions | None) -> Functions:
    """These and the installed ones. Raises `InvalidJob` for any that is no function."""
    return _checked({**installed_functions(), **(functions or {})})


def functions_in(path: str | os.PathLike[str]) -> Functions:
    """Runs a Python file, and gives its `FUNCTIONS`. Raises `InvalidJob`.

    It may import the files beside it. Workers need none of them, since they travel by value.
    """
    file = Path(path).expanduser().absolute()
    if not file.is_file():
        raise InvalidJob.at("functions", f"there is no file {path}; name a Python file")
    try:
        with _importing_from(file.parent):
            defined = runpy.run_path(str(file), run_name=_NAME_OF_A_FILE)
    except (Exception, SystemExit) as error:
        raise InvalidJob.at(
            "functions", f"{path}{_line_of(error, file)} raised {type(error).__name__}: {error}"
        ) from error
    functions = defined.get("FUNCTIONS")
    if not isinstance(functions, Mapping):
        raise InvalidJob.at("functions", f"{path} must define a dict, as in {_EXAMPLE}")
    return _checked(dict(functions))


def _checked(functions: Functions) -> Functions:
    for name, function in functions.items():
        if not isinstance(name, str):
            raise InvalidJob.at("functions", f"each key must be a name, not {excerpt(name)}")
        if not (callable(function) or isinstance(function, PointFunction)):
            raise InvalidJob.at(
                f"functions.{name}", "must be a function of NumPy arrays, or a `Simulator`"
            )
    return functions


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """A context that imports as a script in the folder would, and marks what it finds there."""
    earlier = set(sys.modules)
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        # It stays, for imports inside functions, but last, where it hides none of Rarecast's own.
        sys.path.remove(str(folder))
        if str(folder) not in sys.path:
            sys.path.append(str(folder))
    for name in sys.modules.keys() - earlier:
        source = getattr(sys.modules[name], "__file__", None)
        places = (folder / f"{name}.py", folder / name / "__init__.py")
        if source and Path(source) in places:
            cloudpickle.register_pickle_by_value(sys.modules[name])


def _line_of(error: BaseException, file: Path) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(file)]
    return f", line {lines[-1]}," if lines else ""
