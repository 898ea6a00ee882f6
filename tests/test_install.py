"""The package works away from the checkout, whether built from its files or fetched by git."""

import json
import re
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from contextlib import suppress
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent
JOB = "model: {X: {type: normal}}\nestimate: {probability: X > 0}\nstop: {samples: 1e4}\nseed: 1\n"
PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-index"]


def call(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def wheel_of(source, folder):
    call(*PIP, "wheel", *OFFLINE, "--no-build-isolation", "--wheel-dir", folder, source)
    (wheel,) = folder.glob("*.whl")
    return wheel


def lend_kernels(site):
    """Spares the installed package from compiling. numba knows a source by its time and size."""
    package = ROOT / "workers"
    for cached in package.rglob("*.nb[ic]"):
        source = cached.parent.with_name(cached.name.partition(".")[0] + ".py")
        if source.exists():
            (folder := site / cached.parent.relative_to(package)).mkdir(exist_ok=True)
            shutil.copystat(source, site / source.relative_to(package))
            # Another test may be replacing it.
            with suppress(FileNotFoundError):
                shutil.copy(cached, folder)


def test_a_wheel_from_git_has_every_file_that_git_tracks(tmp_path):
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("needs a git checkout")
    folders = ("client", "service", "workers", "spec", "examples")
    tracked = call("git", "ls-tree", "-r", "--name-only", "HEAD", *folders, cwd=ROOT).splitlines()
    packaged = [re.sub("^examples/", "/rarecast_examples/", name) for name in tracked]
    with zipfile.ZipFile(wheel_of(f"git+{ROOT.as_uri()}", tmp_path)) as wheel:
        names = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert names == {name.partition("/")[2] for name in packaged}


def test_rarecast_run_works_when_installed(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    venv, wheel = tmp_path / "venv", wheel_of(ROOT, tmp_path)
    call(sys.executable, "-m", "venv", "--without-pip", venv)
    call(*PIP, "--python", venv / "bin/python", "install", *OFFLINE, "--no-compile", wheel)
    # A folder named in a .pth file lends its packages, but not its own link to the checkout.
    (site,) = venv.glob("lib/*/site-packages")
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    lend_kernels(site)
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
