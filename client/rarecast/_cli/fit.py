"""`rarecast fit`."""

from typing import Annotated, Any, Literal

import typer

from rarecast import _fit
from rarecast._cli import display
from rarecast._cli.run import Plot, Scheduler, Workers, cluster_of
from rarecast_spec.display.digits import to_its_error
from rarecast_spec.errors import JobFailed
from rarecast_spec.results.fits import Fit, Fits


def _option(help: str, panel: str | None = None) -> Any:
    return typer.Option(help=help, rich_help_panel=panel)


_AMBIGUOUS = "For a file that is ambiguous"


def fit(
    path: Annotated[str, typer.Argument(metavar="FILE", help="CSV, TSV, text or xlsx, or -.")],
    column: Annotated[str | None, _option("A name, or a place from 1.")] = None,
    family: Annotated[list[str] | None, _option("Fit only this one; may be repeated.")] = None,
    method: Literal["likelihood", "moments"] = "likelihood",
    deductible: Annotated[float | None, _option("Smaller values were never recorded.")] = None,
    limit: Annotated[float | None, _option("Values from here on were cut off.")] = None,
    threshold: Annotated[float | None, _option("Splice on a generalised Pareto tail.")] = None,
    bootstrap: Annotated[int | None, _option("Resamples behind each p-value; 0 for none.")] = None,
    seed: int = 0,
    plot: Plot = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print every figure.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    sheet: Annotated[str | None, _option("A workbook's sheet.", _AMBIGUOUS)] = None,
    decimal: Annotated[Literal[".", ","] | None, _option("The decimal mark.", _AMBIGUOUS)] = None,
    delimiter: Annotated[
        str | None, _option("A character, tab, space or none.", _AMBIGUOUS)
    ] = None,
    encoding: Annotated[str | None, _option("Such as cp1250.", _AMBIGUOUS)] = None,
) -> None:
    fits = _fit.fit(
        path,
        column=column,
        families=[name.strip() for names in family or () for name in names.split(",")] or None,
        method=method,
        deductible=deductible,
        limit=limit,
        threshold=threshold,
        bootstrap=bootstrap,
        seed=seed,
        plot=plot,
        cluster=cluster_of(workers, scheduler),
        sheet=sheet,
        decimal=decimal,
        delimiter=delimiter,
        encoding=encoding,
    )
    if as_json:
        print(fits.model_dump_json(indent=2, ensure_ascii=True))
    else:
        _print(fits)
    if not fits.fits:
        raise JobFailed("no family fits the data")


def _print(fits: Fits) -> None:
    out = display.out
    out.print(_heading(fits), style="bold")
    table = display.table_of("family", "AIC", "BIC", "KS", "AD", "AD's p", "tail")
    for fitted in fits.fits:
        table.add_row(*_row(fitted))
    out.print("", table, "")
    for reason in dict.fromkeys(unfit.reason for unfit in fits.unfit):
        names = ", ".join(unfit.type for unfit in fits.unfit if unfit.reason == reason)
        out.print(f"no {names}: {reason}", style="dim")
    if fits.tail:
        tail = fits.tail
        out.print(f"\nThe {tail.n:,} values above {tail.threshold:g}: {_parameters(tail.fit)}")
        out.print(f"\nSpliced:\n  {_as_yaml(tail.spliced)}", soft_wrap=True)
    if fits.fits and _name(fits.fits[0]) != "spliced":
        best = fits.fits[0]
        out.print(
            f"\nBest by AIC, with {_parameters(best)}:\n  {_as_yaml(best.distribution)}",
            soft_wrap=True,
        )
    display.print_warnings(fits.warnings)


def _heading(fits: Fits) -> str:
    source = f" of {display.printable(fits.column)}" if fits.column else ""
    parts = [f"{fits.n:,} values{source}"]
    if fits.skipped:
        parts.append(f"{fits.skipped:,} empty cells skipped")
    if fits.censored:
        parts.append(f"{fits.censored:,} at the limit")
    return ", ".join(parts)


def _row(fit: Fit) -> list[str]:
    kolmogorov_smirnov = fit.tests["kolmogorov_smirnov"]
    anderson_darling = fit.tests["anderson_darling"]
    is_light = any(warning.code == "tail_too_light" for warning in fit.warnings)
    return [
        _name(fit),
        f"{fit.aic:.1f}",
        f"{fit.bic:.1f}",
        f"{kolmogorov_smirnov.statistic:.3f}",
        f"{anderson_darling.statistic:.4g}",
        "" if anderson_darling.p_value is None else f"{anderson_darling.p_value:.2g}",
        "too light" if is_light else "",
    ]


def _name(fit: Fit) -> str:
    return "spliced" if fit.distribution["type"] == "mixture" else fit.distribution["type"]


def _parameters(fit: Fit) -> str:
    """The fitted parameters, each with its standard error."""
    return ", ".join(
        f"{name} {to_its_error(fit.distribution[name], error or 0)}"
        + (f" +/- {error:.2g}" if error else "")
        for name, error in fit.std_errors.items()
    )


def _as_yaml(value: Any) -> str:
    """The value as YAML on one line, to paste into a job."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_as_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_as_yaml, value))}]"
    if value is None:
        return "null"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
