"""Results made by hand, with more parts and stranger names than a quick run could give."""

from rarecast_spec.results.result import (
    Answer,
    Contribution,
    DesignPoint,
    Point,
    Result,
    Sensitivity,
)

HOSTILE = "=<b>$\\bad{$</b>\x1b[2J"
"""A formula to a spreadsheet, markup to a page, bad mathematics to a plot, a code to a terminal."""

_WORK = {"samples": 1000, "method": {"type": "crude"}, "reason": None, "stopped_by": "samples"}


def figures(estimate, relative_error=0.01):
    if estimate is None:
        return {"estimate": None, "std_error": None, "interval": None}
    error = abs(estimate) * relative_error
    ends = (estimate - 2 * error, estimate + 2 * error)
    return {"estimate": estimate, "std_error": error, "interval": ends}


def point(at, estimate, relative_error=0.01, **more):
    return Point(at=at, **figures(estimate, relative_error) | more)


def parts(*pairs):
    return [Contribution(name=name, **figures(value, 0.05)) for name, value in pairs]


def sensitivity(name, derivative, elasticity):
    ends = figures(elasticity, 0.05)["interval"]
    return Sensitivity(
        name=name, **figures(derivative, 0.05), elasticity=elasticity, elasticity_interval=ends
    )


def answer(estimate=None, relative_error=0.01, **more):
    fields = figures(estimate, relative_error) | _WORK | {"warnings": []}
    return Answer(relative_error=relative_error, **fields | more)


def result(estimate=None, **more):
    absent = dict.fromkeys(["variance", "variance_reduction", "levels", "replications"])
    run = {"confidence": 0.95, "trace": [], "seed": 1, "version": "0", "seconds": 2}
    fields = figures(estimate) | _WORK | absent | run | {"warnings": [], "relative_error": 0.01}
    return Result(cpu_seconds=2, **fields | more)


def risk_report():
    """One question of each shape."""
    loans = parts(*((f"loan {n}", n) for n in range(1, 21)), (HOSTILE, 100), ("hedge", -110))
    design_point = DesignPoint(
        values={"load": 212.5, "X": [0.5, -1.5]},
        distance=4.99,
        share=0.8,
        importance_factors={"load": 0.3, "X": [0.1, 0.6]},
    )
    sensitivities = [
        sensitivity("load.sd", 2.4e-7, 12.3),
        sensitivity("shift", 0.5, 0.0),
        sensitivity("strength.mean", -2.5e-8, -25.2),
    ]
    warning = {"code": "few_hits", "message": "bust: it rests on 7 samples"}
    levels = [point(0.99, 18.0), point(0.001, -3.0), point(0.9, 9.0), point(0.1, 1.0)]
    estimates = {
        "var": answer(points=[*levels, point(1 - 1e-12, None)], points_at="level"),
        "tvar": answer(200.0, contributions=loans),
        "bust": answer(
            2.98e-7,
            reliability_index=4.992,
            sensitivities=sensitivities,
            design_points=[design_point],
            method={"type": "adaptive_importance"},
            warnings=[warning],
        ),
        HOSTILE: answer(
            points=[point(0, 2.25, label="pump"), point(1, -4.5, label=HOSTILE)], points_at="index"
        ),
    }
    return result(estimates=estimates, method={"type": "auto"}, warnings=[warning])
