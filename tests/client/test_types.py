"""A user's program passes their own mypy, which has none of this project's settings."""

import subprocess
import sys

import pytest

PROGRAM = """
from pathlib import Path
import rarecast

job = {"model": {"X": {"type": "normal"}, "a": 2}, "estimate": {"mean": "f(X, a)"}, "seed": 1}
functions = {"f": max, "g": rarecast.Simulator(abs, seconds=1)}
rarecast.estimate(job, functions=functions)
rarecast.estimate(Path("job.yaml"), seed=1)
rarecast.sample(rarecast.Job(**job))
rarecast.Client().submit(rarecast.Job(model={"X": {"type": "normal"}}, estimate={"mean": "X"}))
rarecast.estimate(3)  # type: ignore[arg-type]
"""


@pytest.mark.slow
def test_a_job_that_is_plain_data_passes_mypy(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, "-m", "mypy", "--strict", "--config-file=", "program.py"]
    checked = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert checked.stdout.startswith("Success"), checked.stdout
