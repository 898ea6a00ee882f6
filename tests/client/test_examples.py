"""Examples that have a data file, as the command line and the page give them."""

import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest

import rarecast
from rarecast._cli.examples import examples
from rarecast_spec import examples as shipped
from rarecast_spec.parsing.yaml_text import read_yaml

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize("name", [path.stem for path in sorted(EXAMPLES.glob("*.csv"))])
def test_printed_saved_and_written_out_it_is_the_same_job(name, tmp_path, capsys):
    job = rarecast.load_job(EXAMPLES / f"{name}.yaml")
    examples(name)
    (tmp_path / "printed.yaml").write_text(capsys.readouterr().out)
    examples(name, save=tmp_path / "new")
    assert rarecast.load_job(tmp_path / "printed.yaml") == job
    assert rarecast.load_job(tmp_path / "new" / f"{name}.yaml") == job
    assert (
        rarecast.Job(**read_yaml(shipped.with_columns(shipped.examples()[f"{name}.yaml"]))) == job
    )
    with pytest.raises(rarecast.InvalidJob, match="there already"):
        examples(name, save=tmp_path / "new")


@pytest.mark.slow
def test_a_terminal_shows_a_wide_vector_on_one_line():
    screen, terminal = pty.openpty()
    line = [sys.executable, "-m", "rarecast", "sample", EXAMPLES / "loan-book.yaml", "-n", "2"]
    subprocess.run(line, stdout=terminal, check=True, timeout=300)
    shown = os.read(screen, 2**16).decode().splitlines()
    for end in (screen, terminal):
        os.close(end)
    assert [("200 items" in row) for row in shown if row.startswith("defaults")] == [True, True]
