"""Pictures. matplotlib loads on first use, and never through pyplot, which holds global state."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from rarecast._text import FilePath
from rarecast_spec.errors import InvalidJob

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KINDS = (".png", ".svg", ".pdf")


def check_path(path: FilePath) -> None:
    """Before the work, so that none is lost to a slip in the name."""
    if Path(path).suffix.lower() not in _KINDS:
        raise InvalidJob.at("plot", f"must end in {', '.join(_KINDS)}")
    if not Path(path).parent.is_dir():
        raise InvalidJob.at("plot", f"there is no folder {Path(path).parent}; make it first")


def save(figure: Figure, path: FilePath) -> None:
    try:
        figure.savefig(Path(path), dpi=130)
    except OSError as error:
        raise InvalidJob.at("plot", f"cannot be written: {error.strerror}") from None
