"""`rarecast fit`."""

import re
from typing import Annotated, Any, Literal

import typer

from rarecast import _fit
from rarecast._cli import display
from rarecast._cli.run import Plot, Scheduler, Workers, cluster_of
from rarecast_spec.display import fits as shown
from rarecast_spec.errors import InvalidJob, JobFailed
from rarecast_spec.results.fits import Fit, Fits


def _option(help: str, panel: str | None = None) -> Any:
    return typer.Option(help=help, rich_help_panel=panel)


_CUT = "For values that are censored or cut off"
_AMBIGUOUS = "For a file that is ambiguous"


def fit(
    path: Annotated[str, typer.Argument(metavar="FILE", help="CSV, TSV, text or xlsx, or -.")],
    column: Annotated[str | None, _option("A name, or a place from 1.")] = None,
    family: Annotated[list[str] | None, _option("Fit only this one; may be repeated.")] = None,
    method: Literal["likelihood", "moments"] = "likelihood",
    deductible: Annotated[
        str | None, _option("A number or a column: smaller values were never recorded.", _CUT)
    ] = None,
    limit: Annotated[
        str | None, _option("A number or a column: values from here on were cut off.", _CUT)
    ] = None,
    censored: Annotated[
        str | None, _option("A column with 1 where the value is only a lower bound.", _CUT)
    ] = None,
    observed: Annotated[
        str | None, _option("A column with 1 where the value is exact, and else 0.", _CUT)
    ] = None,
    upper: Annotated[str | None, _option("A column up to which the value may lie.", _CUT)] = None,
    negate: Annotated[bool, typer.Option("--negate", help="Fit minus the values.")] = False,
    threshold: Annotated[float | None, _option("Splice on a generalised Pareto tail.")] = None,
    return_periods: Annotated[list[str] | None, _option("In years, as in 10,100.")] = None,
    per_year: Annotated[float, _option("How many values a year holds.")] = 1,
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
        families=_items(family) or None,
        method=method,
        deductible=deductible,
        limit=limit,
        censored=censored,
        observed=observed,
        upper=upper,
        negate=negate,
        threshold=threshold,
        return_periods=_periods(return_periods),
        per_year=per_year,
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


def _periods(texts: list[str] | None) -> list[float] | None:
    items = _items(texts)
    # As in 1,000, where the comma was meant to group thousands.
    if any(re.match(r"0\d", item) for item in items):
        raise InvalidJob.at("return_periods", "a comma parts two periods; write 1000, not 1,000")
    try:
        return [float(item) for item in items] or None
    except ValueError:
        raise InvalidJob.at("return_periods", "must be numbers of years, as in 10,100") from None


def _items(texts: list[str] | None) -> list[str]:
    """What a flag was given, repeated or with commas between."""
    return [item.strip() for text in texts or () for item in text.split(",")]


def _print(fits: Fits) -> None:
    out = display.out
    out.print(shown.heading(fits), end="\n\n", style="bold")
    display.print_table(shown.ranking(fits))
    out.print()
    for reason in dict.fromkeys(unfit.reason for unfit in fits.unfit):
        names = ", ".join(unfit.type for unfit in fits.unfit if unfit.reason == reason)
        out.print(f"no {names}: {reason}", style="dim")
    if tail := fits.tail:
        out.print(f"\nThe {tail.n:,} values above {tail.threshold:g}: {shown.parameters(tail.fit)}")
    if fits.recommended:
        _print_advice(fits.recommended)
    display.print_warnings(fits.warnings)


def _print_advice(fit: Fit) -> None:
    lines = [
        f"\nRecommended: {fit.family} ({shown.parameters(fit)})",
        f"  {shown.as_yaml(fit.distribution)}",
    ]
    if fit.uncertain:
        whose = (
            f"The {fit.stands_in_for} that it stands in for" if fit.stands_in_for else "The same"
        )
        lines.append(f"\n{whose}, with the uncertainty of its parameters:")
        lines += [f"  {name}: {shown.as_yaml(entry)}" for name, entry in fit.uncertain.items()]
    display.out.print("\n".join(lines), soft_wrap=True)
    for table in shown.return_levels(fit):
        display.out.print()
        display.print_table(table)
