"""The Asian option by crude sampling, beside QuantLib's Monte Carlo engine, on one core."""

import math
from functools import partial

import QuantLib as ql

import rarecast
from benchmarks.crude_jobs import FIXINGS, RATE, VOLATILITY, WORK
from benchmarks.timing import best_of, heading, on_one_core, row

PATHS = 2**18


def by_quantlib() -> tuple[float, float]:
    """The price and its standard error. A year of 360 days has even twelfths, and is quick."""
    today, days = ql.Date(1, 1, 2030), ql.Actual360()
    ql.Settings.instance().evaluationDate = today
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, RATE, days)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), VOLATILITY, days)
        ),
    )
    dates = [today + 30 * (month + 1) for month in range(FIXINGS)]
    call, expiry = ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(dates[-1])
    option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, dates, call, expiry)
    option.setPricingEngine(
        ql.MCDiscreteArithmeticAPEngine(process, "pseudorandom", requiredSamples=PATHS, seed=1)
    )
    return option.NPV(), option.errorEstimate()


if __name__ == "__main__":
    on_one_core()
    (work,) = (each for each in WORK if "Asian" in each.name)
    result, (price, error) = rarecast.estimate(work.job), by_quantlib()
    if abs(price - result.estimate) > 5 * math.hypot(error, result.std_error):
        raise SystemExit(f"QuantLib gives {price}, not {result.estimate}")
    ours, theirs = best_of(partial(rarecast.estimate, work.job), by_quantlib)
    ours, theirs = work.samples / ours / 1e6, PATHS / theirs / 1e6
    heading("million paths a second", "Rarecast", f"QuantLib {ql.__version__}", "gain")
    row(work.name, f"{ours:.1f}", f"{theirs:.2f}", f"{ours / theirs:.0f}")
