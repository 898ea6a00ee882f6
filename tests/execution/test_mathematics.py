"""An upgrade keeps checkpoints unless it could change a digit."""

import re

import pytest

from rarecast_workers.execution import Checkpoints
from rarecast_workers.execution import mathematics as module
from rarecast_workers.execution.checkpoints import RunKey
from rarecast_workers.execution.mathematics import mathematics
from rarecast_workers.model import Variant

LAW = '''"""A law."""
class Law:
    """Its docstring."""
    scale = 2
    """An attribute's."""
    def tail(self, x):
        try:
            return self.scale * x + 1  # A comment.
        except TypeError:
            """In a handler."""
            raise ValueError("no number")
        return 0
class Empty:
    """Nothing more."""
'''


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A small package, which `mathematics` reads in place of Rarecast."""
    folder = tmp_path / "rarecast_spec"
    (folder / "display").mkdir(parents=True)
    (folder / "law.py").write_text(LAW)
    (folder / "version.py").write_text('__version__ = "1.0"')
    monkeypatch.setattr(module, "_PACKAGES", [folder])
    monkeypatch.setattr(module, "_MEMO", tmp_path / "bytecode" / "memo")
    mathematics.cache_clear()
    yield folder
    mathematics.cache_clear()


def after_a_restart():
    mathematics.cache_clear()
    return mathematics()


def survives(upgrade):
    """Whether a checkpoint from before the upgrade is read after it."""
    rows, key = {}, RunKey(0, 0)
    checkpoints = Checkpoints(rows, rows.update)
    checkpoints.write({key: (Variant(()), "progress")})
    upgrade()
    after_a_restart()
    return checkpoints.read(key, Variant(())) == "progress"


@pytest.mark.parametrize(
    ("old", "new", "is_kept"),
    [
        ("A comment", "Another", True),
        ('""".+"""', '"""Reworded."""', True),
        ('""".+"""', "pass", True),
        (r"self.scale \* x", "(\n self.scale*x\n)", True),
        ('"no number"', "'no ' 'number',", True),
        ("\n", "\r\n\r\n", True),
        ("= 2", "= 3", False),
        ("= 2", "= 2.0", False),
        (r"\+ 1", "- 1", False),
        ("no number", "other text", False),
        ("return 0", "    return 0", False),
    ],
)
def test_only_an_edit_to_the_code_voids_a_checkpoint(package, old, new, is_kept):
    edited, count = re.subn(old, new, LAW)
    assert count
    assert survives(lambda: (package / "law.py").write_text(edited)) == is_kept


@pytest.mark.parametrize(
    ("name", "is_kept"),
    [("version.py", True), ("display/new.py", True), (".#law.py", True), ("displays.py", False)],
)
def test_a_module_counts_unless_it_is_excluded(package, name, is_kept):
    assert survives(lambda: (package / name).write_text('__version__ = "2.0"')) == is_kept


def test_a_renamed_module_voids_a_checkpoint(package):
    assert not survives(lambda: (package / "law.py").rename(package / "laws.py"))


@pytest.mark.parametrize("library", ["numpy", "scipy", "numba"])
def test_another_library_voids_a_checkpoint(package, monkeypatch, library):
    assert not survives(lambda: monkeypatch.setattr(f"{library}.__version__", "0.1"))


def test_a_build_without_source_goes_by_its_version(package, monkeypatch):
    (package / "law.py").unlink()
    assert not survives(lambda: monkeypatch.setattr("rarecast_spec.version.__version__", "9"))


def test_the_memo_spares_parsing_and_is_never_needed(package, monkeypatch):
    first = mathematics()
    for damaged in (module._MEMO.read_bytes()[:-4], b"\xff"):
        module._MEMO.write_bytes(damaged)
        assert after_a_restart() == first
    with monkeypatch.context() as patch:
        patch.delattr(module, "_syntax")
        assert after_a_restart() == first
    monkeypatch.setattr(module, "_MEMO", package / "law.py" / "cannot be written")
    assert after_a_restart() == first


def test_what_counts_takes_nothing_of_weight_from_what_is_excluded():
    """A new import here may mean that its module now decides digits, and must count."""
    roots = {package.name: package.parent for package in module._PACKAGES}
    assert all((roots[name.split("/")[0]] / name).exists() for name in module._EXCLUDED)
    excluded = tuple(name.removesuffix("py").replace("/", ".") for name in module._EXCLUDED)
    imports = re.compile(r"^ *from (rarecast\S+) import (\([^)]*|.*)", re.MULTILINE)
    taken = {
        name
        for source in module._sources(module._PACKAGES).values()
        for origin, names in imports.findall(source.decode())
        for name in re.findall(r"\w+", names)
        if f"{origin}.{name}.".startswith(excluded)
    }
    to_show = {"CallCounts", "Samples", "__version__", "as_html", "as_text", "picture_of"}
    to_show |= {"COMPILING", "model_in_brief", "question_of"}
    to_dispatch = {"Executor", "InProcess", "WorkersDied", "numerics"}
    to_watch = {"FairShare", "LOSSES", "is_forgiven", "WillNotStop"}
    assert taken == to_show | to_dispatch | to_watch
