"""The Asian option's time to a precision, beside QuantLib's Monte Carlo engine, on one core.

Both run until they have the error. QuantLib has its control variate on, and antithetic paths too
if that is quicker. Rarecast runs by `auto`: on the plain payoff, and on a job that takes off the
same control and adds its known price back.
"""

import math
import statistics
import time
from typing import Any

import QuantLib as ql

import rarecast
from benchmarks.crude_jobs import FIXINGS, RATE, VOLATILITY, WORK
from benchmarks.timing import heading, on_one_core, rounded, row

STRIKE = SPOT = 100
ERRORS = (1e-2, 1e-3, 1e-4)
SEEDS = (1, 2, 3)
REFUTED = 5
TOLERANCE_OF_THE_CHECK = 5e-4


def by_quantlib(tolerance: float, is_antithetic: bool, seed: int) -> tuple[float, float]:
    """The price to that standard error, and the seconds. A year of 360 days has even twelfths."""
    started = time.process_time()
    today, days = ql.Date(1, 1, 2030), ql.Actual360()
    ql.Settings.instance().evaluationDate = today
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(SPOT)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, RATE, days)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), VOLATILITY, days)
        ),
    )
    dates = [today + 30 * (month + 1) for month in range(FIXINGS)]
    call, expiry = ql.PlainVanillaPayoff(ql.Option.Call, STRIKE), ql.EuropeanExercise(dates[-1])
    option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, dates, call, expiry)
    engine = ql.MCDiscreteArithmeticAPEngine(
        process,
        "pseudorandom",
        antitheticVariate=is_antithetic,
        controlVariate=True,
        requiredTolerance=tolerance,
        seed=seed,
    )
    option.setPricingEngine(engine)
    return option.NPV(), time.process_time() - started


def geometric_price() -> float:
    """That of the option on the geometric mean, whose logarithm is normal."""
    mean = math.log(SPOT) + (RATE - VOLATILITY**2 / 2) * (FIXINGS + 1) / (2 * FIXINGS)
    sd = VOLATILITY * math.sqrt((FIXINGS + 1) * (2 * FIXINGS + 1) / 6) / FIXINGS
    cdf, d = statistics.NormalDist().cdf, (mean - math.log(STRIKE)) / sd
    return math.exp(-RATE) * (math.exp(mean + sd**2 / 2) * cdf(d + sd) - STRIKE * cdf(d))


def ours(job: dict[str, Any], error: float, price: float) -> tuple[float, str]:
    """The median seconds to that error, and the method of the last seed."""
    times = []
    for seed in (0, *SEEDS):
        started = time.process_time()
        result = rarecast.estimate(job | {"stop": {"relative_error": error}, "seed": seed})
        times.append(time.process_time() - started)
        if abs(price - result.estimate) > REFUTED * math.hypot(
            TOLERANCE_OF_THE_CHECK, result.std_error
        ):
            raise SystemExit(f"QuantLib gives {price}, not {result.estimate}")
    return statistics.median(times[1:]), result.method.type


if __name__ == "__main__":
    on_one_core()
    (work,) = (each for each in WORK if "Asian" in each.name)
    plain = {"model": work.job["model"], "estimate": work.job["estimate"]}
    control = f"exp(-{RATE}) * max(exp(mean(log(S))) - {STRIKE}, 0) + {geometric_price()}"
    controlled = plain | {"estimate": {"mean": f"{plain['estimate']['mean']} - {control}"}}

    price, _ = by_quantlib(TOLERANCE_OF_THE_CHECK, True, seed=4)
    heading(
        "ms for the Asian option",
        f"QuantLib {ql.__version__}, with its control variate",
        "`auto` (gain)",
        "which is",
        "`auto`, with the control in the job (gain)",
        "which is",
    )
    for error in ERRORS:
        theirs = min(
            statistics.median(by_quantlib(error * price, is_antithetic, seed)[1] for seed in SEEDS)
            for is_antithetic in (False, True)
        )
        cells = []
        for job in (plain, controlled):
            seconds, method = ours(job, error, price)
            cells += [f"{rounded(1000 * seconds)} ({rounded(theirs / seconds)})", method]
        row(f"to {100 * error:g}%", rounded(1000 * theirs), *cells)
