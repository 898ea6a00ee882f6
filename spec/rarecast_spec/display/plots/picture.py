"""A figure that needs no pyplot, whose state is global."""

import io
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from rarecast_spec.display.digits import one_line
from rarecast_spec.display.plots import check_path
from rarecast_spec.display.plots.units import keep_in_range
from rarecast_spec.errors import InvalidJob

# About as many characters as fit across a narrow picture.
_LONGEST_TITLE = 70


class Picture(Figure):
    """A figure, in inches, that shows itself in a notebook and can write itself to a file."""

    def __init__(self, width: float, height: float, title: str | None = None) -> None:
        super().__init__(figsize=(width, height), dpi=120, layout="constrained")
        if title:
            self.suptitle(one_line(title, _LONGEST_TITLE), weight="bold", parse_math=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        check_path(path)
        try:
            self._write(Path(path), Path(path).suffix[1:].lower())
        except OSError as error:
            raise InvalidJob.at("plot", f"cannot be written: {error.strerror}") from None

    def _repr_png_(self) -> bytes:
        return self.png()

    def png(self) -> bytes:
        data = io.BytesIO()
        self._write(data, "png")
        return data.getvalue()

    def _write(self, target: Any, kind: str) -> None:
        # A name may hold letters that the font lacks, and a scale may have nothing to span.
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            for axes in self.axes:
                for axis in (axes.xaxis, axes.yaxis):
                    keep_in_range(axis)
                    _thin_labels(axis)
            self.savefig(target, format=kind)


def _thin_labels(axis: Axis) -> None:
    """Shortens or drops the labels of ticks that by default would run into each other."""
    formatter = axis.get_major_formatter()
    if isinstance(formatter, ScalarFormatter):
        formatter.set_powerlimits((-3, 5))
    elif axis.get_scale() == "log" and axis.axis_name == "x":  # type: ignore[attr-defined]
        low, high = axis.get_view_interval()
        if high / 10 > low:
            axis.set_minor_formatter(NullFormatter())
