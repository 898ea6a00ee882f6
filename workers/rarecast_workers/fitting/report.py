"""From a sample to its `Fits`: the families are fitted, checked, and one is recommended."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from warnings import catch_warnings

import numpy as np

from rarecast_spec.errors import InvalidJob
from rarecast_spec.results.fit_settings import FitSettings
from rarecast_spec.results.fits import Fit, Fits, GoodnessTest, ReturnLevel, Tail
from rarecast_spec.results.result import ResultWarning
from rarecast_workers.fitting import goodness, warnings
from rarecast_workers.fitting.advice import Candidate, advice_from
from rarecast_workers.fitting.bootstrap import Bootstrap, Mapper
from rarecast_workers.fitting.candidates import TAIL, candidates_of
from rarecast_workers.fitting.checks import Checked, checked, resampled
from rarecast_workers.fitting.data import Data
from rarecast_workers.fitting.return_levels import return_level
from rarecast_workers.fitting.sample import Sample, rows_of
from rarecast_workers.fitting.uncertainty import uncertain_model
from rarecast_workers.numerics.linear_algebra import one_thread

# One more than the two parameters that most families have.
_FEWEST = 3
# Each resample costs a fit, so by default only the advice for data that is not large gets a
# bootstrap. With 199 resamples, p-values are multiples of 0.005.
_DEFAULT_RESAMPLES = 199
_NOT_LARGE = 5000


@contextmanager
def quietly() -> Iterator[None]:
    """Silences the arithmetic, since a search tries absurd parameters and is judged by its end."""
    with one_thread(), np.errstate(all="ignore"), catch_warnings(action="ignore"):
        yield


def data_of(sample: Sample, settings: FitSettings) -> Data:
    """The sample's rows. Raises `InvalidJob`."""
    rows = rows_of(sample, settings)
    if rows.size >= _FEWEST and not np.any(rows.upper < math.inf):
        message = "are all censored, so they bound no law; check the flags and the `limit`"
        raise InvalidJob.at("values", message)
    data = Data.of(rows)
    if data.size < _FEWEST or data.values.size < 2:
        raise InvalidJob.at("values", f"give {_FEWEST} or more, of which two differ")
    return data


@quietly()
def fit(sample: Sample, settings: FitSettings, mapper: Mapper = map) -> Fits:
    """The fits to a sample, in rising order of AIC. Raises `InvalidJob`."""
    data = data_of(sample, settings)
    found = candidates_of(data.rows, settings, sample.is_censored_by_row)
    checks = checked([*found.fits, *filter(None, [found.tail])], settings.seed)
    # Before the bootstrap, so that the advice is the same however many resamples are asked for.
    best, rivals = advice_from([checks[each.name].judged for each in found.fits])
    if best:
        checks[best.name] = replace(checks[best.name], candidate=best)
    checks |= _bootstrapped(checks, best, sample, settings, mapper)
    fits = {
        name: _report(check, _return_levels(check.candidate, data, settings), settings)
        for name, check in checks.items()
        if name != TAIL
    }
    recommended = fits[best.name] if best else None
    tail = _tail(checks[found.tail.name], fits["spliced"], settings) if found.tail else None
    is_whole = bool(best and (best.is_count or best.is_rounded))
    doubts = [
        *_of_the_fits(recommended, tail, list(fits.values())),
        *(warnings.of_disagreement(best, rivals, data) if best else ()),
        *warnings.of_data(data.rows if is_whole else found.zeros.rest, is_whole),
        *warnings.of_open_ends(sample),
    ]
    return Fits(
        n=data.size,
        skipped=sample.values.size - data.size,
        censored=data.rows.censored,
        zeros=0 if best and best.is_count else found.zeros.count,
        recommended=recommended,
        fits=list(fits.values()),
        unfit=found.unfit,
        tail=tail,
        warnings=doubts,
        seed=settings.seed,
    )


def _of_the_fits(
    recommended: Fit | None, tail: Tail | None, fits: list[Fit]
) -> list[ResultWarning]:
    """The advice's warnings; the tail's own test; and the first fit's, which say why it is not."""
    if not recommended:
        return []
    of_the_tail = [each for each in tail.fit.warnings if each.code == "poor_fit"] if tail else []
    codes = {each.code for each in recommended.warnings}
    of_the_first = [
        ResultWarning(code=each.code, message=f"First by AIC, but not recommended. {each.message}")
        for each in fits[0].warnings
        if each.code not in codes
    ]
    return [*recommended.warnings, *of_the_tail, *of_the_first]


def _bootstrapped(
    checks: dict[str, Checked],
    best: Candidate | None,
    sample: Sample,
    settings: FitSettings,
    mapper: Mapper,
) -> dict[str, Checked]:
    """Those checks for which a bootstrap is wanted and can be drawn, with its p-values."""
    if not sample.is_cut_alike or settings.bootstrap == 0:
        return {}
    chosen = [check for check in checks.values() if check.can_be_resampled]
    if settings.bootstrap is None:
        advised = [each for each in chosen if each.candidate is best or each.candidate.name == TAIL]
        chosen = [check for check in advised if check.rows.size <= _NOT_LARGE]
    limit = math.inf if sample.limit is None else float(sample.limit)
    resamples = settings.bootstrap or _DEFAULT_RESAMPLES
    return resampled(chosen, Bootstrap(settings.method, limit, resamples, settings.seed, mapper))


def _tail(check: Checked, spliced: Fit, settings: FitSettings) -> Tail:
    """Its return levels are those of the whole law, which knows how often a value is in it."""
    assert settings.threshold is not None
    return Tail(
        threshold=settings.threshold,
        n=check.rows.size,
        fit=_report(check, spliced.return_levels, settings),
        spliced=spliced.distribution,
    )


def _return_levels(candidate: Candidate, data: Data, settings: FitSettings) -> list[ReturnLevel]:
    periods = settings.return_periods or []
    return [return_level(candidate, data, period, settings.per_year) for period in periods]


def _report(check: Checked, return_levels: list[ReturnLevel], settings: FitSettings) -> Fit:
    candidate, fit = check.candidate, check.candidate.whole
    tests = {
        test: GoodnessTest(statistic=statistic, p_value=None if settings.bootstrap == 0 else p)
        for test, statistic, p in zip(goodness.TESTS, check.statistics, check.p_values, strict=True)
    }
    has_a_maximum = settings.method == "likelihood"
    return Fit(
        family=candidate.name,
        distribution=fit.entry,
        std_errors=fit.std_errors,
        log_likelihood=fit.log_likelihood,
        aic=fit.aic,
        bic=math.log(fit.rows.size) * fit.parameter_count - 2 * fit.log_likelihood,
        tests=tests,
        ceiling=candidate.ceiling,
        return_levels=return_levels,
        uncertain=uncertain_model(candidate.uncertain) if has_a_maximum else None,
        stands_in_for=candidate.stands_in_for.name if candidate.stands_in_for else None,
        warnings=check.warnings,
    )
