"""Exact answers of queues. Unless a function is told otherwise, the mean service is 1."""

import numpy as np
from scipy import integrate, linalg, optimize, special, stats


def markov_counts(load, servers, capacity=3000):
    """The law of the number present in M/M/c/K, which with K = c holds for any service."""
    ratios = load / np.minimum(np.arange(1, capacity + 1), servers)
    return special.softmax(np.append(0, np.cumsum(np.log(ratios))))


def wait_tail(found, servers, x):
    """P(wait > x) of those let in, with exponential service, from the law of what they find."""
    waiting = found[servers:-1] / found[:-1].sum()
    return waiting @ stats.gamma.sf(x * servers, np.arange(1, waiting.size + 1))


def markov_peak_tail(load, servers, k):
    """P(busy_peak >= k) in M/M/c."""
    return 1 / (1 + np.cumprod(np.minimum(np.arange(1, k), servers) / load).sum())


def markov_overflow_time(load, servers, k):
    """The mean time from 1 present to k in M/M/c."""
    counts = markov_counts(load, servers, k)
    return (np.cumsum(counts)[1:k] / (load * counts[1:k])).sum()


def markov_overflow_by(load, servers, k, time):
    """P(overflow_time <= time) in M/M/c."""
    rates = np.diag(np.full(k, float(load)), 1)
    rates += np.diag(np.append(np.minimum(np.arange(1, k), servers), 0), -1)
    return linalg.expm((rates - np.diag(rates.sum(axis=1))) * time)[1, k]


def stationary(moves):
    """The law of a finite chain, with no subtraction (Grassmann, Taksar and Heyman)."""
    moves = moves.copy()
    for last in range(len(moves) - 1, 0, -1):
        moves[:last, last] /= moves[last, :last].sum()
        moves[:last, :last] += np.outer(moves[:last, last], moves[last, :last])
    law = np.ones(len(moves))
    for state in range(1, len(moves)):
        law[state] = law[:state] @ moves[:state, state]
    return law / law.sum()


def counts_found_after_even_gaps(gap, servers, capacity):
    """The law of the number that an arrival finds in D/M/c/K."""
    rates = np.minimum(np.arange(capacity + 1.0), servers)
    deaths = linalg.expm((np.diag(rates[1:], -1) - np.diag(rates)) * gap)
    return stationary(deaths[np.minimum(np.arange(1, capacity + 2), capacity)])


def counts_with_fixed_service(load, servers, most=400):
    """The law of the number present in M/D/c, by Crommelin's chain."""
    numbers = np.arange(most)
    return stationary(stats.poisson.pmf(numbers - np.maximum(numbers - servers, 0)[:, None], load))


def single_server_counts(rate, service, size):
    """The first terms of the law of the number present in M/G/1, for a SciPy law of service."""

    def more_than(count):
        def integrand(z):
            return special.gammainc(
                count + 1, rate * service.isf(special.ndtr(-z))
            ) * stats.norm.pdf(z)

        return integrate.simpson(integrand(scores), x=scores)

    scores = np.linspace(-8, 12, 8001)
    tails = np.array([more_than(count) for count in range(size)])
    law = np.full(size, 1 - rate * service.mean())
    for n in range(1, size):
        law[n] = (law[0] * tails[n - 1] + law[1:n] @ tails[n - 1 : 0 : -1]) / (1 - tails[0])
    return law


def single_server_peak_tail(rate, service, k):
    """P(busy_peak >= k) in M/G/1, by Takacs's formula."""
    counts = single_server_counts(rate, service, k)
    return counts[-1] / counts.sum()


def erlang_arrivals_wait_tail(rate, service, x, cells=8000):
    """P(wait > x) with one server, and gaps that are two exponentials of this rate.

    The ladder heights have the density rate^2 int_0^inf exp(-s u) P(service > y + u) du, where s is
    the positive root of (rate - s)^2 = rate^2 E exp(-s service). The wait is their geometric sum.
    """

    def root_equation(s):
        transform = 1 - integrate.quad(lambda u: np.exp(-u) * service.sf(u / s), 0, np.inf)[0]
        return (rate - s) ** 2 - rate**2 * transform

    s = optimize.brentq(root_equation, rate, 3 * rate)
    nodes, weights = special.roots_laguerre(80)
    fine = np.append(0, np.geomspace(1e-6, 1e14, 40_000))
    density = rate**2 / s * (service.sf(fine[:, None] + nodes / s) @ weights)

    def integral_beyond(values):
        return np.append(np.cumsum((np.diff(fine) * (values[1:] + values[:-1]) / 2)[::-1])[::-1], 0)

    tail = integral_beyond(density)
    step = x / cells
    grid = step * np.arange(cells + 1)
    at_grid = np.interp(grid, fine, tail)
    # The wait's tail is taken as linear within each cell, over which the ladder's has these means.
    within = grid[:-1, None] + step * (np.arange(64) + 0.5) / 64
    means = np.interp(within, fine, tail).mean(axis=1)
    near, far = at_grid[:-1] - means, means - at_grid[1:]
    tails = np.full(cells + 1, tail[0])
    for n in range(1, cells + 1):
        earlier = near[1:n] @ tails[n - 1 : 0 : -1] + far[:n] @ tails[n - 1 :: -1]
        tails[n] = (at_grid[n] + earlier) / (1 - near[0])
    return tails[-1]
