"""The output that the README and the tutorial quote is what their commands print."""

import pytest

from tests.quoted_output import agrees


@pytest.mark.parametrize(
    ("quoted", "is_taken"),
    [
        ("estimate 5.2e-08 +/- 7e-10 in 9.5 s", True),
        ("estimate 5.6e-08 +/- 5e-10 in 0.2 s", False),
        ("estimate 5.1e-08 +/- 5e-09 in 0.2 s", False),
        ("mean 5.1e-08 +/- 5e-10 in 0.2 s", False),
    ],
)
def test_a_quoted_line_may_differ_only_within_its_error(quoted, is_taken):
    assert agrees(quoted, "estimate   5.14e-08 +/- 5e-10 in 0.2 s") == is_taken
