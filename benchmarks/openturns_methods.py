"""The reliability problems in OpenTURNS, with symbolic functions and large blocks."""

import re
from collections.abc import Callable
from typing import Any

import openturns as ot

SECONDS = 0.25
BLOCK = 4096
# Subset sampling's default passes a tenth of its samples to the next level. With a half it reports
# a given error in half the time. Its default range of moves, 2, did as well as any.
SHARE_A_LEVEL = 0.5
RANGE_OF_MOVES = 2.0

LAWS: dict[str, Callable[[dict[str, Any]], Any]] = {
    "normal": lambda law: ot.Normal(law["mean"], law["sd"]),
    "exponential": lambda law: ot.Exponential(law["rate"]),
    "uniform": lambda law: ot.Uniform(law["low"], law["high"]),
    "lognormal": lambda law: ot.LogNormalMuSigma(law["mean"], law["sd"]).getDistribution(),
    "gumbel": lambda law: ot.GumbelMuSigma(law["mean"], law["sd"]).getDistribution(),
}


def inputs_of(model: dict[str, Any]) -> Any:
    """Their joint law. A vector `x` is written out as x0, x1 and so on."""
    laws = {
        f"{name}{n}" if "size" in law else name: LAWS[law["type"]](law)
        for name, law in model.items()
        for n in range(law.get("size", 1))
    }
    joint = ot.JointDistribution(list(laws.values()))
    if all(law["type"] == "normal" for law in model.values()):
        # Its own class draws and transforms faster than a product of margins.
        joint = ot.Normal(joint.getMean(), joint.getStandardDeviation())
    joint.setDescription(list(laws))
    return joint


def below_zero(margin: Any, joint: Any) -> Any:
    output = ot.CompositeRandomVector(margin, ot.RandomVector(joint))
    return ot.ThresholdEvent(output, ot.Less(), 0.0)


def event_of(problem: dict[str, Any]) -> tuple[Any, Any]:
    """The event, and the law of its inputs."""
    joint = inputs_of(problem["model"])
    names = list(joint.getDescription())
    formula = problem["estimate"]["probability"].removesuffix("< 0").replace("**", "^")
    formula = re.sub(
        r"sum\(x(.*?)\)", lambda m: f"({'+'.join(name + m[1] for name in names)})", formula
    )
    formula = re.sub(r"\[(\d+)\]", r"\1", formula).replace("pi", "pi_").replace("where(", "if(")
    return below_zero(ot.SymbolicFunction(names, [formula]), joint), joint


def _for_a_while(algorithm: Any, block: int) -> Any:
    algorithm.setBlockSize(block)
    algorithm.setMaximumOuterSampling(10**9)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    algorithm.setMaximumTimeDuration(SECONDS)
    return algorithm


def _with_samples_a_level(algorithm: Any, samples: int, blocks: int = 1) -> Any:
    algorithm.setBlockSize(samples // blocks)
    algorithm.setMaximumOuterSampling(blocks)
    return algorithm


def design_point(event: Any, joint: Any, solver_class: Any = ot.Cobyla) -> Any:
    solver = solver_class()
    solver.setMaximumCallsNumber(10_000)
    solver.setStartingPoint(joint.getMean() + 0.01 * joint.getStandardDeviation())
    form = ot.FORM(solver, event)
    form.run()
    return form.getResult().getStandardSpaceDesignPoint()


def importance_around(point: Any, event: Any) -> Any:
    experiment = ot.ImportanceSamplingExperiment(ot.Normal(point, [1.0] * len(point)))
    return ot.ProbabilitySimulationAlgorithm(ot.StandardEvent(event), experiment)


def _importance(event: Any, joint: Any) -> Any:
    return _for_a_while(importance_around(design_point(event, joint), event), BLOCK)


def _directional(roots: Any) -> Callable[[Any, Any], Any]:
    return lambda event, _: _for_a_while(
        ot.DirectionalSampling(event, roots(), ot.RandomDirection()), 64
    )


METHODS: dict[str, Callable[[Any, Any], Any]] = {
    "subset": lambda event, _: _with_samples_a_level(
        ot.SubsetSampling(event, RANGE_OF_MOVES, SHARE_A_LEVEL), 10_000, blocks=10
    ),
    "crude": lambda event, _: _for_a_while(
        ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment()), BLOCK
    ),
    "FORM and importance": _importance,
    "cross-entropy": lambda event, _: _with_samples_a_level(
        ot.StandardSpaceCrossEntropyImportanceSampling(event, 0.25), 20_000
    ),
    "directional": _directional(ot.SafeAndSlow),
    "directional, one root": _directional(ot.RiskyAndFast),
    "line": lambda event, joint: _for_a_while(
        ot.LineSampling(event, design_point(event, joint)), 64
    ),
}
"""Each gives an algorithm that is ready to run, so the search for a design point goes untimed."""
