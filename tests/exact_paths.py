"""Passages of paths with normal steps: by a recursion on a grid, or as a union of half-spaces."""

import numpy as np
from scipy import special, stats

from tests.exact import law


def sde(drift, diffusion, start, horizon, steps):
    entry = law("sde", start=start, drift=drift, diffusion=diffusion, horizon=horizon, steps=steps)
    return {"X": entry}


def passage(drift, diffusion, start, horizon, steps, low, high, either_side=False, cells=800):
    """The chance that Euler's scheme passes `high`, or either bound. `drift` takes x and t.

    The density of the paths still inside is carried from step to step on a grid.
    """
    dt, width = horizon / steps, (high - low) / cells
    grid, sd = low + width * (np.arange(cells) + 0.5), diffusion * dt**0.5
    places, masses, passed = np.array([float(start)]), np.ones(1), 0.0
    means = moves = None
    for step in range(steps):
        before, means = means, places + drift(places, step * dt) * dt
        if not np.array_equal(before, means):
            moves = np.exp(-(((grid - means[:, None]) / sd) ** 2) / 2) * width / sd
        leaving = special.ndtr((means - high) / sd) + either_side * special.ndtr((low - means) / sd)
        passed += masses @ leaving
        places, masses = grid, masses @ moves / np.sqrt(2 * np.pi)
    return passed


def stock(volatility, steps):
    """It starts at 100, and its mean stays there for the year."""
    return {
        "S": law(
            "geometric_brownian", start=100, drift=0, volatility=volatility, horizon=1, steps=steps
        )
    }


def knocked_in(volatility, steps, barrier, payoff):
    """The mean payoff of the `stock`'s last price, on paths that go below the barrier."""
    sd = volatility / steps**0.5
    logs = np.log(barrier / 100) + sd / 8 * (
        np.arange(-50 * steps**0.5, 110 * steps**0.5).round() + 0.5
    )
    step = stats.norm(-sd * sd / 2, sd)
    kernel = step.pdf(sd / 8 * np.arange(-80, 81)) * sd / 8
    is_below = 100 * np.exp(logs) < barrier
    first = step.pdf(logs) * sd / 8
    out, knocked = first * ~is_below, first * is_below
    for _ in range(steps - 1):
        out, knocked = (np.convolve(each, kernel, "same") for each in (out, knocked))
        out, knocked = out * ~is_below, knocked + out * is_below
    return knocked @ payoff(100 * np.exp(logs))


def oscillator(horizon, steps):
    """A mass on a spring, with a damping ratio of 10%, under white noise."""
    return sde(["x[1]", "-9 * x[0] - 0.6 * x[1]"], [[0], [1]], [0, 0], horizon, steps)


def oscillator_passage(horizon, steps, level, draws=20_000):
    """P(max |x| > level), to about 0.5%, by drawing from one half-space and counting all that hold.

    See Owen, Maximov and Chertkov 2019, "Importance sampling the union of rare events".
    """
    dt, state, response = horizon / steps, np.array([0, (horizon / steps) ** 0.5]), []
    for _ in range(steps):
        response.append(state[0])
        state = state + dt * np.array([state[1], -9 * state[0] - 0.6 * state[1]])
    lags = np.arange(steps)[:, None] - np.arange(steps)
    rows = np.where(lags >= 0, np.array(response)[lags], 0)[1:]
    sds = np.linalg.norm(rows, axis=1)
    chances = special.ndtr(-level / sds)
    random = np.random.default_rng(1)
    dates = random.choice(len(rows), draws, p=chances / chances.sum())
    z, along = random.standard_normal((draws, steps)), rows[dates] / sds[dates, None]
    heights = -special.ndtri(chances[dates] * random.random(draws))
    z += along * (heights - (z * along).sum(axis=1))[:, None]
    return 2 * chances.sum() * np.mean(1 / (np.abs(z @ rows.T) > level).sum(axis=1))
