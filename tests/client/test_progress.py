"""The stages that a job's progress names, and how often it is printed off a terminal."""

from itertools import groupby

import pytest

from rarecast._cli import display
from rarecast_workers.execution import InProcess, prepare, run
from tests.reports import result
from tests.servers import ENDLESS, command

JOB = {"model": {"X": {"type": "gumbel", "mean": 0, "sd": 1}}, "seed": 1}
RARE = {"probability": "X * abs(X) > 100"}


@pytest.fixture
def stages_of(monkeypatch):
    monkeypatch.setattr("rarecast_workers.execution.driver._SECONDS_BETWEEN_REPORTS", 0)
    monkeypatch.setattr("rarecast_workers.execution.driver._PERIOD_OVER_COST", 0)

    def stages(**fields):
        seen = []
        run(prepare(JOB | fields), InProcess(), on_progress=lambda each: seen.append(each.stage))
        return [stage for stage, _ in groupby(seen)]

    return stages


def test_a_job_chooses_or_tunes_its_method_and_then_samples(stages_of):
    assert stages_of(estimate=RARE) == ["choosing a method", "sampling"]
    assert stages_of(estimate=RARE, method="splitting") == ["tuning the method", "sampling"]


def test_a_stage_names_its_question_and_its_replication(stages_of):
    estimates = {"usual": {"mean": "X + 9"}, "rare": RARE | {"design_points": True}}
    stages = stages_of(estimates=estimates)
    assert {"choosing a method for `rare`", "explaining the answer for `rare`"} <= set(stages)
    repeated = stages_of(estimate=RARE, method="splitting", replications=2)
    assert "tuning the method, replication 2 of 2" in repeated


@pytest.mark.parametrize(
    ("seconds", "partial", "lines"),
    [(3, result(0.5), 0), (15, None, 0), (60, result(0.5), 4), (60, None, 2), (7200, None, 16)],
)
def test_off_a_terminal_lines_thin_out(seconds, partial, lines, monkeypatch, capsys):
    now = 0
    monkeypatch.setattr(display, "monotonic", lambda: now)
    with display.progress_bar() as show:
        for now in range(seconds):
            show(now / seconds, partial, None, "sampling")
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("%  sampling: ")) == ("", lines)


@pytest.mark.slow
def test_the_service_names_the_stage_only_while_a_job_runs(server, client):
    handle = client.submit(ENDLESS)
    try:
        running = next(record for record in handle.updates() if record.result)
        listed = command("jobs", "list", "--state", "running", "--server", server.url).stdout
    finally:
        ended = handle.cancel()
    assert (running.stage, ended.stage) == ("sampling", None)
    assert "%, sampling\n" in listed
