"""Design points beside OpenTURNS' FORM, on the reliability problems.

FORM finds one local point from one start. So it is run from the mean, as a user would, and then
from beside each of our points. The differences are the largest over those points and the seeds.
"""

from typing import Any, NamedTuple

import numpy as np
import openturns as ot

import rarecast
from benchmarks.auto import GROUPS, job_of
from benchmarks.openturns_methods import event_of
from benchmarks.timing import heading, row

SEEDS = range(1, 11)
TOLERANCE = 1e-9
OFFSET = 0.1
"""How far from a point FORM starts, in standard deviations of each variable."""


class Form(NamedTuple):
    distance: float
    values: Any
    importance_factors: Any


def form(event: Any, start: Any) -> Form | None:
    """By a solver that uses gradients or, if that fails, by one that does not."""
    for solver in (ot.AbdoRackwitz(), ot.Cobyla()):
        solver.setMaximumCallsNumber(20_000)
        solver.setMaximumIterationNumber(1000)
        solver.setMaximumAbsoluteError(TOLERANCE)
        solver.setMaximumRelativeError(TOLERANCE)
        solver.setMaximumResidualError(TOLERANCE)
        solver.setMaximumConstraintError(TOLERANCE)
        solver.setStartingPoint(start)
        algorithm = ot.FORM(solver, event)
        try:
            algorithm.run()
        except (RuntimeError, TypeError):
            continue
        result = algorithm.getResult()
        return Form(
            result.getHasoferReliabilityIndex(),
            np.array(result.getPhysicalSpaceDesignPoint()),
            np.array(result.getImportanceFactors()),
        )
    return None


def compare(problem: dict[str, Any]) -> None:
    event, joint = event_of(problem)
    sds = np.array(joint.getStandardDeviation())
    asked = problem | {"estimate": problem["estimate"] | {"design_points": True}}
    results = [rarecast.estimate(job_of(asked, seed)) for seed in SEEDS]
    differences, failures = [], 0
    for point in (point for result in results for point in result.design_points):
        values, factors = (
            np.hstack([by_name[name] for name in problem["model"]])
            for by_name in (point.values, point.importance_factors)
        )
        theirs = form(event, values + OFFSET * sds / np.sqrt(len(sds)))
        if not theirs:
            failures += 1
            continue
        differences.append(
            (
                abs(point.distance - theirs.distance),
                np.abs((values - theirs.values) / sds).max(),
                np.abs(factors - theirs.importance_factors).max(),
            )
        )
    counts = sorted({len(result.design_points) for result in results})
    nearest = max(min(point.distance for point in result.design_points) for result in results)
    # At the mean itself, a symmetric limit state has no gradient.
    from_the_mean = form(event, np.array(joint.getMean()) + 0.01 * sds)
    codes = sorted({warning.code for result in results for warning in result.warnings})
    row(
        problem["name"],
        " or ".join(map(str, counts)),
        f"{nearest:.5f}",
        f"{from_the_mean.distance:.5f}" if from_the_mean else "fails",
        f"{len(differences)} of {len(differences) + failures}",
        *([f"{each:.0e}" for each in np.max(differences, axis=0)] if differences else [""] * 3),
        ", ".join(f"`{code}`" for code in codes),
    )


if __name__ == "__main__":
    ot.Log.Show(ot.Log.NONE)
    heading(
        "problem",
        "points",
        "least distance",
        f"FORM's from the mean, OpenTURNS {ot.__version__}",
        "FORM ends from beside ours",
        "difference in distance",
        "in values, in sds",
        "in factors",
        "warnings",
    )
    for problem in GROUPS["reliability"]:
        compare(problem)
