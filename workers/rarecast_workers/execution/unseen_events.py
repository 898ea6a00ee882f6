"""The bound on an event that nothing hit, from the pilots' plain draws as well as the main ones.

After n independent draws of the model's own law with no hit, Clopper and Pearson's bound is
1 - tail^(1 / n). It holds even if n depends on the draws: it is below p only once the first
log(tail) / log(1 - p) of them have all missed, which has the probability `tail`. Samples that
were conditioned or weighted are no such draws, so they are reported and not counted.
"""

from collections.abc import Sequence
from dataclasses import replace

from rarecast_workers.execution.findings import Finding
from rarecast_workers.sampling.plan import NO_DRAWS
from rarecast_workers.statistics.diagnostics import warnings
from rarecast_workers.statistics.hits import Hits
from rarecast_workers.statistics.intervals import IntervalEstimate


def with_pilots(
    answer: IntervalEstimate, findings: Sequence[Finding], confidence: float
) -> IntervalEstimate:
    """The answer, which accounts for the pilots' samples if it is a crude one with no hit."""
    if (
        not answer.hits
        or answer.hits.hits
        or not any(finding.pilot_samples for finding in findings)
    ):
        return answer
    bound = bound_from_pilots(findings, confidence, answer.hits)
    assert bound
    others = [warning for warning in answer.warnings if warning.code != "no_hits"]
    return replace(answer, interval=bound.interval, warnings=[*bound.warnings, *others])


def bound_from_pilots(
    findings: Sequence[Finding], confidence: float, main_draws: Hits = NO_DRAWS
) -> IntervalEstimate | None:
    """The bound from the main draws, which all missed, and from the pilots' if they did too."""
    in_pilots = sum((finding.plain_draws for finding in findings), NO_DRAWS)
    if in_pilots.hits:
        in_pilots = NO_DRAWS
    draws = in_pilots + main_draws
    if not draws.samples:
        return None
    bound = draws.estimate(confidence)
    uncounted = sum(finding.pilot_samples for finding in findings) - in_pilots.samples
    warning = warnings.no_hits_after_a_pilot(bound.interval[1], draws.samples, uncounted)
    return replace(bound, warnings=[warning])
