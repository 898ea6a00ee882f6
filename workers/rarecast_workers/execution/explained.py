"""What the replications found about a question's answer, as fields of a result."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rarecast_spec.job.labels import labels_of_formula
from rarecast_spec.results.result import Contribution, Sensitivity
from rarecast_workers.estimands import Quantity
from rarecast_workers.explanations import Explanations
from rarecast_workers.explanations.explained import Derivatives
from rarecast_workers.explanations.rows import Rows
from rarecast_workers.model import Problem


def with_explanations(
    fields: dict[str, Any], problem: Problem, question: int, found: Sequence[Explanations]
) -> dict[str, Any]:
    """The question's fields, with rows that are averaged over the replications that have them."""

    def of_one(point: int | None, estimate: float | None) -> dict[str, Any]:
        if estimate is None:
            return {}
        quantity = Quantity(question, point)
        parts = [each.contributions[quantity] for each in found if quantity in each.contributions]
        slopes = [each.sensitivities[quantity] for each in found if quantity in each.sensitivities]
        return {
            "contributions": _contributions(parts, estimate, problem, question) if parts else None,
            "sensitivities": _sensitivities(slopes, estimate, problem) if slopes else None,
        }

    notes = {
        (each.code, each.message): each for one in found for each in one.warnings.get(question, ())
    }
    fields = fields | {"warnings": [*fields["warnings"], *notes.values()]}
    if points := fields.get("points"):
        explained = (
            each.model_copy(update=of_one(n, each.estimate)) for n, each in enumerate(points)
        )
        return fields | {"points": list(explained)}
    # A design point is no mean, so the first replication's stand for all.
    regions = (each.design_points.get(Quantity(question)) for each in found)
    design_points = next((each for each in regions if each is not None), None)
    return fields | of_one(None, fields["estimate"]) | {"design_points": design_points}


def _contributions(
    replications: Sequence[Rows], estimate: float, problem: Problem, question: int
) -> list[Contribution]:
    rows = Rows.average(replications)
    # This is only rounding, unless some replication ran out of time before it had its rows.
    rest, sizes = estimate - rows.estimates.sum(), np.abs(rows.estimates)
    rows = replace(rows, estimates=rows.estimates + rest * sizes / (sizes.sum() or 1))
    names = _names_of_parts(problem, question, sizes.size)
    return [
        Contribution(name=name, estimate=value, std_error=error, interval=(low, high))
        for name, (value, error, low, high) in zip(names, _figures(rows, problem), strict=True)
    ]


def _names_of_parts(problem: Problem, question: int, count: int) -> list[str]:
    parts = problem.questions[question].spec.contributions
    if not isinstance(parts, str):
        return list(parts or ())
    labels = labels_of_formula(problem.job.model, parts, count)
    return labels or [f"{parts if parts.isidentifier() else ''}[{n}]" for n in range(count)]


def _sensitivities(
    replications: Sequence[Derivatives], estimate: float, problem: Problem
) -> list[Sensitivity]:
    """Of the parameters that every replication has a row for."""
    places = [{name: place for place, name in enumerate(each.names)} for each in replications]
    names = [name for name in places[0] if all(name in own for own in places)]
    rows = Rows.average(
        [
            each.rows[[own[name] for name in names]]
            for each, own in zip(replications, places, strict=True)
        ]
    )
    sensitivities = []
    for name, (slope, error, low, high) in zip(names, _figures(rows, problem), strict=True):
        value = replications[0].values[places[0][name]]
        # Adding 0 turns -0 into 0.
        relative = (
            [each / estimate * value + 0.0 for each in (slope, low, high)] if estimate else []
        )
        sensitivities.append(
            Sensitivity(
                name=name,
                estimate=slope,
                std_error=error,
                interval=(low, high),
                elasticity=relative[0] if relative else None,
                elasticity_interval=(min(relative[1:]), max(relative[1:])) if relative else None,
            )
        )
    return sensitivities


def _figures(rows: Rows, problem: Problem) -> list[list[float]]:
    """Each row's estimate, its error, and the ends of its interval."""
    columns = rows.estimates, rows.std_errors, *rows.intervals(problem.job.confidence)
    return (np.column_stack(columns) + 0.0).tolist()
