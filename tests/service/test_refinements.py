"""Which stops a finished job can be refined to."""

import pytest

from rarecast import InvalidJob
from rarecast_service.errands.validation import _require_tighter
from rarecast_spec.job.stop import Stop
from tests.reports import answer, parts, point, result

ROUGH_PARTS = answer(2.0, 0.001, contributions=parts(("a", 2)))
EXACT = answer(3.0, 0, samples=0)


def levels(last):
    return answer(points=[point(0.9, 1.0, 0.001), last], points_at="level")


@pytest.mark.parametrize(
    ("other", "stop", "is_met"),
    [
        (answer(1.0, 0.005), {"relative_error": 0.01}, True),
        (answer(1.0, 0.02), {"relative_error": 0.01}, False),
        (levels(point(0.99, 2.0, 0.005)), {"relative_error": 0.01}, True),
        (levels(point(0.99, 2.0, 0.02)), {"relative_error": 0.01}, False),
        (levels(point(0.99, None)), {"relative_error": 0.01}, False),
        (answer(0.0, interval=(0, 0.003)), {"absolute_error": 0.01}, False),
        (EXACT, {"relative_error": 0.01}, True),
        (answer(1.0, samples=400), {"samples": 900}, True),
        (answer(1.0, samples=400), {"samples": 1100}, False),
    ],
)
def test_a_stop_is_refused_only_if_every_answer_and_point_meets_it(other, stop, is_met):
    finished = result(estimates={"first": ROUGH_PARTS, "other": other})
    try:
        _require_tighter(Stop(**stop), finished, 1)
    except InvalidJob as refusal:
        assert (is_met, "already met" in str(refusal)) == (True, True)
    else:
        assert not is_met
