"""Fits laws to a user's data."""

from __future__ import annotations

import numbers
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

from rarecast._local import client_of
from rarecast_spec.data import Layout, Observations, read_observations
from rarecast_spec.data.text import FilePath
from rarecast_spec.display.plots import check_path
from rarecast_spec.errors import InvalidJob
from rarecast_spec.results.fit_settings import FitRequest
from rarecast_spec.results.fits import Fits, give_painter
from rarecast_spec.results.result import ResultWarning

if TYPE_CHECKING:
    from rarecast._local import Cluster

ByRow = str | int | Iterable[float | None]
"""A column of the data, by its name or its place from 1, or else an item for each value."""


def fit(
    data: Iterable[Any] | FilePath,
    *,
    column: str | int | None = None,
    families: Sequence[str] | None = None,
    method: Literal["likelihood", "moments"] = "likelihood",
    deductible: float | ByRow | None = None,
    limit: float | ByRow | None = None,
    censored: ByRow | None = None,
    observed: ByRow | None = None,
    upper: ByRow | None = None,
    negate: bool = False,
    threshold: float | None = None,
    return_periods: Iterable[float] | float | None = None,
    per_year: float = 1,
    bootstrap: int | None = None,
    seed: int = 0,
    plot: FilePath | None = None,
    cluster: Cluster = None,
    sheet: str | None = None,
    decimal: Literal[".", ","] | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> Fits:
    """Fits the job format's distributions to some numbers, or to a column of a file or a frame.

    A value below its `deductible` would not have been recorded. It is only a lower bound from its
    `limit` on, where `censored` is 1, or where `observed` is 0. It may lie anywhere up to `upper`.
    Each of those is a column's name or a sequence, and the first two may be one number.

    `negate` fits minus the values. `threshold` splices on a generalised Pareto tail.
    `return_periods` are in years, each of which holds `per_year` values. `bootstrap` is the number
    of resamples behind every p-value, and runs on `cluster`. `plot` names a picture to write.

    Raises `InvalidJob` for data or settings that cannot be used.
    """
    cuts = {"deductible": deductible, "limit": limit}
    for_all = {name: cut for name, cut in cuts.items() if _is_one_number(cut)}
    given = cuts | {"censored": censored, "observed": observed, "upper": upper}
    by_row = {
        name: each for name, each in given.items() if each is not None and name not in for_all
    }
    settings = FitRequest.read(
        {
            "values": [],
            "families": [families] if isinstance(families, str) else families,
            "method": method,
            "negate": negate,
            "threshold": threshold,
            "return_periods": [return_periods]
            if _is_one_number(return_periods)
            else return_periods,
            "per_year": per_year,
            "bootstrap": bootstrap,
            "seed": seed,
            **for_all,
        }
    )
    marks = {"decimal": decimal, "delimiter": delimiter, "encoding": encoding}
    layout = Layout.read({"column": column, "sheet": sheet, **marks})
    if plot is not None:
        check_path(plot)
    fits = _fits_of(read_observations(data, layout, by_row), settings, cluster)
    if plot is not None:
        fits.plot(plot)
    return fits


def _is_one_number(given: object) -> bool:
    """Text such as `1e6` or `2*10^5` is one too, and no column's name."""
    if isinstance(given, str):
        return bool(re.fullmatch(r"[-+(]*\.?\d[-+*/^().\deE_ ]*", given))
    return isinstance(given, numbers.Number)


def _fits_of(read: Observations, settings: FitRequest, cluster: Cluster) -> Fits:
    from rarecast_workers import fitting

    sample = replace(fitting.Sample.of(settings), values=read.values, **read.by_row)
    try:
        if cluster is None:
            fits = fitting.fit(sample, settings)
        else:
            with client_of(cluster) as client:
                fits = fitting.fit(sample, settings, fitting.on_cluster(client))
    except InvalidJob as error:
        raise InvalidJob(map(read.by_its_row, error.errors)) from None
    notes = [ResultWarning(code="assumed_format", message=read.note)] if read.note else []
    fits = fits.model_copy(update={"column": read.name, "warnings": [*notes, *fits.warnings]})
    give_painter(fits, fitting.Painter(sample, settings, read.name))
    return fits
