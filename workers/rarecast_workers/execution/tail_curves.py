"""The tail around a question's one quantile or shortfall, from the run that answered it."""

import numpy as np

from rarecast_spec.results.result import Point, TailCurve
from rarecast_workers.estimands.levels_statistic import LevelsStatistic
from rarecast_workers.estimands.several import JointStatistic
from rarecast_workers.execution.runs import Run
from rarecast_workers.sampling.estimator import SamplingEstimator


@np.errstate(all="ignore")
def tail_curve_of(run: Run, place: int, confidence: float) -> TailCurve | None:
    """That of the run's number at this place. None if it is of another kind, or has no support."""
    # Under `on_nan: bound` it is another kind of estimator, whose tails leave the failures out.
    if not (isinstance(run.estimator, SamplingEstimator) and run.summaries):
        return None
    statistic, summary = run.estimator.statistic, run.summaries[0].summary
    if isinstance(statistic, JointStatistic):
        statistic, summary, place = statistic.member_at(place, summary, confidence)
    if not isinstance(statistic, LevelsStatistic):
        return None
    points = [
        Point(
            at=statistic.sign * edge + 0.0,
            estimate=beyond.estimate,
            std_error=beyond.std_error,
            interval=beyond.interval,
        )
        for edge, beyond in statistic.curve_around(place, summary, confidence)
    ]
    points.sort(key=lambda point: point.at)
    side = "upper" if statistic.sign > 0 else "lower"
    return TailCurve(side=side, points=points) if len(points) > 1 else None
