"""Published reliability problems, as functions of one point that are negative in the event.

Each credits its authors, and says how its probability was worked out. One from importance sampling
is good to about 0.2%.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from benchmarks.auto import GROUPS

ERROR = 0.1
MOST_CALLS = 1_000_000


class Run(NamedTuple):
    """How a method ended, if it reached the `ERROR` within `MOST_CALLS`."""

    calls: int
    estimate: float
    std_error: float
    interval: tuple[float, float]
    has_warned: bool = False


class Problem(NamedTuple):
    margin: Callable[..., float]
    model: dict[str, dict[str, Any]]
    """The margin's arguments, in their order."""
    exact: float

    @property
    def sizes(self) -> list[int]:
        return [law.get("size", 1) for law in self.model.values()]


def law(kind: str, mean: float, sd: float, **more: int) -> dict[str, Any]:
    return {"type": kind, "mean": mean, "sd": sd, **more}


def normals(size: int) -> dict[str, dict[str, Any]]:
    return {"x": law("normal", 0, 1, size=size)}


def hat(x1: float, x2: float) -> float:
    """Echard and others (2013), as in UQTestFuns. By quadrature."""
    return (x1 - 2) ** 2 / 2 - 1.5 * (x2 - 5) ** 3 - 3


def four_branch(x1: float, x2: float) -> float:
    """That of problems.json, from TNO's RPrepo: four regions."""
    along, across = abs(x1 + x2), abs(x1 - x2)
    return min(3 + across**2 / 10 - along / math.sqrt(2), 7 / math.sqrt(2) - across)


def meatball(x: np.ndarray) -> float:
    """Kinnear and DiazDelaO, as in their repository nis_paper. On a fine grid."""
    left = ((x[0] + 2) / 1.5) ** 2 + (x[1] / 5) ** 2
    right = ((x[0] - 2.5) / 2) ** 2 + ((x[1] - 0.5) / 5) ** 2
    return 30 / (left**2 + 1) + 20 / (right**2 + 1) - 5


def oscillator(
    mass: float, k1: float, k2: float, yields_at: float, force: float, duration: float
) -> float:
    """Echard and others (2013), as in UQTestFuns: a pulse on springs. By importance sampling."""
    stiffness = k1 + k2
    swing = 2 * force / stiffness * math.sin(math.sqrt(stiffness / mass) * duration / 2)
    return 3 * yields_at - abs(swing)


# What each load adds to the sag at midspan, times the stiffness of the chords or of the diagonals.
BY_CHORDS = np.array([36.0, 100, 140, 140, 100, 36])
BY_DIAGONALS = math.sqrt(8) * np.array([1, 3, 5, 5, 3, 1])


def truss(e1: float, e2: float, a1: float, a2: float, loads: np.ndarray) -> float:
    """Marelli and Sudret (2018): 23 bars that may sag by 12 cm. By importance sampling."""
    return 0.12 - loads @ BY_CHORDS / (e1 * a1) - loads @ BY_DIAGONALS / (e2 * a2)


def lognormal_sum(x: np.ndarray) -> float:
    """Rackwitz's sum, three standard deviations above its mean. By convolution.

    It is attributed to Echard and others (2011), and was not checked against their paper.
    """
    return x.size + 3 * 0.2 * math.sqrt(x.size) - x.sum()


def two_oscillators(
    mp: float, ms: float, kp: float, ks: float, zp: float, zs: float, noise: float, capacity: float
) -> float:
    """Der Kiureghian and De Stefano, as in UQTestFuns. By importance sampling.

    White noise shakes a primary and a secondary mass, each with its stiffness and damping.
    """
    wp, ws = math.sqrt(kp / mp), math.sqrt(ks / ms)
    frequency, damping = (wp + ws) / 2, (zp + zs) / 2
    detuning = (wp - ws) / frequency
    alone = math.pi * noise / (4 * zs * ws**3)
    coupling = damping * zs / (zp * zs * (4 * damping**2 + detuning**2) + ms / mp * damping**2)
    transfer = (zp * wp**3 + zs * ws**3) * wp / (4 * damping * frequency**4)
    return capacity - 3 * ks * math.sqrt(alone * coupling * transfer)


def piecewise(x: np.ndarray) -> float:
    """Breitung (arXiv 1705.04453), in more variables as in nis_paper. In closed form.

    Its lowest values among ordinary draws lead to the far rarer of two regions.
    """
    a, b = x.reshape(2, -1).sum(axis=1) / math.sqrt(x.size / 2)
    return min(4 - a if a > 3.5 else 0.85 - a / 10, 0.5 - b / 10 if b > 2 else 2.3 - b)


def quadratic(x: np.ndarray) -> float:
    """A narrow valley, of curvature 10. By quadrature.

    It is attributed to Papaioannou and others (2015), and was not checked against their paper.
    """
    return 4 + 2.5 * (x[0] - x[1]) ** 2 - x.sum() / math.sqrt(x.size)


(FOUR_BRANCH,) = (each for each in GROUPS["reliability"] if each["name"] == "four-branch")

PROBLEMS = {
    "hat": Problem(hat, dict.fromkeys(("x1", "x2"), law("normal", 0, 1)), 2.8745375e-5),
    "four-branch": Problem(four_branch, FOUR_BRANCH["model"], FOUR_BRANCH["exact"]),
    "meatball": Problem(meatball, normals(2), 1.1281e-5),
    "oscillator": Problem(
        oscillator,
        {
            "mass": law("normal", 1, 0.05),
            "k1": law("normal", 1, 0.1),
            "k2": law("normal", 0.1, 0.01),
            "yields_at": law("normal", 0.5, 0.05),
            "force": law("normal", 0.6, 0.1),
            "duration": law("normal", 1, 0.2),
        },
        9.128e-6,
    ),
    "truss": Problem(
        truss,
        {
            "e1": law("lognormal", 2.1e11, 2.1e10),
            "e2": law("lognormal", 2.1e11, 2.1e10),
            "a1": law("lognormal", 2e-3, 2e-4),
            "a2": law("lognormal", 1e-3, 1e-4),
            "loads": law("gumbel", 5e4, 7.5e3, size=6),
        },
        1.5186e-3,
    ),
    "lognormal sum": Problem(lognormal_sum, {"x": law("lognormal", 1, 0.2, size=40)}, 1.981388e-3),
    "two oscillators": Problem(
        two_oscillators,
        {
            "mp": law("lognormal", 1.5, 0.15),
            "ms": law("lognormal", 0.01, 0.001),
            "kp": law("lognormal", 1, 0.2),
            "ks": law("lognormal", 0.01, 0.002),
            "zp": law("lognormal", 0.05, 0.02),
            "zs": law("lognormal", 0.02, 0.01),
            "noise": law("lognormal", 100, 10),
            "capacity": law("lognormal", 27.5, 2.75),
        },
        3.775e-7,
    ),
    "piecewise": Problem(piecewise, normals(20), 3.1957884e-5),
    "quadratic": Problem(quadratic, normals(100), 4.7318583e-6),
}
