"""Every number of a result as a row of one tidy table, at full precision."""

import math
from collections.abc import Iterator
from typing import Any

from rarecast_spec.display.answers import answers_of, variables_of
from rarecast_spec.results.result import Answer, Contribution, Point, Result, Sensitivity

Row = dict[str, Any]

PLACE_COLUMNS = ("question", "points_at", "at", "label", "kind", "region", "part")
"""Which number a row holds. None is a field of a job, so a sweep's columns cannot clash."""
DETAIL_COLUMNS = (
    "reliability_index",
    "share",
    "elasticity",
    "elasticity_low",
    "elasticity_high",
    "importance_factor",
    "distance",
)
"""What only some kinds of number have."""
COLUMNS = (
    *PLACE_COLUMNS,
    *("estimate", "std_error", "relative_error", "low", "high"),
    *DETAIL_COLUMNS,
    *("confidence", "method", "samples", "stopped_by", "warnings"),
)


def rows_of(result: Result) -> Iterator[Row]:
    """Each answer or point, followed by its parts. Every row has all of `COLUMNS`, in order."""
    for question, answer in answers_of(result):
        shared = dict.fromkeys(COLUMNS) | {
            "question": question,
            "confidence": result.confidence,
            "method": answer.method.type,
            "samples": answer.samples,
            "stopped_by": answer.stopped_by,
            "warnings": " ".join(warning.code for warning in answer.warnings),
        }
        yield from (shared | row for row in _rows_of_answer(answer))


def _rows_of_answer(answer: Result | Answer) -> Iterator[Row]:
    if not answer.points:
        yield _whole(answer) | {"relative_error": answer.relative_error}
    yield from _parts(answer)
    for point in answer.points or ():
        place = {"points_at": answer.points_at, "at": point.at, "label": point.label}
        yield place | _whole(point)
        yield from (place | row for row in _parts(point))
    for region, design_point in enumerate(answer.design_points or (), 1):
        for variable in variables_of(design_point):
            yield {
                "kind": "design_point",
                "region": region,
                "part": variable.name,
                "estimate": variable.value,
                "share": design_point.share,
                "importance_factor": variable.importance_factor,
                "distance": design_point.distance,
            }


def _whole(whole: Result | Answer | Point) -> Row:
    return _figures(whole) | {"kind": "answer", "reliability_index": whole.reliability_index}


def _parts(whole: Result | Answer | Point) -> Iterator[Row]:
    for part in whole.contributions or ():
        share = _ratio(part.estimate, whole.estimate)
        yield _figures(part) | {"kind": "contribution", "part": part.name, "share": share}
    for sensitivity in whole.sensitivities or ():
        low, high = sensitivity.elasticity_interval or (None, None)
        yield _figures(sensitivity) | {
            "kind": "sensitivity",
            "part": sensitivity.name,
            "elasticity": sensitivity.elasticity,
            "elasticity_low": low,
            "elasticity_high": high,
        }


def _figures(number: Result | Answer | Point | Contribution | Sensitivity) -> Row:
    low, high = number.interval or (None, None)
    return {
        "estimate": number.estimate,
        "std_error": number.std_error,
        "relative_error": _ratio(number.std_error, abs(number.estimate or 0)),
        "low": low,
        "high": high,
    }


def _ratio(top: float | None, bottom: float | None) -> float | None:
    ratio = top / bottom if top is not None and bottom else math.nan
    return ratio if math.isfinite(ratio) else None
