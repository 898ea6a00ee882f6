"""Which kind of arrivals a jump process has, and the faults that only their mathematics shows."""

import math
import sys
from collections.abc import Mapping

import numpy as np

from rarecast_spec import limits
from rarecast_spec.catalogue.distributions import Distribution
from rarecast_spec.catalogue.processes import jumps
from rarecast_spec.errors import InvalidJob
from rarecast_spec.formula.graph import Node
from rarecast_spec.parsing.varying import varying_in
from rarecast_workers.distributions import Law, law_for
from rarecast_workers.distributions.families.atoms import point_mass
from rarecast_workers.distributions.families.elementary import UNIT_EXPONENTIAL, Exponential
from rarecast_workers.distributions.numerical.expectation import values_at
from rarecast_workers.processes.durations import EVEN_SCORES, duration_law, mean_gap
from rarecast_workers.processes.jumps.arrivals import (
    ArrivalProcess,
    DrawnArrivals,
    FixedCount,
    Poisson,
    Renewal,
)
from rarecast_workers.processes.jumps.drawn_gaps import DrawnRenewal
from rarecast_workers.processes.jumps.drawn_rates import Cox, ThinnedCox
from rarecast_workers.processes.jumps.rates import BOUND_MARGIN, RateTable

# Where no probe can count a path's jumps. This guess only sizes blocks and costs.
_JUMPS_GUESSED = 64
# A grid time this near the horizon, relatively, is the horizon but for rounding.
_SAME_TIME = 1e-9


def arrivals_of(
    spec: jumps.JumpProcess, gaps: Law | None, inputs: Mapping[str, Node]
) -> ArrivalProcess:
    """Its arrivals, given `gaps_of` it and what it is built on. Raises `InvalidJob`."""
    sizes = law_for(spec.sizes, spec.sizes_field)
    if spec.arrivals:
        in_time = spec.rate_in_time()
        table = RateTable.reaching(in_time.t, in_time.rate, spec.arrivals) if in_time else None
        law = None if "gaps" in inputs else gaps or UNIT_EXPONENTIAL
        return FixedCount(sizes, spec.arrivals, law, table)
    if not spec.horizon:
        # It is never drawn: a method takes its random walk instead.
        return Poisson(sizes, expected=0, horizon=1)
    if drawn := _drawn_arrivals(spec, sizes, gaps, inputs):
        return drawn
    if spec.gaps is not None and gaps:
        return _renewal(sizes, gaps, float(spec.horizon))
    return _poisson(spec, sizes, float(spec.horizon))


def gaps_of(spec: jumps.JumpProcess) -> Law | None:
    """The law of the time between jumps, if it is fixed."""
    if spec.gaps is not None:
        return None if any(varying_in(spec.gaps)) else duration_law(spec.gaps, "interarrival")
    rate = spec.intensity
    return Exponential(1 / rate) if isinstance(rate, float) and rate else None


def _drawn_arrivals(
    spec: jumps.JumpProcess, sizes: Law, gaps: Law | None, inputs: Mapping[str, Node]
) -> DrawnArrivals | None:
    """The arrivals up to a horizon, if when they come depends on an input."""
    in_time = spec.rate_in_time()
    bound = float(getattr(spec, "rate_bound", None) or math.inf)
    if in_time and (factors := spec.factors_of(in_time)):
        table = RateTable.over(in_time.t, factors[0], float(spec.horizon or 0))
        return Cox(sizes, _JUMPS_GUESSED, np.ones(1), table=table)
    if in_time and (in_time.givens or "horizon" in inputs):
        _, t, rate, _ = in_time
        givens = {node.name: node for node in in_time.givens.values()}
        return ThinnedCox(sizes, _JUMPS_GUESSED, str(spec.intensity), rate, t, givens, bound)
    if isinstance(spec.gaps, Distribution) and spec.gaps.varying:
        return DrawnRenewal(sizes, _JUMPS_GUESSED, spec.gaps)
    if "rate" in inputs:
        shares = np.array(getattr(inputs["rate"].shape, "times", ())) / spec.horizon
        ends = np.append(shares[shares < 1 - _SAME_TIME], 1.0)
        return Cox(sizes, _JUMPS_GUESSED, ends, gaps or UNIT_EXPONENTIAL)
    if "horizon" in inputs:
        # At a rate of 0 the first gap never ends.
        return Cox(sizes, _JUMPS_GUESSED, np.ones(1), gaps or point_mass(sys.float_info.max))
    return None


def _renewal(sizes: Law, gaps: Law, horizon: float) -> Renewal:
    mean = float(mean_gap(values_at(gaps, EVEN_SCORES), horizon))
    if not horizon <= limits.EXPECTED_JUMPS * mean:
        raise too_many_jumps("interarrival")
    return Renewal(sizes, horizon / mean, horizon, gaps)


def _poisson(spec: jumps.JumpProcess, sizes: Law, horizon: float) -> Poisson:
    in_time = spec.rate_in_time()
    table = RateTable.over(in_time.t, in_time.rate, horizon) if in_time else None
    if table:
        highest = table.highest
        bound = table.bound * (1 + BOUND_MARGIN)
        expected = float(table.totals[-1])
        if not expected <= limits.EXPECTED_JUMPS:
            raise too_many_jumps("rate")
    else:
        assert isinstance(spec.intensity, float)
        highest = bound = float(spec.intensity)
        expected = highest * horizon
    if given_bound := getattr(spec, "rate_bound", None):
        if given_bound < highest:
            raise InvalidJob.at(
                "rate_bound", f"is below the rate, which reaches {highest:.6g}; raise it"
            )
        bound = float(given_bound)
    sampling = getattr(spec, "sampling", None)
    if sampling == "thinning" and not bound * horizon <= limits.EXPECTED_JUMPS:
        raise InvalidJob.at(
            "rate_bound", f"{bound:g} is too high to thin under; lower it, or use `inversion`"
        )
    return Poisson(sizes, expected, horizon, table, sampling, bound)


def too_many_jumps(field: str) -> InvalidJob:
    return InvalidJob.at(
        field, f"expects over {limits.EXPECTED_JUMPS:,} jumps a path; shorten the horizon"
    )
