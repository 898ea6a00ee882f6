"""Every kind of question has a class, and nothing outside this package asks for the kind."""

import re
from pathlib import Path

import pytest

import rarecast_workers
from rarecast_spec.job.estimates import Estimate
from rarecast_workers.estimands.kinds import KINDS
from rarecast_workers.execution import validate
from tests.exact import NORMAL, job


def test_each_kind_of_the_job_format_has_a_class():
    assert {kind.removesuffix(" given") for kind in KINDS} == {form[0] for form in Estimate.forms}


def test_a_kind_with_no_class_is_not_read_as_another(monkeypatch):
    monkeypatch.delitem(KINDS, "survival")
    with pytest.raises(KeyError, match="survival"):
        validate(job(NORMAL, {"survival": "X", "at": [1]}))


def test_no_method_reads_the_kind():
    root = Path(rarecast_workers.__file__).parent
    kinds = "|".join(estimand.__name__ for estimand in KINDS.values())
    asks = re.compile(
        rf"\.kind\b|estimand\.spec\b|job\.estimate\b|estimands.* import .*\b({kinds})\b"
    )
    files = [
        f for part in ("methods", "algorithms", "sampling") for f in (root / part).rglob("*.py")
    ]
    assert len(files) > 30
    assert [file.name for file in files if asks.search(file.read_text())] == []
