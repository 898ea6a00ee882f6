"""What makes a journal take a simulator for the same one, or for another."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from rarecast import Simulator

MODEL = """
import dataclasses, functools, logging, pathlib, threading
import numpy as np
from rarecast import Simulator

LOAD, SHAPE, WEIGHTS = 2.5, (1, 2), np.arange(3.0)
LOG, FOLDER, SEEN, TIMES = "a.log", pathlib.Path("here"), [], {}
LOGGER, TALLY, calls, UNUSED = logging.getLogger("one"), np.zeros(1), 0, 7

@dataclasses.dataclass
class Beam:
    length: float
    uses: int = 0

    def resize(self, length):
        self.length = length

    @property
    def area(self):
        return self.length * 0.25

    def __call__(self, x):
        self.uses += 1
        return x * self.area

beam = Beam(10.0)

def count():
    global calls
    calls += 1
    TALLY[0] += 1

@functools.cache
def helper(n):
    return helper(n - 1) if n else 41

def make(gain):
    made = 0
    def solve(x, mesh, tolerance=1e-6):
        nonlocal made
        made += 1
        count()
        SEEN.append((x, LOG, FOLDER, TIMES, calls))
        LOGGER.debug("called")
        if mesh in {"fine", "finer", "finest"}:
            x = np.sin(x)
        return gain * beam(x) + LOAD * sum(w * SHAPE[0] for w in WEIGHTS) + helper(2)
    return solve

solve = functools.partial(make(3.0), mesh="coarse")
simulator = Simulator(solve, seconds=1)
"""


def declared(source, file="model.py", module="model"):
    names = {"__name__": module}
    exec(compile(source, file, "exec"), names)  # noqa: S102
    return names


def is_the_same_after(old, new):
    assert old in MODEL
    before, after = declared(MODEL), declared(MODEL.replace(old, new), "moved.py", "moved")
    return before["simulator"]._identity == after["simulator"]._identity


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("gain * beam", "gain / beam"),
        ("np.sin", "np.cos"),
        ("w * SHAPE", "w + SHAPE"),
        ("else 41", "else 42"),
        ("2.5", "2.6"),
        ("(1, 2)", "(1, 3)"),
        ("arange(3.0)", "ones(3)"),
        ("make(3.0)", "make(4.0)"),
        ("1e-6", "1e-7"),
        ('"coarse"', '"fine"'),
        ("Beam(10.0)", "Beam(11.0)"),
        ("0.25", "0.5"),
        ("seconds=1", 'seconds=1, outputs=["y"]'),
    ],
)
def test_what_may_change_an_answer_changes_it(old, new):
    assert not is_the_same_after(old, new)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("        count()\n", "\n        # A comment.\n        count(\n)\n        pass\n"),
        ("def count():\n", 'def count():\n    """A docstring."""\n'),
        ('"a.log", pathlib.Path("here"), [], {}', '"b.log", pathlib.Path("there"), [1], {1: 2}'),
        (", 0, 7", ", 0, 8"),
        ("simulator = ", "solve(1.0)\nsimulator = "),
        ("seconds=1", "seconds=2, timeout=5"),
    ],
)
def test_layout_logs_and_counters_do_not(old, new):
    assert is_the_same_after(old, new)


def test_it_is_the_same_in_a_new_process():
    line = [sys.executable, "-c", f"{MODEL}\nprint(simulator._identity)"]
    printed = subprocess.check_output(line, text=True, env=os.environ | {"PYTHONHASHSEED": "7"})
    assert printed.strip() == declared(MODEL)["simulator"]._identity


def test_it_is_fixed_when_the_simulator_is_made():
    names = declared(MODEL)
    identity = names["simulator"]._identity
    names["LOAD"] = 9
    assert (
        names["simulator"]._identity == identity != Simulator(names["solve"], seconds=1)._identity
    )


def test_the_users_other_modules_count(tmp_path, monkeypatch):
    (tmp_path / "materials.py").write_text("E = 210\ndef stiffness(): return E")
    monkeypatch.syspath_prepend(tmp_path)
    materials = __import__("materials")
    del sys.modules["materials"]
    before = Simulator(lambda: materials.stiffness(), seconds=1)
    materials.E = 70
    assert Simulator(lambda: materials.stiffness(), seconds=1)._identity != before._identity


def test_an_old_identity_as_the_version_keeps_the_calls_unless_the_outputs_differ():
    old = Simulator(lambda x: (x, -x), seconds=1, outputs=["a", "b"])
    for version in (old.version, old._identity):
        kept = [
            Simulator(divmod, seconds=1, outputs=outputs, version=version)._identity
            == old._identity
            for outputs in (["a", "b"], ["b", "a"], None)
        ]
        assert kept == [True, False, False]
    assert Simulator(abs, seconds=1, version="finer mesh")._identity == "finer mesh"


def test_a_program_is_its_words_its_executable_and_its_inputs_but_not_its_logs(
    tmp_path, monkeypatch
):
    def identity(*more):
        argv = ["./solver", "run.py", "--deck=beam.inp", "calls.log", "calls.txt", "calls", *more]
        return Simulator.command(argv, seconds=1)._identity

    monkeypatch.chdir(tmp_path)
    Path("solver").touch(0o755)
    seen = {identity(), identity("--fine")}
    for file in ("solver", "run.py", "beam.inp"):
        Path(file).write_text("edited")
        seen.add(identity())
    assert len(seen) == 5
    for log in ("calls.log", "calls.txt", "calls"):
        Path(log).write_text("grown")
    assert identity() in seen


def test_a_served_model_is_its_name_and_config_wherever_it_is():
    def identity(port=1, model="beam", **config):
        return Simulator.umbridge(f"http://127.0.0.1:{port}", model, config, seconds=1)._identity

    assert identity(a=1, b=2) == identity(port=2, b=2, a=1)
    assert len({identity(), identity(model="plate"), identity(a=1), identity(a=2)}) == 4
