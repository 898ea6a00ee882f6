"""Every process, with the law of a late value `Y` and its covariance with an early one, `X`."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

import rarecast
from tests.exact import exponential, job, law


def estimate(process, question, method="crude", **stop):
    """The result of a job whose model is one process, `P`."""
    return rarecast.estimate(job({"P": process}, question, method, **(stop or {"samples": 1000})))


@dataclass
class Case:
    """A model, and what is known exactly of two values that are read from it."""

    model: dict[str, Any]
    late: Any
    """The law of Y, with `sf`, `isf` and `mean`."""
    covariance: float
    """That of X and Y."""
    early: str = "at(P, 0.75)"
    value: str = "final(P)"
    fixed_noise: bool = True
    """Whether a sample takes a fixed number of normals."""
    copulas: list[Any] = field(default_factory=list)

    def job(self, estimate, method, **stop):
        model = self.model | {"X": self.early, "Y": self.value}
        stop = {"samples": 10**9, **stop}
        return job(model, estimate, method, **stop) | {"copulas": self.copulas or None}


class Mixed:
    """A law that is `given(v)` with probability `weights[v]`."""

    def __init__(self, given, weights):
        self.given, self.weights = given, weights

    def sf(self, y):
        return float(self.weights @ self.given.sf(y))

    def mean(self):
        return float(self.weights @ self.given.mean())

    def isf(self, tail):
        low, high = -50.0, 50.0
        for _ in range(20):
            middle = (low + high) / 2
            low, high = (middle, high) if self.sf(middle) > tail else (low, middle)
        return high


def on_clock(clock, drift, volatility):
    """The law of a Brownian motion at a random time."""
    z = np.linspace(-7, 7, 701)
    times, weights = clock.isf(stats.norm.sf(z)), stats.norm.pdf(z)
    return Mixed(stats.norm(drift * times, volatility * np.sqrt(times)), weights / weights.sum())


def poisson_sum(mean, given):
    """The law that is `given(n)` for a Poisson n."""
    counts = np.arange(60)
    return Mixed(given(counts), stats.poisson.pmf(counts, mean))


def passage_time(drift, volatility):
    """The law of the time at which a Brownian motion first reaches 2."""
    return stats.invgauss(volatility**2 / (2 * drift), scale=4 / volatility**2)


def halved(count):
    """The whole part of half a count."""
    values = np.arange(60)
    return stats.rv_discrete(values=(values, count.pmf(2 * values) + count.pmf(2 * values + 1)))


# Uneven, and no power of two.
GRID = {"times": [0.1, 0.3, 0.75, 1.2, 2]}
CASES: dict[str, Case] = {}


def grid(name, type, late, covariance, /, **parameters):
    """Adds the case of a process on `GRID`."""
    keys = ("early", "value", "fixed_noise") & parameters.keys()
    fields = {key: parameters.pop(key) for key in keys}
    model = {"P": law(type, **GRID, **parameters)}
    CASES[name] = Case(model, late, covariance, **fields)


def jumps(name, process, late, covariance, early="at(P, 0.75)", value="final(P)", **beside):
    CASES[name] = Case({"P": process, **beside}, late, covariance, early, value, fixed_noise=False)


def sequence(name, process, late, covariance, early="P[2]", value="P[3]", **beside):
    CASES[name] = Case({"P": process | {"steps": 4}, **beside}, late, covariance, early, value)


def poisson(rate, **more):
    return law("poisson_process", rate=rate, horizon=2, **more)


for sampling in ("sequential", "order_statistics", "inversion", "thinning", "bridge", "grid"):
    way = {"sampling": sampling} | ({"steps": 8} if sampling == "grid" else {})
    jumps(f"poisson, {sampling}", poisson(3, **way), stats.poisson(6), 2.25)
    jumps(f"inhomogeneous, {sampling}", poisson("3 * t", **way), stats.poisson(6), 1.5 * 0.75**2)

jumps(
    "cox, a random rate",
    poisson("G"),
    stats.nbinom(2, 1 / 3),
    0.75 * 2 + 0.75 * 2 * 2,
    G=law("gamma", shape=2, rate=1),
)
jumps(
    "cox, a random path",
    poisson("G"),
    stats.nbinom(4, 1 / 3),
    0.75 * 4 + 0.75 * 2 * 4,
    G=law("gamma_process", mean_rate=2, variance_rate=2, times=[2]),
)
jumps(
    "to an arrival",
    law("poisson_process", rate=2, arrivals=3),
    stats.gamma(3, scale=0.5),
    0.25,
    early="min(times(P))",
    value="max(times(P))",
)
jumps(
    "renewal",
    law("renewal_process", interarrival=law("gamma", shape=2, rate=3), horizon=2),
    halved(stats.poisson(6)),
    # Every second point of a Poisson process N: the count is (N - its parity) / 2.
    (2.25 - 2.25 * (math.exp(-12) + math.exp(-4.5)) + (math.exp(-7.5) - math.exp(-16.5)) / 4) / 4,
)
jumps(
    "compound, inhomogeneous",
    law("compound_poisson", rate="t", jumps=exponential(), horizon=2),
    poisson_sum(2, lambda n: stats.gamma(n + 1e-300)),
    2 * 0.75**2 / 2,
)
jumps(
    "surplus, renewal",
    law("surplus", capital=0, premium_rate=0, claims=1, interarrival=exponential(3), horizon=2),
    stats.poisson(6),
    -2.25,
    value="-min(P)",
)
jumps(
    "superposed and thinned",
    law("thinned", of="S", keep=0.5),
    stats.poisson(4),
    0.75 * 0.5,
    early="at(A, 0.75)",
    S=law("superposition", of=["A", "B"]),
    A=poisson(1),
    B=poisson(3),
)
jumps(
    "spatial",
    law("spatial_poisson", rate=3, box=[[0, 2], [0, 1]]),
    stats.poisson(3),
    3 * 0.5 * 0.5,
    early="count(P, 0.5, 2, 0, 0.5)",
    value="count(P, 0, 1, 0, 1)",
)

for way in ("sequential", "bridge", "pca"):
    settings = {"construction": way}
    late = stats.norm(1 + 0.6, 2 * 2**0.5)
    grid(f"brownian, {way}", "brownian", late, 3, start=1, drift=0.3, volatility=2, **settings)
    grid(
        f"brownian in two dimensions, {way}",
        "brownian",
        stats.norm(2, 2),
        0.75 * 0.5,
        drift=[0, 1],
        covariance=[[1, 0.5], [0.5, 2]],
        early="at(P[0], 0.75)",
        value="final(P[1])",
        **settings,
    )
    grid(
        f"ornstein_uhlenbeck, {way}",
        "ornstein_uhlenbeck",
        stats.norm(1 + math.exp(-1), math.sqrt(-math.expm1(-2))),
        -math.expm1(-0.75) * math.exp(-0.625),
        start=2,
        mean=1,
        speed=0.5,
        volatility=1,
        **settings,
    )
    grid(
        f"brownian_bridge, {way}",
        "brownian_bridge",
        stats.norm(1.2, math.sqrt(1.2 * 0.8 / 2)),
        0.75 * 0.8 / 2,
        end=2,
        value="at(P, 1.2)",
        **settings,
    )

grid(
    "geometric_brownian",
    "geometric_brownian",
    stats.lognorm(0.3 * 2**0.5, scale=2 * math.exp(0.2 - 0.09)),
    4 * math.exp(0.275) * math.expm1(0.09 * 0.75),
    start=2,
    drift=0.1,
    volatility=0.3,
)
grid(
    "gaussian_process",
    "gaussian_process",
    stats.norm(2),
    math.exp(-(1.25**2) / 4),
    mean="t",
    covariance="exp(-(s - t)^2 / 4)",
)
grid("gaussian_process, singular", "gaussian_process", stats.norm(0, 2), 1.5, covariance="s * t")
CASES["gaussian field"] = Case(
    {"P": law("gaussian_process", points=[[0, 0], [0.6, 0.8]], covariance="exp(-sum((s - t)^2))")},
    stats.norm(),
    math.exp(-1),
    "P[0]",
    "P[1]",
)
for name, volatility in (("cir", 0.5), ("cir, past Feller's condition", 1.8)):
    unit, left = volatility**2 * -math.expm1(-1) / 2, math.exp(-0.375)
    variance = 2 * volatility**2 * (1 - left) * (2 * left + (1 - left) / 2)
    late = stats.ncx2(2 / volatility**2, 2 * math.exp(-1) / unit, scale=unit)
    settings = {"start": 2, "mean": 1, "speed": 0.5, "volatility": volatility}
    grid(name, "cir", late, variance * math.exp(-0.625), **settings)

# A linear scheme has a law of its own: x' = x / 2 + sqrt(1 / 2) z.
sequence(
    "sde, euler",
    law("sde", start=1, drift="-x", diffusion=1, horizon=2),
    stats.norm(1 / 16, math.sqrt(85 / 128)),
    21 / 64,
)
# An autoregression, whose draw has the last state for its mean.
sequence(
    "recurrence",
    law("recurrence", start={"x": 0}, draws={"y": law("normal", mean="x / 2")}, next={"x": "y"}),
    stats.norm(0, math.sqrt(85 / 64)),
    21 / 32,
    early="P.x[2]",
    value="final(P.x)",
)
# With sigma = 2 sqrt(x) and a drift of 1, Milstein's step is (sqrt(x) + sqrt(h) z)^2.
settings = {"start": 1, "drift": 1, "diffusion": "2 * sqrt(x)", "scheme": "milstein"}
grid("sde, milstein", "sde", stats.ncx2(1, 0.5, scale=2), 4 * 0.75 + 2 * 0.75**2, **settings)
sequence(
    "sde in two dimensions",
    law("sde", start=[0, 0], drift=["x[1]", 0], diffusion=[[0], [1]], horizon=4),
    stats.norm(0, 14**0.5),
    6,
    early="at(P[1], 3)",
    value="final(P[0])",
)
grid(
    "jump_diffusion",
    "jump_diffusion",
    poisson_sum(2, lambda n: stats.norm(0.2 + 0.2 * n, np.sqrt(0.5 + 0.09 * n))),
    0.75 * (0.25 + 0.13),
    drift=0.1,
    volatility=0.5,
    rate=1,
    jumps=law("normal", mean=0.2, sd=0.3),
    fixed_noise=False,
)

VARIANCE_GAMMA = on_clock(stats.gamma(4, scale=0.5), 0.3, 0.8), 0.75 * (0.64 + 0.09 * 0.5)
for way in ("sequential", "bridge", "gamma_difference"):
    settings = {"drift": 0.3, "volatility": 0.8, "variance_rate": 0.5, "construction": way}
    grid(f"variance_gamma, {way}", "variance_gamma", *VARIANCE_GAMMA, **settings)
for way in ("sequential", "bridge"):
    settings = {"mean_rate": 1, "variance_rate": 2, "construction": way}
    grid(f"gamma_process, {way}", "gamma_process", stats.gamma(1, scale=2), 1.5, **settings)
    settings, clock = {"drift": 2, "volatility": 1.5, "construction": way}, passage_time(2, 1.5)
    grid(f"inverse_gaussian, {way}", "inverse_gaussian_process", clock, 0.75 * 2.25 / 8, **settings)
    grid(
        f"normal_inverse_gaussian, {way}",
        "normal_inverse_gaussian",
        on_clock(clock, 0.3, 0.8),
        0.75 * (0.64 / 2 + 0.09 * 2.25 / 8),
        drift=0.3,
        volatility=0.8,
        clock_drift=2,
        clock_volatility=1.5,
        construction=way,
    )
settings = {"process": law("brownian"), "clock": "t^2"}
grid("time_changed, a fixed clock", "time_changed", stats.norm(0, 2), 0.75**2, **settings)
CASES["time_changed, a random clock"] = Case(
    {
        "G": law("gamma_process", mean_rate=1, variance_rate=0.5, **GRID),
        "P": law("time_changed", process=law("brownian", drift=0.3, volatility=0.8), clock="G"),
    },
    *VARIANCE_GAMMA,
)

sequence("random_walk", law("random_walk", increment=exponential()), stats.gamma(4), 3)
PAIR = law("multivariate_normal", mean=[0, 1], covariance=[[1, 2], [2, 4]])
sequence(
    "random_walk in two dimensions",
    law("random_walk", increment=PAIR),
    stats.norm(4, 4),
    6,
    early="at(P[0], 3)",
    value="final(P[1])",
)
CASES["multivariate_normal, singular"] = Case({"P": PAIR}, stats.norm(1, 2), 2, "P[0]", "P[1]")
# Every service outlasts the gap after it, so a wait is the sum of those excesses.
sequence(
    "queue",
    law("queue", interarrival=1, service=exponential(truncate=[1, None])),
    stats.gamma(3),
    2,
)
sequence(
    "queue, fed by a sequence",
    law("queue", interarrival=1, service="S"),
    stats.norm(3 * 19, math.sqrt(3 + 2 * (0.5 + 0.5 + 0.25))),
    2 + 2 * 0.5 + 0.5 + 0.25,
    S=law("arta", marginal=law("normal", mean=20), autocorrelations=[0.5], steps=4),
)
sequence(
    "arma",
    law("arima", ar=[0.5], ma=[0.4], constant=1),
    stats.norm(2, math.sqrt(1.56 / 0.75)),
    1.2 * 0.9 / 0.75,
)
sequence("arima", law("arima", differences=1, constant=1, sd=2), stats.norm(4, 4), 12)
settings = {"marginal": exponential(), "autocorrelations": [0.6, 0.3]}
sequence("arta", law("arta", **settings), stats.expon(), 0.3, early="P[1]")
sequence(
    "varta",
    law(
        "varta",
        marginals=[law("normal"), exponential()],
        correlations=[[[1, 0.3], [0.3, 1]], [[0.4, 0.5], [0.1, 0.4]]],
    ),
    stats.expon(),
    0.5,
    early="at(P[0], 3)",
    value="final(P[1])",
)
UNIFORM = law("uniform", low=0, high=1)
for sign, name in ((1, "tes"), (-1, "tes, alternating")):
    settings = {"marginal": UNIFORM, "low": -0.1, "high": 0.1, "alternating": sign < 0}
    # A uniform and its shift by d, mod 1, have the covariance 1 / 12 - |d| (1 - |d|) / 2.
    sequence(name, law("tes", **settings), stats.uniform(), sign * (1 / 12 - (0.05 - 0.01 / 3) / 2))
sequence("minification", law("minification", marginal=UNIFORM, c=2), stats.uniform(), 1 / 24)

CASES["gaussian copula"] = Case(
    {"A": law("normal"), "B": law("lognormal", log_mean=0, log_sd=0.5)},
    stats.lognorm(0.5),
    0.6 * 0.5 * math.exp(0.125),
    "A",
    "B",
    copulas=[law("gaussian", variables=["A", "B"], correlation=0.6)],
)
CASES["student_t copula"] = Case(
    {"A": law("student_t", df=9, size=2)},
    stats.t(9),
    0.6 * 9 / 7,
    "A[0]",
    "A[1]",
    copulas=[law("student_t", variables=["A"], correlation=0.6, df=9)],
)
# By Hoeffding's formula, the covariance of two uniforms is the mean of C(u, v) - u v.
U, V = np.meshgrid(*[(np.arange(500) + 0.5) / 500] * 2)
for name, joint in (
    ("clayton", (U**-2 + V**-2 - 1) ** -0.5),
    ("gumbel", np.exp(-np.hypot(np.log(U), np.log(V)))),
):
    CASES[f"{name} copula"] = Case(
        {"A": UNIFORM, "B": UNIFORM},
        stats.uniform(),
        float(np.mean(joint - U * V)),
        "A",
        "B",
        copulas=[law(name, variables=["A", "B"], theta=2)],
    )
