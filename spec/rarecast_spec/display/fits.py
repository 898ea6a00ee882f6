"""Fits as lines and tables of text, which the terminal and the notebook only lay out."""

import sys
from collections.abc import Sequence
from typing import Any

from rarecast_spec.display import text
from rarecast_spec.display.digits import counted, one_line, span, to_its_error, with_its_error
from rarecast_spec.display.tables import Column, Table, table
from rarecast_spec.display.wording import Row, page_of
from rarecast_spec.results.fits import Fit, Fits, ReturnLevel
from rarecast_spec.results.result import ResultWarning

# A notebook and `print` show the recommended fit and this many of the best.
_FEW = 5
_REMARKS = {
    "tail_too_light": "tail too light",
    "tail_too_heavy": "tail too heavy",
    "negative_values": "goes below 0",
    "poor_fit": "poor fit",
}


def heading(fits: Fits) -> str:
    source = f" of {one_line(fits.column)}" if fits.column else ""
    counts = {"missing and skipped": fits.skipped, "censored": fits.censored, "zero": fits.zeros}
    parts = [f"{count:,} {kind}" for kind, count in counts.items() if count]
    return ", ".join([counted(fits.n, "value") + source, *parts])


def ranking(fits: Fits, most: int | None = None) -> Table:
    shown = [
        fit for n, fit in enumerate(fits.fits) if not most or n < most or fit == fits.recommended
    ]
    heads = ("AIC", "BIC", "KS", "AD", "AD's p")
    columns = [Column("family", is_text=True), *map(Column, heads), Column("remarks", is_text=True)]
    rows = [_row(fit, is_recommended=fit == fits.recommended) for fit in shown]
    some = f" ({len(shown)} of {len(fits.fits)})" if len(shown) < len(fits.fits) else ""
    return table(f"Fits, by AIC{some}", columns, rows)


def _row(fit: Fit, is_recommended: bool) -> list[str]:
    distance, squares = fit.tests["kolmogorov_smirnov"], fit.tests["anderson_darling"]
    remarks = [
        *["recommended"] * is_recommended,
        *([] if fit.ceiling is None else [f"ends at {fit.ceiling:.4g}"]),
        *(_REMARKS[warning.code] for warning in fit.warnings if warning.code in _REMARKS),
    ]
    return [
        fit.family,
        f"{fit.aic:.1f}",
        f"{fit.bic:.1f}",
        f"{distance.statistic:.3f}",
        f"{squares.statistic:.4g}",
        "" if squares.p_value is None else f"{squares.p_value:.2g}",
        ", ".join(remarks),
    ]


def return_levels(fit: Fit) -> list[Table]:
    """A table, if there are any."""
    columns = [Column("years"), Column("level"), Column("95% interval")]
    rows = list(map(_level, fit.return_levels))
    whose = f", with the intervals of {fit.stands_in_for}" if fit.stands_in_for else ""
    return [table(f"Return levels by {fit.family}{whose}", columns, rows)] if rows else []


def _level(level: ReturnLevel) -> list[str]:
    # The lower half is the shorter, and so needs the more digits.
    error = (level.estimate - level.interval[0]) / 2
    return [f"{level.at:,.10g}", to_its_error(level.estimate, error), span(level.interval, error)]


def parameters(fit: Fit) -> str:
    """The fitted parameters, each with its standard error."""
    return _parameters(fit.distribution, fit.std_errors, "")


def _parameters(entry: dict[str, Any], errors: dict[str, float | None], place: str) -> str:
    """Those of the part of a mixture whose names in `errors` begin with `place`."""

    def figure(name: str, value: float, key: str) -> str:
        error = errors[place + key]
        return f"{name} {with_its_error(value, error) if error else to_its_error(value, 0)}"

    if entry["type"] != "mixture":
        return ", ".join(
            figure(name, entry[name], name) for name in entry if place + name in errors
        )
    first, second = entry["components"]
    of_second = _parameters(second, errors, f"{place}components[1].")
    if first == 0:
        return f"{figure('zeros', entry['weights'][0], 'weights')}; {of_second}"
    of_first = _parameters(first, errors, f"{place}components[0].")
    weight = figure("weight", entry["weights"][1], "weights")
    return f"body: {first['type']}, {of_first}; tail: {weight}, {of_second}"


def as_yaml(value: Any) -> str:
    """The value as YAML on one line, to paste into a job."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {as_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_yaml, value))}]"
    if isinstance(value, str):
        return value if value.isidentifier() else f'"{value}"'
    return "null" if value is None else f"{value:.10g}"


def fits_as_text(fits: Fits) -> str:
    return _as_text(*_of_fits(fits), fits.warnings)


def fit_as_text(fit: Fit) -> str:
    return _as_text(_summary(fit, "family"), return_levels(fit), fit.warnings)


def fits_as_html(fits: Fits) -> str:
    summary, tables = _of_fits(fits)
    return page_of([*summary, *_warnings(fits.warnings)], tables)


def fit_as_html(fit: Fit) -> str:
    return page_of([*_summary(fit, "family"), *_warnings(fit.warnings)], return_levels(fit))


def _of_fits(fits: Fits) -> tuple[list[Row], list[Table]]:
    """The data and the recommended fit, and then its return levels and the best few."""
    best = fits.recommended
    summary = [("data", heading(fits)), *(_summary(best, "recommended") if best else ())]
    if not fits.fits:
        summary += [(f"no {unfit.type}", unfit.reason) for unfit in fits.unfit]
        return summary, []
    return summary, [*(return_levels(best) if best else ()), ranking(fits, _FEW)]


def _as_text(summary: list[Row], tables: list[Table], warnings: list[ResultWarning]) -> str:
    # Not wrapped, so that the line to paste stays one line.
    rows = text.summary_lines(summary, width=sys.maxsize)
    doubts = (text.warning_lines(warning, text.WIDTH) for warning in warnings)
    return text.joined(text.paragraphs(rows, *map(text.table_lines, tables), *doubts))


def _summary(fit: Fit, title: str) -> list[Row]:
    to_paste = as_yaml(fit.distribution)
    has_errors = any(fit.std_errors.values())
    return [
        (title, fit.family),
        ("parameters", parameters(fit)),
        *[("+/-", "one standard error")] * has_errors,
        ("to paste", to_paste),
    ]


def _warnings(warnings: Sequence[ResultWarning]) -> list[Row]:
    return [(f"warning: {warning.code}", warning.message) for warning in warnings]
