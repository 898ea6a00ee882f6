"""Every warning that a fit can carry."""

import math

import numpy as np

from rarecast_spec.display.digits import counted, percent
from rarecast_spec.results.result import ResultWarning
from rarecast_workers.fitting.advice import Candidate
from rarecast_workers.fitting.data import Data
from rarecast_workers.fitting.ends import ALL_BUT_IMPOSSIBLE, Ends
from rarecast_workers.fitting.families import FAMILIES
from rarecast_workers.fitting.return_levels import Levels
from rarecast_workers.fitting.rows import Rows
from rarecast_workers.fitting.sample import Sample

# The default 199 resamples give no p-value below 0.005, so a level can hardly be stricter.
_REJECTED = 0.01
# The usual rule of thumb for trusting large-sample standard errors.
_ENOUGH_VALUES = 30
# Ties matter when the few commonest values, such as a policy's limit, hold this share of the
# data. A value must be seen several times to count, or every small sample would have them.
_COMMONEST = 3
_TIED_SHARE = 0.1
_LEAST_REPEATS = 5
# Families are compared at a level this many times rarer than the largest value, and disagree
# widely if their chances differ by the second factor.
_BEYOND_THE_DATA = 100
_WIDELY = 10


def of_ends(name: str, ends: Ends) -> list[ResultWarning]:
    """A warning for each way in which the law makes the ends of the data all but impossible."""
    warnings = []
    probability, count, level = ends.most
    if probability < ALL_BUT_IMPOSSIBLE:
        message = (
            f"The data has {counted(count, 'value')} of {level:.6g} or more, which under the "
            f"fitted `{name}` has a chance of {_in_words(probability)}, so it understates rare "
            f"losses. Try {_mend(name)}."
        )
        warnings.append(ResultWarning(code="tail_too_light", message=message))
    probability, count, level = ends.fewest
    if probability < ALL_BUT_IMPOSSIBLE:
        few = f"only {counted(count, 'value')}" if count else "no value"
        message = (
            f"The data has {few} above {level:.6g}, which under the "
            f"fitted `{name}` has a chance of {_in_words(probability)}, so it overstates rare "
            f"losses. Give a `limit` if the values were capped, or try {_mend(name)}."
        )
        warnings.append(ResultWarning(code="tail_too_heavy", message=message))
    if ends.chance_of_none_below_zero < ALL_BUT_IMPOSSIBLE:
        message = (
            f"No value is below 0, but {percent(ends.share_below_zero)} of the fitted `{name}` is. "
            "Add `truncate: [0, null]`, or take a family of positive values."
        )
        warnings.append(ResultWarning(code="negative_values", message=message))
    return warnings


def _mend(name: str) -> str:
    is_one_family = name in FAMILIES
    return "a `threshold`, to fit the tail apart" if is_one_family else "another `threshold`"


def _in_words(probability: float) -> str:
    return f"{probability:.1g}" if probability else "all but 0"


def of_ceiling(name: str, ceiling: float | None) -> list[ResultWarning]:
    if ceiling is None:
        return []
    message = (
        f"The fitted `{name}` ends at {ceiling:.6g}, and gives any larger value a chance of 0. "
        "Use it for a tail only if you know of such a bound."
    )
    return [ResultWarning(code="has_ceiling", message=message)]


def of_disagreement(best: Candidate, rivals: list[Candidate], data: Data) -> list[ResultWarning]:
    """A warning if laws that fit alike give very different chances to a level beyond the data."""
    if not rivals or best.ceiling is not None:
        return []
    levels, fits = Levels(data, best.is_count), [best, *rivals]
    level = levels.level(best.whole.law, 1 / (_BEYOND_THE_DATA * data.size))
    chances = [float(levels.chance_above(fit.whole.law, np.array([level]))[0]) for fit in fits]
    if max(chances) <= _WIDELY * min(chances):
        return []
    shown = dict.fromkeys([0, int(np.argmax(chances)), int(np.argmin(chances))])
    listed = ", ".join(f"{_in_words(chances[n])} by `{fits[n].name}`" for n in shown)
    message = (
        f"Families that fit about equally well disagree beyond the data: the chance of passing "
        f"{level:.4g} is {listed}. No interval covers the choice, so ask your question of each."
    )
    return [ResultWarning(code="families_disagree", message=message)]


def of_tests(name: str, p_value: float, distance: float) -> list[ResultWarning]:
    """A warning if the p-value of Anderson and Darling's test rejects the fit."""
    if p_value > _REJECTED:
        return []
    message = (
        f"Anderson and Darling's test rejects the fitted `{name}` (p = {p_value:.2g}), whose "
        f"probabilities are off by up to {distance:.2g}. Look at the plots; try {_mend(name)}, "
        "or use the data itself as an `empirical` law."
    )
    return [ResultWarning(code="poor_fit", message=message)]


def of_data(rows: Rows, is_count: bool) -> list[ResultWarning]:
    """The warnings that hold whatever the family: few values, and many ties."""
    warnings = []
    telling = round(rows.counts[rows.upper < math.inf].sum())
    if telling < _ENOUGH_VALUES:
        values = counted(telling, "value") + " not right-censored" * (telling < rows.size)
        message = f"With {values}, the ranking, the tests and the standard errors are rough."
        warnings.append(ResultWarning(code="few_values", message=message))
    exact = rows.exact_values
    commonest = np.argsort(-exact.counts, kind="stable")[:_COMMONEST]
    commonest = commonest[exact.counts[commonest] >= _LEAST_REPEATS]
    share = exact.counts[commonest].sum() / rows.size
    if not is_count and share > _TIED_SHARE:
        values = ", ".join(f"{value:.10g}" for value in exact.lower[commonest])
        message = (
            f"{share:.0%} of the values are one of {values}, which no continuous law allows for. "
            "Give a `limit` if that is one, or fit the rest and join them in a `mixture`."
        )
        warnings.append(ResultWarning(code="many_ties", message=message))
    return warnings


def of_open_ends(sample: Sample) -> list[ResultWarning]:
    """A warning if an empty `upper` may have been meant for an exact value.

    It was not if other rows show exact values, or if the open rows start where intervals end, as
    the survivors of inspections do.
    """
    if sample.upper is None or sample.has_flags or np.any(sample.upper == sample.values):
        return []
    starts = sample.values[np.isnan(sample.upper) & ~np.isnan(sample.values)]
    if np.isin(starts, sample.upper).all():
        return []
    message = (
        f"An empty `upper`, in {counted(starts.size, 'row')}, was read as an open end. If those "
        "values are exact, repeat them in `upper`."
    )
    return [ResultWarning(code="assumed_format", message=message)]
