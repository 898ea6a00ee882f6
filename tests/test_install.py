"""The package works away from the checkout, whether built from its files or fetched by git."""

import json
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent
JOB = "model: {X: {type: normal}}\nestimate: {probability: X > 0}\nstop: {samples: 1e4}\nseed: 1\n"
PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-index"]


def call(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


@pytest.mark.parametrize("source", [str(ROOT), f"git+{ROOT.as_uri()}"], ids=["files", "git"])
def test_rarecast_run_works_when_installed(source, tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    if source.startswith("git") and not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("needs a git checkout")
    venv = tmp_path / "venv"
    call(*PIP, "wheel", *OFFLINE, "--no-build-isolation", "--wheel-dir", tmp_path, source)
    call(sys.executable, "-m", "venv", "--without-pip", venv)
    call(*PIP, "--python", venv / "bin/python", "install", *OFFLINE, *tmp_path.glob("*.whl"))
    # A folder named in a .pth file lends its packages, but not its own link to the checkout.
    (site,) = venv.glob("lib/*/site-packages")
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    (tmp_path / "job.yaml").write_text(JOB)

    output = call(venv / "bin/rarecast", "run", "job.yaml", "--json", cwd=tmp_path)

    assert json.loads(output)["estimate"] == pytest.approx(0.5, abs=0.02)
    rarecast = venv / "bin/rarecast"
    (tmp_path / "printed.yaml").write_text(call(rarecast, "examples", "loan-book"))
    call(rarecast, "examples", "event-loss-table", "--save", "saved", cwd=tmp_path)
    for job, entry in (("printed.yaml", "defaults"), ("saved/event-loss-table.yaml", "losses")):
        assert entry in json.loads(call(rarecast, "sample", job, "--json", cwd=tmp_path))["entries"]
    where = "import rarecast_service, rarecast_workers as w; print(w.__file__)"
    assert call(venv / "bin/python", "-c", where, cwd=tmp_path).startswith(str(venv))
