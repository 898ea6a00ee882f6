"""Pictures, for Python, the command line and the page alike. matplotlib loads on first use."""

import os
from pathlib import Path

from rarecast_spec.errors import InvalidJob

_KINDS = (".png", ".svg", ".pdf")


def check_path(path: str | os.PathLike[str], field: str = "plot") -> None:
    """Refuses a path with a wrong ending or no way to write it, before work can be lost."""
    file = Path(path)
    if field == "plot" and file.suffix.lower() not in _KINDS:
        raise InvalidJob.at(field, f"must end in {', '.join(_KINDS)}")
    try:
        if not file.parent.is_dir():
            raise InvalidJob.at(field, f"there is no folder {file.parent}; make it first")
        if file.is_dir():
            raise InvalidJob.at(field, f"{file} is a folder; name a file in it")
        if not os.access(file if file.exists() else file.parent, os.W_OK):
            raise InvalidJob.at(field, "cannot be written: Permission denied")
    except OSError as error:
        raise InvalidJob.at(field, f"cannot be written: {error.strerror}") from None
