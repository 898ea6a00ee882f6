"""A job as short YAML."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rarecast_spec.display.job_text import job_as_yaml, short_data
from rarecast_spec.examples import examples, with_columns
from rarecast_spec.job import read_job
from rarecast_spec.parsing.yaml_text import read_yaml

SHORT = """\
name: 'Ruin: a test'
model:
  rate: 1e-5
  X: {type: normal, sd: 2 * rate}
  Y: {type: mixture, components: [0, {type: normal, mean: 3}], weights: [0.25, 0.75]}
  C:
    type: markov_chain
    start: {n: 0}
    moves:
      - {name: a part fails, rate: 'max(n, 1)', to: {n: n + 1}}
      - {name: a part is mended, rate: 24 * n, to: {n: n - 1}}
    horizon: 100
estimate:
  probability: max(X, Y) > final(C.n)
method: crude
stop: {relative_error: 0.005}
seed: 1
"""


def stored(data):
    """The job as a server has it, with all its defaults written out."""
    return read_job(read_job(data).as_data())


def test_it_is_what_a_person_would_write():
    assert job_as_yaml(short_data(stored(read_yaml(SHORT)))) == SHORT


@pytest.mark.parametrize("name", [name for name in examples() if name.endswith(".yaml")])
def test_each_example_reads_back_as_an_equal_job(name):
    job = stored(read_yaml(with_columns(examples()[name])))
    assert read_job(read_yaml(job_as_yaml(short_data(job)))).as_data() == job.as_data()


_WORDS = st.sampled_from(["no", "null", "1e3", "007", "1,000", "2024-01-02", "<<", "=", "~", "? a"])
_TEXTS = st.text(max_size=8) | st.text(" :#,-?[]{}'\"&*!|>%@\\\n0a", max_size=5) | _WORDS
_CELLS = st.floats(allow_nan=False, allow_infinity=False) | st.none() | _TEXTS


@settings(derandomize=True, deadline=None, max_examples=150)
@given(_TEXTS, st.dictionaries(_TEXTS, st.lists(_CELLS, min_size=1, max_size=4), min_size=1))
def test_any_text_and_any_number_reads_back(name, columns):
    data = {"name": name, "model": {"T": {"type": "table", "columns": columns}}}
    assert read_yaml(job_as_yaml(data)) == data
