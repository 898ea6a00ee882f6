"""Each law beside its distribution function, written again in mpmath at 250 digits."""

import mpmath as mp

mp.mp.dps = 250


def law(kind, **parameters):
    return {"type": kind, **parameters}


def within(low, high, cdf):
    return lambda x: mp.mpf(x >= high) if not low < x < high else cdf(x)


def positive(cdf):
    return within(0, mp.inf, cdf)


def cut(cdf, low, high):
    below, total = cdf(mp.mpf(low)), cdf(mp.mpf(high))
    return within(low, high, lambda x: (cdf(x) - below) / (total - below))


def normal(x):
    return mp.ncdf(x) if abs(x) < 1e3 else mp.mpf(x > 0)


def gamma(shape):
    return positive(lambda x: mp.gammainc(shape, 0, x, regularized=True))


def beta(a, b):
    return within(0, 1, lambda x: mp.betainc(a, b, 0, x, regularized=True))


def student(df):
    def cdf(x):
        tail = beta(mp.mpf(df) / 2, 0.5)(df / (df + x * x)) / 2
        return tail if x < 0 else 1 - tail

    return cdf


def gumbel(loc, scale):
    return lambda x: mp.exp(-mp.exp((loc - x) / scale))


def gev(loc, scale, shape):
    def cdf(x):
        base = 1 + mp.mpf(shape) * (x - loc) / scale
        return mp.exp(-(base ** (-1 / mp.mpf(shape)))) if base > 0 else mp.mpf(shape < 0)

    return cdf


def weibull(shape, scale, loc=0):
    return within(loc, mp.inf, lambda x: -mp.expm1(-(((x - loc) / scale) ** shape)))


def inverse_gaussian(mean, shape):
    def cdf(x):
        root = mp.sqrt(shape / x)
        other = mp.exp(2 * mp.mpf(shape) / mean) * normal(-root * (x / mean + 1))
        return normal(root * (x / mean - 1)) + other

    return positive(cdf)


def counted(mass):
    return lambda x: mp.fsum(mass(k) for k in range(int(mp.floor(x)) + 1))


def poisson(mean):
    return lambda x: 1 - gamma(mp.floor(x) + 1)(mp.mpf(mean)) if x >= 0 else mp.mpf(0)


def binomial(n, p):
    return counted(lambda k: mp.binomial(n, k) * mp.mpf(p) ** k * (1 - mp.mpf(p)) ** (n - k))


def negative_binomial(n, p):
    return counted(lambda k: mp.binomial(n + k - 1, k) * mp.mpf(p) ** n * (1 - mp.mpf(p)) ** k)


def geometric(p):
    return lambda x: 1 - (1 - mp.mpf(p)) ** (mp.floor(x) + 1) if x >= 0 else mp.mpf(0)


def listed(weights):
    total = mp.fsum(weights.values())
    return lambda x: mp.fsum(weight for value, weight in weights.items() if value <= x) / total


def mixed(*shares):
    return lambda x: mp.fsum(w * cdf(x) for w, cdf in shares) / mp.fsum(w for w, _ in shares)


def triangular(x):
    return x * x / 4 if x < 1 else 1 - (4 - x) ** 2 / 12


def double_exponential(x):
    return 0.75 * mp.exp(3 * x) if x < 0 else 1 - 0.25 * mp.exp(-2 * x)


NORMAL, EXPONENTIAL = law("normal"), law("exponential", rate=1)
LOG_SD = mp.sqrt(mp.log(1.25))
GUMBEL_SCALE = 2 * mp.sqrt(6) / mp.pi
# Those of a Weibull law of scale 1, with a shape of 12 and of 1/2.
WEIBULL_MEAN = mp.gamma(mp.mpf(13) / 12)
WEIBULL_COV = mp.sqrt(mp.gamma(mp.mpf(14) / 12) / WEIBULL_MEAN**2 - 1)
WIDE_WEIBULL_MEAN, WIDE_WEIBULL_SD = 2, 20**0.5
lognormal = positive(lambda x: normal(mp.log(x)))
half_cauchy = positive(lambda x: 2 * mp.atan(x / 2) / mp.pi)

LAWS = [
    (law("normal", mean=1, sd=2), lambda x: normal((x - 1) / 2)),
    (law("lognormal", log_mean=0, log_sd=1), lognormal),
    (
        law("lognormal", mean=2, sd=1),
        positive(lambda x: normal(mp.log(x / 2) / LOG_SD + LOG_SD / 2)),
    ),
    (law("normal", mean=-4, cov=0.5), lambda x: normal((x + 4) / 2)),
    (
        law("lognormal", mean=2, cov=0.5),
        positive(lambda x: normal(mp.log(x / 2) / LOG_SD + LOG_SD / 2)),
    ),
    (law("loguniform", low=2, high=50), within(2, 50, lambda x: mp.log(x / 2, 25))),
    (
        law("loguniform", low=2.0**-600, high=2.0**600),
        within(2.0**-600, 2.0**600, lambda x: mp.log(x, 2) / 1200 + 0.5),
    ),
    (law("pert", low=0, mode=2, high=8), lambda x: beta(2, 4)(x / 8)),
    (law("pert", low=-1, mode=0, high=0), lambda x: beta(5, 1)(x + 1)),
    (law("uniform", low=0, high=2), within(0, 2, lambda x: x / 2)),
    (law("uniform", low=-1, high=0), within(-1, 0, lambda x: x + 1)),
    (law("triangular", low=0, mode=1, high=4), within(0, 4, triangular)),
    (law("triangular", low=0, mode=0, high=1), within(0, 1, lambda x: 1 - (1 - x) ** 2)),
    (law("exponential", rate=2), lambda x: gamma(1)(2 * x)),
    (law("exponential", mean=2), lambda x: gamma(1)(x / 2)),
    (law("gamma", shape=2, rate=4), lambda x: gamma(2)(4 * x)),
    (law("gamma", shape=0.05, scale=3), lambda x: gamma(0.05)(x / 3)),
    (law("gamma", mean=50, sd=5), lambda x: gamma(100)(2 * x)),
    (law("gamma", mean=3, cov=0.5), lambda x: gamma(4)(x * 4 / 3)),
    (law("weibull", shape=0.7, scale=2), weibull(0.7, 2)),
    (law("weibull", shape=3, scale=2, loc=-1), weibull(3, 2, -1)),
    (law("weibull", mean=float(WEIBULL_MEAN), cov=float(WEIBULL_COV)), weibull(12, 1)),
    (law("weibull", mean=WIDE_WEIBULL_MEAN + 3, sd=WIDE_WEIBULL_SD, loc=3), weibull(0.5, 1, 3)),
    (law("gev", loc=10, scale=2, shape=0.25), gev(10, 2, 0.25)),
    (law("gev", loc=1, scale=2, shape=-0.5), gev(1, 2, -0.5)),
    (law("gev", loc=1, scale=2, shape=1e-12), gev(1, 2, 1e-12)),
    (law("gev", loc=1, scale=2, shape=0), gumbel(1, 2)),
    (law("loglogistic", shape=2.5, scale=3), positive(lambda x: 1 / (1 + (3 / x) ** 2.5))),
    (law("gumbel", mean=4, cov=0.5), gumbel(4 - mp.euler * GUMBEL_SCALE, GUMBEL_SCALE)),
    (law("gumbel", loc=1, scale=2), gumbel(1, 2)),
    (law("gumbel", mean=1, sd=2), gumbel(1 - mp.euler * GUMBEL_SCALE, GUMBEL_SCALE)),
    (law("pareto", shape=1.5, scale=2), within(2, mp.inf, lambda x: 1 - (2 / x) ** 1.5)),
    (law("lomax", shape=3, scale=20), positive(lambda x: 1 - (1 + x / 20) ** -3)),
    (
        law("generalized_pareto", shape=-0.5, scale=1, loc=1),
        within(1, 3, lambda x: 1 - (1 - (x - 1) / 2) ** 2),
    ),
    (law("generalized_pareto", shape=0, scale=1, loc=-1), lambda x: gamma(1)(x + 1)),
    (law("student_t", df=3.5, loc=1, scale=2), lambda x: student(3.5)((x - 1) / 2)),
    (law("cauchy"), lambda x: mp.atan(x) / mp.pi + 0.5),
    (law("half_cauchy", scale=2), half_cauchy),
    (law("beta", a=0.5, b=40), beta(0.5, 40)),
    (law("beta", a=30, b=2, low=-2, high=0), lambda x: beta(30, 2)(x / 2 + 1)),
    (law("beta", mean=0.25, cov=0.5), beta(2.75, 8.25)),
    (law("beta", mean=1, sd=0.5, high=4), lambda x: beta(2.75, 8.25)(x / 4)),
    (law("inverse_gaussian", mean=2, shape=0.5), inverse_gaussian(2, 0.5)),
    (law("inverse_gaussian", mean=1, shape=1000), inverse_gaussian(1, 1000)),
    (law("double_exponential", p_up=0.25, rate_up=2, rate_down=3), double_exponential),
    (law("double_exponential", p_up=1, rate_up=1, rate_down=3), gamma(1)),
    (law("bernoulli", p=0.25), listed({0: 3, 1: 1})),
    (law("bernoulli", p=1e-30), listed({0: 1, 1: 1e-30})),
    (law("binomial", n=1000, p=0.01), binomial(1000, 0.01)),
    (law("binomial", n=7, p=1), listed({7: 1})),
    (law("negative_binomial", n=1, p=0.25), geometric(0.25)),
    (law("negative_binomial", n=1, p=1e-6), geometric(1e-6)),
    (law("negative_binomial", mean=3, sd=2), negative_binomial(9, 0.75)),
    (law("negative_binomial", mean=3, cov=2 / 3), negative_binomial(9, 0.75)),
    (law("categorical", weights=[0, 3, 1e-9, 0, 2]), listed({1: 3, 2: 1e-9, 4: 2})),
    (law("poisson", mean=2), poisson(2)),
    (law("poisson", mean=0), listed({0: 1})),
    (law("discrete", values=[3, -1, 5], probabilities=[0.75, 0.25, 0]), listed({3: 3, -1: 1})),
    (law("empirical", values=[2, 0.5, 2, 7]), listed({0.5: 1, 2: 2, 7: 1})),
    (
        law("mixture", components=[NORMAL, law("normal", mean=12)], weights=[999, 1]),
        mixed((999, normal), (1, lambda x: normal(x - 12))),
    ),
    (
        law("mixture", components=[0, 2, NORMAL], weights=[5, 1, 3]),
        mixed((6, listed({0: 5, 2: 1})), (3, normal)),
    ),
    (
        law("mixture", components=[0, law("poisson", mean=3)], weights=[1, 2]),
        mixed((1, listed({0: 1})), (2, poisson(3))),
    ),
    (
        law(
            "mixture",
            components=[law("uniform", low=-3, high=-2), EXPONENTIAL],
            weights=[1, 2],
        ),
        mixed((1, within(-3, -2, lambda x: x + 3)), (2, gamma(1))),
    ),
    (law("scipy", name="levy"), positive(lambda x: mp.erfc(mp.sqrt(0.5 / x)))),
    (
        law("scipy", name="logistic", parameters={"loc": 1, "scale": 2}),
        lambda x: 1 / (1 + mp.exp((1 - x) / 2)),
    ),
    # SciPy takes its upper tail as 1 - cdf.
    (
        law("scipy", name="mielke", parameters={"k": 2, "s": 3}),
        positive(lambda x: x**2 / (1 + x**3) ** (mp.mpf(2) / 3)),
    ),
    (law("scipy", name="poisson", parameters={"mu": 2, "loc": 1}), lambda x: poisson(2)(x - 1)),
    (
        law("scipy", name="zipf", parameters={"a": 2}, truncate=[None, 50]),
        listed({k: mp.mpf(k) ** -2 for k in range(1, 51)}),
    ),
    (law("normal", truncate=[10, 11]), cut(normal, 10, 11)),
    (law("normal", truncate=[0, None]), cut(normal, 0, mp.inf)),
    (law("gamma", shape=2, rate=1, truncate=[None, 0.001]), cut(gamma(2), 0, 0.001)),
    (law("poisson", mean=2, truncate=[20, 22.5]), cut(poisson(2), 19, 22)),
    (law("negative_binomial", n=1, p=1e-6, truncate=[10, 1e6]), cut(geometric(1e-6), 9, 1e6)),
    (law("empirical", values=[1, 2, 3, 4], truncate=[2, 3]), listed({2: 1, 3: 1})),
    (
        law("mixture", components=[0, 2, NORMAL], weights=[5, 1, 3], truncate=[2, None]),
        mixed((1, listed({2: 1})), (3 * normal(-2), cut(normal, 2, mp.inf))),
    ),
]
