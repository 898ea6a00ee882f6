"""ARIMA, ARTA and VARTA sequences, each from a Gaussian autoregression in state-space form.

The state starts in its stationary law, so there is no warm-up and no bias from one. ARTA (Cario and
Nelson, 1996) and VARTA (Biller and Nelson, 2003) take the marginals' quantiles of the Gaussian
values. Their marginals are exact, and their correlations are matched numerically. A correlation
that those marginals cannot have, alone or with the others, is refused.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rarecast_spec.catalogue.processes import sequences
from rarecast_spec.errors import InvalidJob
from rarecast_spec.formula.graph import Node
from rarecast_workers.distributions import Law, law_for
from rarecast_workers.distributions.numerical.correlations import Marginal, gaussian_correlation
from rarecast_workers.noise import NoiseLayout
from rarecast_workers.numerics import linear_algebra
from rarecast_workers.numerics.compiled import Floats, aligned, kernel
from rarecast_workers.processes.entry import Binding, RandomEntry, Readers, entry_for
from rarecast_workers.processes.partial_sums import accumulate
from rarecast_workers.processes.paths.drawn_arima import DrawnArima

# A marginal's quantile is a closed form or an interpolation in a table.
_NANOSECONDS_A_QUANTILE = 8
# An eigenvalue of a correlation matrix this little below 0 is numerical error.
_NEGLIGIBLE_EIGENVALUE = 1e-9


@dataclass(frozen=True)
class StateSpace(RandomEntry):
    """The first components of S[n] = transition S[n - 1] + noise Z[n], from S[1] = initial Z.

    As many are seen as `noise` has columns. Their `mean` is added, and they are then summed
    `differences` times, or taken as the normal scores of the `marginals`.
    """

    initial: Floats
    transition: Floats
    noise: Floats
    steps: int
    marginals: Sequence[Law] = ()
    mean: float = 0.0
    differences: int = 0

    @property
    def _dimensions(self) -> int:
        return int(self.noise.shape[1])

    @property
    def numbers_per_sample(self) -> int:
        return 2 * self.steps * self._dimensions + 2 * len(self.transition)

    def cost(self, readers: Readers) -> float:
        # A step takes about a nanosecond for each weight that is not 0.
        weights = int(np.count_nonzero(self.transition))
        a_step = weights + _NANOSECONDS_A_QUANTILE * len(self.marginals)
        return super().cost(readers) + self.steps * a_step

    def claim(self, layout: NoiseLayout) -> slice:
        return layout.claim_normals(len(self.initial) + (self.steps - 1) * self._dimensions)

    def bind(self, binding: Binding, place: slice, readers: Readers) -> Floats:
        z = binding.normals(place)
        path = aligned((self._dimensions * self.steps, binding.source.lanes))
        components = path.reshape(self._dimensions, -1)

        def step() -> None:
            _recur(self.initial, self.transition, self.noise, self.mean, z, path)
            for _ in range(self.differences):
                accumulate(0.0, path)
            for law, values in zip(self.marginals, components, strict=False):
                law.from_normal(values, values)

        binding.steps.append(step)
        return path


@kernel
def _add_product(matrix: Floats, values: Floats, out: Floats) -> None:
    """Adds matrix @ values to `out`, skipping the zeros that a companion matrix mostly has."""
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            weight = matrix[i, j]
            if weight != 0:
                row, known = out[i], values[j]
                for lane in range(row.size):
                    row[lane] += weight * known[lane]


@kernel
def _recur(
    initial: Floats, transition: Floats, noise: Floats, mean: float, z: Floats, path: Floats
) -> None:
    size, lanes = noise.shape[1], path.shape[1]
    steps = len(path) // size
    state = np.zeros((len(initial), lanes))
    previous = np.zeros((len(initial), lanes))
    _add_product(initial, z, state)
    for step in range(steps):
        if step:
            state, previous = previous, state
            state[:] = 0
            _add_product(transition, previous, state)
            _add_product(noise, z[len(initial) + (step - 1) * size :], state)
        for i in range(size):
            for lane in range(lanes):
                path[i * steps + step, lane] = mean + state[i, lane]


def _gaussian_correlations(
    laws: dict[str, Law], wanted: Floats, field_at: Callable[[int, int, int], str]
) -> Floats:
    """For each lag and pair of components, the correlation of scores that gives the one wanted."""
    marginals = [Marginal.of(law, name) for name, law in laws.items()]
    correlations = np.ones(wanted.shape)
    for lag, i, j in np.ndindex(wanted.shape):
        if lag or i != j:
            correlations[lag, i, j] = gaussian_correlation(
                marginals[i], marginals[j], float(wanted[lag, i, j]), field_at(lag, i, j)
            )
    return correlations


def _yule_walker(laws: dict[str, Law], correlations: Floats, steps: int, field: str) -> StateSpace:
    """The autoregression with these correlations, from the regression of a value on its past."""
    size = len(laws)
    lags = len(correlations) - 1
    # Block (a, b) is the covariance of the values a steps back with those b steps back.
    back = range(lags + 1)
    joint = np.block(
        [[correlations[a - b] if a >= b else correlations[b - a].T for b in back] for a in back]
    )
    if np.linalg.eigvalsh(joint)[0] < -_NEGLIGIBLE_EIGENVALUE:
        raise InvalidJob.at(
            field, "cannot all be reached together with these marginals; weaken them"
        )
    states = size * max(lags, 1)
    transition = np.eye(states, k=-size)
    residual = joint[:size, :size]
    if lags:
        transition[:size] = joint[:size, size:] @ linear_algebra.pseudo_inverse(joint[size:, size:])
        residual = residual - transition[:size] @ joint[size:, :size]
    noise = np.zeros((states, size))
    noise[:size] = linear_algebra.triangular_root((residual + residual.T) / 2)
    initial = linear_algebra.triangular_root(joint[:states, :states])
    return StateSpace(initial, transition, noise, steps, list(laws.values()))


@entry_for.register
def _arima(spec: sequences.Arima, inputs: Sequence[Node]) -> RandomEntry:
    """The stationary covariance P of the ARMA state solves P = T P T' + R R'."""
    if inputs:
        return DrawnArima(spec)
    from scipy import linalg

    size = max(len(spec.ar), len(spec.ma) + 1)
    transition = np.eye(size, k=1)
    transition[: len(spec.ar), 0] = spec.ar
    noise = np.zeros((size, 1))
    noise[: len(spec.ma) + 1, 0] = spec.sd * np.array([1, *spec.ma])
    stationary = linalg.solve_discrete_lyapunov(transition, noise @ noise.T)
    initial = linear_algebra.triangular_root((stationary + stationary.T) / 2)
    mean = spec.constant / (1 - sum(spec.ar))
    return StateSpace(initial, transition, noise, spec.steps, (), mean, spec.differences)


@entry_for.register
def _arta(spec: sequences.Arta, inputs: Sequence[Node]) -> StateSpace:
    laws = {"marginal": law_for(spec.marginal, "marginal")}
    wanted = np.array([1, *spec.autocorrelations], dtype=float)[:, None, None]
    base = _gaussian_correlations(laws, wanted, lambda lag, i, j: f"autocorrelations[{lag - 1}]")
    return _yule_walker(laws, base, spec.steps, "autocorrelations")


@entry_for.register
def _varta(spec: sequences.Varta, inputs: Sequence[Node]) -> StateSpace:
    laws = {f"marginals[{n}]": law_for(m, f"marginals[{n}]") for n, m in enumerate(spec.marginals)}
    wanted = np.array(spec.correlations, dtype=float)
    base = _gaussian_correlations(laws, wanted, lambda lag, i, j: f"correlations[{lag}][{i}][{j}]")
    return _yule_walker(laws, base, spec.steps, "correlations")
