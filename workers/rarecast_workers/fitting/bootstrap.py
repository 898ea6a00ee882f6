"""p-values by the parametric bootstrap, which allows for fitted parameters.

Each resample is drawn from the fitted law, cut as the data was, and fitted again. The p-value is
(1 + the resamples whose statistic is at least the data's) / (1 + the resamples), which is never 0.
It is exact for a family of location and scale on complete data, and otherwise holds for large n.
It needs one deductible and one limit for all rows.
"""

import math
import uuid
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rarecast_workers.fitting import goodness
from rarecast_workers.fitting.data import Data
from rarecast_workers.fitting.families import FAMILIES
from rarecast_workers.fitting.family import CannotFit, Parameters
from rarecast_workers.fitting.fitted import Fitted, fitted
from rarecast_workers.fitting.forms import Single
from rarecast_workers.fitting.rows import Rows
from rarecast_workers.numerics.compiled import Floats
from rarecast_workers.numerics.linear_algebra import one_thread
from rarecast_workers.streams import Stream

if TYPE_CHECKING:
    from distributed import Client

# A batch is one task. These bound its values and its fits, so that it is short, and so that even
# the default resamples make several tasks. Batches key the streams, so p-values depend on both.
_VALUES_A_BATCH = 50_000
_MOST_A_BATCH = 25


class Trial(NamedTuple):
    """A fit to be tested."""

    fit: Fitted
    statistics: Floats


@dataclass(frozen=True)
class Batch:
    """A task: `count` resamples of `size` values from one fit, on a stream of its own."""

    family: str
    parameters: Parameters
    method: str
    size: int
    deductible: float
    limit: float
    seed: int
    number: int
    """Its place among the fit's batches."""
    count: int


Mapper = Callable[[Callable[[Batch], Floats], Sequence[Batch]], Iterable[Floats]]
"""A function like `map`, which decides where the batches run."""


def on_cluster(client: "Client") -> Mapper:
    """The mapper that runs batches on dask, under unique keys so that no two fits share tasks."""

    def mapper(work: Callable[[Batch], Floats], batches: Sequence[Batch]) -> Iterable[Floats]:
        keys = [f"rarecast_resamples-{uuid.uuid4().hex}" for _ in batches]
        return client.gather(client.map(work, batches, key=keys))

    return mapper


@one_thread()
@np.errstate(all="ignore")
def _statistics(batch: Batch) -> Floats:
    """A row of statistics for each resample that the family can fit, as it could the data."""
    family = FAMILIES[batch.family]
    law = Single(family, {}, batch.parameters).law([])
    if batch.deductible > -math.inf:
        _, law = law.within(batch.deductible, math.inf) or (0.0, law)
    stream = Stream(batch.seed, (*batch.family.encode(), batch.number))
    found = []
    for _ in range(batch.count):
        values = np.empty(batch.size)
        law.sample(stream, values)
        upper = np.where(values < batch.limit, values, math.inf)
        rows = Rows.of(np.minimum(values, batch.limit), upper, batch.deductible)
        try:
            refit = fitted(family, Data.of(rows), batch.method, near=batch.parameters)
        except CannotFit:
            continue
        found.append(goodness.statistics(goodness.Transformed.of(refit.law, rows)))
    return np.reshape(found, (-1, len(goodness.TESTS)))


@dataclass(frozen=True)
class Bootstrap:
    """How to resample."""

    method: str
    limit: float
    resamples: int
    seed: int
    mapper: Mapper

    def p_values(self, trials: Sequence[Trial]) -> list[list[float] | None]:
        """Those of each trial, or None if no resample could be fitted. All batches go at once."""
        by_trial = [self._batches(trial) for trial in trials]
        batches = list(chain.from_iterable(by_trial))
        results = iter(self.mapper(_statistics, batches) if batches else ())
        return [
            _p_values_of(trial, list(islice(results, len(own))))
            for trial, own in zip(trials, by_trial, strict=True)
        ]

    def _batches(self, trial: Trial) -> list[Batch]:
        rows = trial.fit.rows
        most = int(min(max(_VALUES_A_BATCH / rows.size, 1), _MOST_A_BATCH))
        counts = [min(most, self.resamples - start) for start in range(0, self.resamples, most)]
        assert isinstance(trial.fit.form, Single)
        fit = trial.fit.form.family.name, trial.fit.parameters, self.method, rows.size
        cuts = float(rows.deductible[0]), self.limit
        return [Batch(*fit, *cuts, self.seed, number, count) for number, count in enumerate(counts)]


def _p_values_of(trial: Trial, by_batch: list[Floats]) -> list[float] | None:
    resamples = sum(map(len, by_batch))
    if not resamples:
        return None
    as_extreme = np.vstack(by_batch) >= trial.statistics - goodness.TIE
    return ((as_extreme.sum(axis=0) + 1) / (resamples + 1)).tolist()
