"""Fits every family that was asked for, with the data's zeros and its tail."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rarecast_spec import spellings
from rarecast_spec.errors import InvalidJob, excerpt, suggest
from rarecast_spec.results.fit_settings import FitSettings
from rarecast_spec.results.fits import Unfit
from rarecast_workers.fitting import splicing
from rarecast_workers.fitting.advice import CLOSE, DEMANDED, Candidate
from rarecast_workers.fitting.data import Data
from rarecast_workers.fitting.families import FAMILIES
from rarecast_workers.fitting.family import CannotFit, Family, need
from rarecast_workers.fitting.fitted import Fitted, fitted
from rarecast_workers.fitting.rows import Rows
from rarecast_workers.fitting.zeros import Zeros, zeros_of

TAIL = "tail"
"""The name of the law of the values above a threshold."""

# With an sd of many units, a density at whole numbers is all but their probability, and the two can
# be ranked together as they are.
_SD_OF_COARSE_COUNTS = 10
# The leads in AIC that other laws must overcome. Small whole numbers are more often counts than
# lives. Yearly values whose return levels are asked are maxima, for which theory gives the law.
_LEAD_OF_COUNTS = 2
_LEAD_OF_MAXIMA = 4
_LAWS_OF_MAXIMA = ("gev", "gumbel")


class Candidates(NamedTuple):
    """The fits in rising order of AIC, and the reason for each family that has none."""

    fits: list[Candidate]
    unfit: list[Unfit]
    zeros: Zeros
    tail: Candidate | None
    """The law of the values above the threshold, which is a part of the fit `spliced`."""


def candidates_of(rows: Rows, settings: FitSettings, are_lifetimes: bool) -> Candidates:
    """`are_lifetimes` says that whole numbers are times, and no counts, unless a count is asked."""
    families = _families(settings)
    zeros = zeros_of(rows)
    if settings.threshold is not None:
        splicing.check_threshold(zeros.rest, settings.threshold)
    takes_counts = settings.families is not None or not are_lifetimes
    fitter = _Fitter.of(rows, zeros, families, settings.method, takes_counts)
    are_maxima = bool(settings.return_periods) and settings.per_year == 1
    fits: dict[str, Candidate] = {}
    unfit = []
    for family in families:
        try:
            fit = fitter.fit(family)
            if family.extra and settings.families is None:
                _require_a_gain(fit, fits.get(family.type), family)
            is_no_law_of_maxima = are_maxima and family.name not in _LAWS_OF_MAXIMA
            handicap = _LEAD_OF_COUNTS * fit.is_rounded + _LEAD_OF_MAXIMA * is_no_law_of_maxima
            is_of_maxima = are_maxima and family.name == "gev"
            fits[family.name] = replace(fit, handicap=handicap, is_of_maxima=is_of_maxima)
        except CannotFit as reason:
            unfit.append(Unfit(type=family.name, reason=str(reason)))
    tail = None
    if settings.threshold is not None:
        tail, splices = _splices(zeros, families, settings.threshold)
        fits |= {each.name: each for each in splices}
    ranked = sorted(fits.values(), key=lambda fit: fit.whole.aic)
    return Candidates(ranked, unfit, zeros, tail)


def _families(settings: FitSettings) -> list[Family]:
    for name in settings.families or ():
        if name not in FAMILIES:
            remedy = spellings.for_law(name, FAMILIES) or suggest(name, FAMILIES)
            raise InvalidJob.at("families", f"cannot fit {excerpt(name)}; {remedy}")
    return [FAMILIES[name] for name in dict.fromkeys(settings.families or FAMILIES)]


@dataclass(frozen=True)
class _Fitter:
    """The data as laws of counts and as densities see it, such that their likelihoods compare."""

    method: str
    as_counts: Data | None
    as_continuous: Data | None
    zeros: Zeros
    is_rounded: bool = False

    @classmethod
    def of(
        cls, rows: Rows, zeros: Zeros, families: list[Family], method: str, takes_counts: bool
    ) -> "_Fitter":
        data = Data.of(rows)
        fitter = cls(method, data if takes_counts else None, Data.of(zeros.rest), zeros)
        has_counts = takes_counts and any(family.is_count for family in families)
        if not (has_counts and data.are_counts and data.sd < _SD_OF_COARSE_COUNTS):
            return fitter
        # Small whole numbers with a 0 are counts. With none, they may as well be lives in months.
        if data.least == 0 or method == "moments":
            return replace(fitter, as_continuous=None)
        return replace(fitter, as_continuous=Data.of(rows.rounded(1)), is_rounded=True)

    def fit(self, family: Family) -> Candidate:
        if family.is_count:
            if not self.as_counts:
                raise CannotFit(
                    "values censored by row are taken as continuous; ask for it by name"
                )
            fit = fitted(family, self.as_counts, self.method)
            return Candidate(family.name, fit, fit, is_count=True)
        if not self.as_continuous:
            raise CannotFit(
                "a density cannot be ranked with the probabilities of counts; ask for it alone"
            )
        fit = fitted(family, self.as_continuous, self.method)
        return Candidate(family.name, self.zeros.joined_to(fit), fit, is_rounded=self.is_rounded)


def _require_a_gain(fit: Candidate, plain: Candidate | None, family: Family) -> None:
    is_demanded = plain is None or plain.whole.aic - fit.whole.aic > CLOSE
    need(is_demanded, f"the data does not demand a `{family.extra}`; ask for it by name")


def _splices(
    zeros: Zeros, families: list[Family], threshold: float
) -> tuple[Candidate, list[Candidate]]:
    """The tail, and the whole law that ends in it.

    If the tail has a ceiling that the data does not demand, there is a second law, with none.
    """
    if np.any((zeros.rest.upper == threshold) & ~zeros.rest.passes(threshold)):
        rest, whole = (
            splicing.with_ties_below(each, threshold) for each in (zeros.rest, zeros.whole)
        )
        zeros = replace(zeros, rest=rest, whole=whole)
    rows = zeros.rest
    try:
        tail = splicing.tail_above(rows, threshold)
    except CannotFit as reason:
        raise InvalidJob.at("threshold", f"no tail fits above it, as {reason}; lower it") from None
    body = splicing.best_body(rows, families, tail) if tail.rows.size < rows.size else None

    def candidate(name: str, end: Fitted) -> Candidate:
        fit = splicing.spliced(body, end, rows) if body else end
        return Candidate(name, zeros.joined_to(fit), fit, is_spliced=True)

    splices = [candidate("spliced", tail)]
    if tail.parameters["shape"] < 0:
        exponential = splicing.tail_above(rows, threshold, is_exponential=True)
        if exponential.aic - tail.aic < DEMANDED:
            safer = candidate("spliced_exponential", exponential)
            splices.append(replace(safer, stands_in_for=splices[0]))
    return Candidate(TAIL, tail, tail), splices
