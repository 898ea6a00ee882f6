"""A figure that needs no pyplot, whose state is global."""

import io
import os
import warnings
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from rarecast_spec.errors import InvalidJob
from rarecast_spec.plots import check_path


class Picture(Figure):
    def __init__(self, width: float, height: float, title: str | None = None) -> None:
        super().__init__(figsize=(width, height), dpi=120, layout="constrained")
        if title:
            self.suptitle(label(title), parse_math=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        check_path(path)
        try:
            self._write(Path(path), Path(path).suffix[1:].lower())
        except OSError as error:
            raise InvalidJob.at("plot", f"cannot be written: {error.strerror}") from None

    def _repr_png_(self) -> bytes:
        return self.png()

    def png(self) -> bytes:
        self._write(data := io.BytesIO(), "png")
        return data.getvalue()

    def _write(self, target: Any, kind: str) -> None:
        # A name may hold letters that the font lacks, and a scale may have nothing to span.
        with warnings.catch_warnings(action="ignore"):
            self.savefig(target, format=kind)


def label(text: str) -> str:
    """A user's text, short enough to draw."""
    shown = "".join(c if c.isprintable() else " " for c in text)
    return shown if len(shown) <= 70 else f"{shown[:67]}..."
