"""Importance sampling of a union of half-spaces, with an exponential tilt toward each.

Half-space k is S_k = a_k . x + c_k >= 0, for independent variables x. Its
component is their law times exp(theta_k S_k) / B_k, where B_k = E exp(theta_k S_k) is Chernoff's
bound on its probability, and theta_k makes that least (Sadowsky and Bucklew, 1990). Components are
drawn in proportion to B_k, so that with B their sum a sample has the weight

    B / sum_k exp(theta_k S_k).

The estimate is unbiased. In the event some S_k is 0 or more, so no weight there is above B, and no
part of the event can be missed unnoticed. It is inefficient where B is far above the probability,
as when a sum has terms of very different kinds. A heavy tail enters S_k capped: see `chernoff`.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from rarecast_workers.algorithms.proposals.chernoff import ChernoffBounds, Sum
from rarecast_workers.distributions import Law
from rarecast_workers.model import Evaluator, Problem
from rarecast_workers.noise import NominalSource
from rarecast_workers.numerics.compiled import Floats, Ints, aligned, kernel
from rarecast_workers.numerics.log_sum_exp import log_sum_exp, log_sum_exp_of_rows
from rarecast_workers.processes.capabilities import HasMarginal
from rarecast_workers.sampling.sampler import Block, ChunkStats, Sampler, from_logs, in_blocks
from rarecast_workers.sampling.schedule import Schedule
from rarecast_workers.sampling.suitability import Unsuited
from rarecast_workers.streams import Stream

# Each tilted law takes a call from Python for every block.
_MOST_TILTED_LAWS = 256
# The half-spaces' sums at a block of draws should stay in cache (1 MiB).
_NUMBERS_IN_CACHE = 2**17
_FEWEST_LANES = 64
# The counted nanoseconds of a sample's choice of component, of each tilted draw, of each
# half-space's exponential, and of each term of its sum.
_COST_OF_A_CHOICE, _COST_OF_A_DRAW, _COST_OF_A_HALF_SPACE, _COST_OF_A_TERM = 30, 20, 3, 0.3


class _GivenValues(NominalSource):
    """The source whose variables' `values` are filled in before each block."""

    def __init__(self, stream: Stream, lanes: int, count: int) -> None:
        super().__init__(stream, lanes)
        self.values = aligned((count, lanes))

    def variates(self, law: Law, rows: slice, out: Floats) -> Callable[[], None]:
        return partial(np.copyto, out, self.values[rows])


class UnionTilts(Sampler):
    """The mixture for some half-spaces, a row (a, c) each. Raises `Unsuited` if there is none."""

    def __init__(self, half_spaces: Floats, problem: Problem) -> None:
        program = problem.main
        variables = program.having(HasMarginal)
        self._laws = [each.entry.law_of_an_item() for each in variables]
        self._rows = [program.normals[each.node] for each in variables]
        law_of_item = np.repeat(range(len(variables)), [r.stop - r.start for r in self._rows])

        owners, items = np.nonzero(half_spaces[:, :-1])
        laws, factors = law_of_item[items].tolist(), half_spaces[owners, items]
        starts = np.searchsorted(owners, np.arange(len(half_spaces) + 1))
        terms = list(zip(laws, factors.tolist(), strict=True))
        sums = [
            Sum.of(terms[start:end], constant)
            for (start, end), constant in zip(pairwise(starts), half_spaces[:, -1], strict=True)
        ]
        bounds = ChernoffBounds(sums, self._laws)
        thetas, log_bounds = bounds.least()

        self.count = len(half_spaces)
        self.largest_bound = math.exp(log_bounds.max())
        self._log_bound = log_sum_exp(log_bounds)
        self._cumulative = np.cumsum(np.exp(log_bounds - self._log_bound))
        self._caps = np.array(bounds.caps)[law_of_item, None]
        # Each half-space's terms lie in a row, from its start to the next one's.
        self._starts, self._items = starts, np.ascontiguousarray(items)
        self._slopes = thetas[owners] * factors
        self._constants = np.where(thetas > 0, thetas * half_spaces[:, -1], log_bounds)

        pairs = list(zip(laws, self._slopes.tolist(), strict=True))
        numbers = {pair: number for number, pair in enumerate(dict.fromkeys(pairs))}
        if len(numbers) > _MOST_TILTED_LAWS:
            raise Unsuited("its sums have too many different terms to tilt")
        self._tilt_of_term = np.array([numbers[pair] for pair in pairs])
        self._tilts = [bounds.tilt(law, slope) for law, slope in numbers]

    @property
    def bound(self) -> float:
        """The largest weight that a sample in the event can have."""
        return math.exp(self._log_bound)

    def schedule(self, problem: Problem) -> Schedule:
        terms = self._items.size
        drawing = _COST_OF_A_CHOICE + _COST_OF_A_DRAW * terms / self.count
        weighing = _COST_OF_A_HALF_SPACE * self.count + _COST_OF_A_TERM * terms
        return Schedule.suited_to(problem.main, drawing + weighing)

    def blocks(self, problem: Problem, stream: Stream, stats: ChunkStats) -> Iterator[Block]:
        most_lanes = min(problem.main.lanes, max(_NUMBERS_IN_CACHE // self.count, _FEWEST_LANES))
        for count, lanes in in_blocks(stats.samples, most_lanes):
            source = _GivenValues(stream, lanes, problem.main.layout.normals)
            evaluate = Evaluator(problem.main, source)
            for _ in range(count):
                log_corrections = self._draw(stream, source.values)
                weights = from_logs(self._log_ratios(source.values) + log_corrections)
                yield Block(evaluate(), weights, evaluate)

    def _draw(self, stream: Stream, x: Floats) -> Floats:
        """Fills `x`, and gives the log of each draw's exact tilt over the one that was sampled.

        That is 0, unless a law has no tilt in closed form and is tilted on a grid.
        """
        lanes = x.shape[1]
        for law, rows in zip(self._laws, self._rows, strict=True):
            law.sample(stream, x[rows].reshape(-1))
        uniforms = stream.uniform(np.empty(lanes)) * self._cumulative[-1]
        chosen = np.searchsorted(self._cumulative, uniforms)
        sizes = np.diff(self._starts)[chosen]
        lane_of_draw = np.repeat(np.arange(lanes), sizes)
        terms = (
            np.arange(lane_of_draw.size)
            + (self._starts[chosen + 1] - np.cumsum(sizes))[lane_of_draw]
        )
        tilt_of_draw = self._tilt_of_term[terms]
        values, log_corrections = np.empty((2, terms.size))
        for number, (change, exponent, cumulant) in enumerate(self._tilts):
            own = np.flatnonzero(tilt_of_draw == number)
            drawn, log_ratios = np.empty((2, own.size))
            change.draw(stream, drawn, log_ratios)
            values[own], log_corrections[own] = drawn, log_ratios - (cumulant - exponent(drawn))
        x[self._items[terms], lane_of_draw] = values
        return np.bincount(lane_of_draw, log_corrections, lanes).astype(float, copy=False)

    def _log_ratios(self, x: Floats) -> Floats:
        x = np.minimum(x, self._caps) if np.isfinite(self._caps).any() else x
        exponents = np.empty((self.count, x.shape[1]))
        _add_up(self._constants, self._starts, self._items, self._slopes, x, exponents)
        return self._log_bound - log_sum_exp_of_rows(exponents)


@kernel
def _add_up(
    constants: Floats, starts: Ints, items: Ints, slopes: Floats, x: Floats, sums: Floats
) -> None:
    """Each row of `sums` becomes its constant plus its own terms, a slope times a row of `x`."""
    for k in range(len(sums)):
        total = sums[k]
        for i in range(total.size):
            total[i] = constants[k]
        for term in range(starts[k], starts[k + 1]):
            values, slope = x[items[term]], slopes[term]
            for i in range(total.size):
                total[i] += slope * values[i]
