"""An ARIMA sequence whose weights are drawn, with an exact stationary start.

It is the moving average of a plain autoregression x. Each of the first values of x is drawn from
its best prediction by those before it, and that prediction's error, so no lane needs a matrix.
"""

from dataclasses import dataclass

import numpy as np

from rarecast_spec.catalogue.processes import sequences
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.numerics.compiled import Floats, aligned, kernel
from rarecast_workers.processes.entry import Binding, RandomEntry, Readers
from rarecast_workers.processes.partial_sums import accumulate
from rarecast_workers.processes.paths.drawn import DrawnSpec


@dataclass(frozen=True)
class DrawnArima(RandomEntry):
    """The sequence with a `constant` of 0 and an `sd` of 1."""

    spec: sequences.Arima

    @property
    def numbers_per_sample(self) -> int:
        return 2 * (self.spec.steps + len(self.spec.ma)) + len(self.spec.ar) ** 2

    def cost(self, readers: Readers) -> float:
        # A step takes about a nanosecond for each weight.
        return super().cost(readers) + self.spec.steps * len(self.spec.ar + self.spec.ma)

    def claim(self, layout: NoiseLayout) -> slice:
        return layout.claim_normals(self.spec.steps + len(self.spec.ma))

    def bind(self, binding: Binding, place: slice, readers: Readers) -> Floats:
        drawn, x = DrawnSpec(self.spec, binding), binding.normals(place)
        lags, lanes = len(self.spec.ma), x.shape[1]
        path = aligned((self.spec.steps, lanes))

        def step() -> None:
            _autoregress([np.full(lanes, weight) for weight in drawn.spec.ar], x)
            path[:] = x[lags:]
            for lag, weight in enumerate(drawn.spec.ma, 1):
                path[:] += weight * x[lags - lag : -lag]
            for _ in range(self.spec.differences):
                accumulate(0.0, path)
            drawn.spoil(path)

        binding.steps.append(step)
        return path


def _autoregress(ar: list[Floats], x: Floats) -> None:
    """Turns normals into the stationary autoregression, in place."""
    if not ar:
        return
    orders = sequences.predictors(ar)
    # With one lag less, the error's variance is larger by 1 / (1 - the partial autocorrelation^2).
    kept = np.array([1 - weights[-1] ** 2 for weights in orders[1:]])
    x[: len(ar)] /= np.sqrt(np.cumprod(kept[::-1], axis=0)[::-1])[: len(x)]
    for order, weights in enumerate(orders):
        _add_predictions(weights, x if order == len(ar) else x[: order + 1])


@kernel
def _add_predictions(weights: Floats, x: Floats) -> None:
    """Adds its prediction to each value in turn that has enough lags."""
    for step in range(len(weights), len(x)):
        row = x[step]
        for lag in range(len(weights)):
            weight, known = weights[lag], x[step - 1 - lag]
            for lane in range(row.size):
                row[lane] += weight[lane] * known[lane]
