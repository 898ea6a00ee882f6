"""The checks of adequacy that every fit gets, whatever its size."""

import math
from dataclasses import dataclass, replace

from rarecast_spec.results.result import ResultWarning
from rarecast_workers.fitting import goodness, multipliers, warnings
from rarecast_workers.fitting.advice import Candidate, Judged
from rarecast_workers.fitting.bootstrap import Bootstrap, Trial
from rarecast_workers.fitting.data import Data
from rarecast_workers.fitting.ends import Ends
from rarecast_workers.fitting.rows import Rows
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.streams import Stream

# With fewer resamples than this, no p-value is low enough to reject a fit.
_ENOUGH_TO_REJECT = 99


@dataclass(frozen=True)
class Checked:
    """A candidate, with a statistic and a p-value for each of `goodness.TESTS`."""

    candidate: Candidate
    rows: Rows
    """Those that were tested."""
    statistics: Floats
    p_values: list[float]
    ends: Ends
    of_tests: list[ResultWarning]

    @property
    def faults(self) -> list[ResultWarning]:
        return [*warnings.of_ends(self.candidate.name, self.ends), *self.of_tests]

    @property
    def warnings(self) -> list[ResultWarning]:
        return [*self.faults, *warnings.of_ceiling(self.candidate.name, self.candidate.ceiling)]

    @property
    def judged(self) -> Judged:
        return Judged(self.candidate, [fault.code for fault in self.faults], self.ends.chance)

    @property
    def can_be_resampled(self) -> bool:
        """Whether it is one family, and was tested on rows such as draws from it would give."""
        candidate = self.candidate
        is_plain = not (candidate.is_spliced or candidate.is_rounded)
        is_right_censored = (self.rows.is_exact | (self.rows.upper == math.inf)).all()
        return is_plain and bool(is_right_censored)


def checked(candidates: list[Candidate], seed: int) -> dict[str, Checked]:
    """Each candidate's checks by its name, with p-values for large samples."""
    # The densities share their rows, which are looked over for rounding once.
    as_tested: dict[int, Rows] = {}
    checks = {}
    for candidate in candidates:
        fit, name = candidate.tested, candidate.name
        if id(fit.rows) not in as_tested:
            as_tested[id(fit.rows)] = goodness.as_tested(Data.of(fit.rows))
        rows = fit.rows if candidate.is_count else as_tested[id(fit.rows)]
        transformed = goodness.Transformed.of(fit.law, rows)
        statistics = goodness.statistics(transformed)
        p_values = multipliers.p_values(fit, rows, statistics, Stream(seed, tuple(name.encode())))
        ends = Ends.of(fit.law, transformed, has_ceiling=candidate.ceiling is not None)
        of_tests = _of_tests(name, statistics, p_values)
        checks[name] = Checked(candidate, rows, statistics, p_values, ends, of_tests)
    return checks


def resampled(checks: list[Checked], bootstrap: Bootstrap) -> dict[str, Checked]:
    """The same checks, with the bootstrap's p-values."""
    trials = [Trial(each.candidate.tested, each.statistics) for each in checks]
    refined = {}
    for check, p_values in zip(checks, bootstrap.p_values(trials), strict=True):
        if p_values and bootstrap.resamples >= _ENOUGH_TO_REJECT:
            of_tests = _of_tests(check.candidate.name, check.statistics, p_values)
            check = replace(check, of_tests=of_tests)
        refined[check.candidate.name] = replace(check, p_values=p_values or check.p_values)
    return refined


def _of_tests(name: str, statistics: Floats, p_values: list[float]) -> list[ResultWarning]:
    distance, _, _ = statistics
    _, of_anderson_darling, _ = p_values
    return warnings.of_tests(name, of_anderson_darling, distance)
