"""Kernels run, and run their own code, whatever happens to their cache."""

import os
import runpy
import subprocess
import sys
import threading

import numba
import pytest

from rarecast_workers.numerics import compiled
from rarecast_workers.numerics.compiling import on_compiling

KERNELS = """
from rarecast_workers.numerics import compiled, tiles

def instruction(tile):
    tile.out[0] = 1.0

def by_address():
    tiles.address(instruction)
    return 1.0

@compiled.kernel
def plain():
    return 1.0

@compiled.exact_kernel
def exact():
    return 1.0

@compiled.borrowing_kernel
def borrowing():
    return 1.0

@compiled.kernel
def calling():
    return plain()
"""

ON_A_FULL_DISK = """
import logging, pathlib, resource, runpy, signal, sys

logging.basicConfig()
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
source = pathlib.Path(sys.argv[1])
limits = resource.getrlimit(resource.RLIMIT_FSIZE)

def run(*names, room=limits[0]):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    kernels = runpy.run_path(str(source))
    print(*(kernels[name]() for name in names))
    resource.setrlimit(resource.RLIMIT_FSIZE, limits)

run("plain", "exact", "borrowing", "by_address", room=0)
run("plain")
(index,), (data,) = (source.parent.rglob(pattern) for pattern in ("*.nbi", "*.nbc"))
room_for_the_index_alone = (index.stat().st_size + data.stat().st_size) // 2
source.write_text(source.read_text().replace("1.0", "2.00"))
run("plain", room=room_for_the_index_alone)
run("plain")
"""


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    path = tmp_path / "kernels.py"
    path.write_text(KERNELS)
    return path


@pytest.mark.skipif(sys.platform == "win32", reason="needs RLIMIT_FSIZE")
def test_a_full_disk_costs_one_warning_and_leaves_no_stale_kernel(source):
    ended = subprocess.run(
        [sys.executable, "-B", "-c", ON_A_FULL_DISK, source],
        env=os.environ | {"NUMBA_CACHE_DIR": numba.config.CACHE_DIR},
        capture_output=True,
        text=True,
    )
    assert ended.stdout.splitlines() == ["1.0 1.0 1.0 1.0", "1.0", "2.0", "2.0"], ended.stderr
    (warning,) = ended.stderr.splitlines()
    assert warning.startswith("WARNING") and numba.config.CACHE_DIR in warning


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_truncated_file_is_replaced(source, pattern):
    def is_loaded():
        plain = runpy.run_path(str(source))["plain"]
        assert plain() == 1
        return bool(plain.stats.cache_hits)

    is_loaded()
    (file,) = source.parent.rglob(pattern)
    file.write_bytes(file.read_bytes()[:100])
    assert [is_loaded(), is_loaded()] == [False, True]
    assert len(list(source.parent.rglob("*.nb?"))) == 2


def test_every_kind_of_kernel_is_saved(source):
    kernels = runpy.run_path(str(source))
    for name in ("plain", "exact", "borrowing", "by_address"):
        kernels[name]()
    assert len(list(source.parent.rglob("*.nbc"))) == 4


@pytest.mark.skipif(sys.platform != "linux", reason="needs XDG_CACHE_HOME")
def test_kernels_need_no_folder_that_can_be_written(source, monkeypatch, caplog):
    # A file in place of each folder that numba tries, since permissions do not stop root.
    for name in ("cache", "__pycache__"):
        source.with_name(name).touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(source))
    monkeypatch.setattr(compiled, "_first_warning", threading.Lock())
    kernels = runpy.run_path(str(source))
    assert kernels["plain"]() == kernels["by_address"]() == 1
    assert [record.levelname for record in caplog.records] == ["WARNING"]


@pytest.mark.parametrize("name", ["calling", "by_address"])
def test_a_listener_hears_a_compilation_once_and_a_load_never(source, name):
    heard = []
    with on_compiling(heard.append):
        runpy.run_path(str(source))[name]()
        assert heard == [True, False]
        runpy.run_path(str(source))[name]()
    assert heard == [True, False]


def test_an_edit_to_what_all_kernels_share_outdates_the_cache(source, monkeypatch):
    def is_loaded():
        plain = runpy.run_path(str(source))["plain"]
        plain()
        return bool(plain.stats.cache_hits)

    assert [is_loaded(), is_loaded()] == [False, True]
    monkeypatch.setattr(compiled, "_digest_of_shared_sources", lambda: b"other options")
    assert [is_loaded(), is_loaded()] == [False, True]
