"""The parsers and merges behind explanations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rarecast_spec.job.paths import name_of, path_of, value_at, with_value
from rarecast_workers.explanations.rows import Rows, jackknifed
from rarecast_workers.statistics.ratio import Ratio
from rarecast_workers.statistics.tails_given import HistogramGiven

QUICK = settings(max_examples=50, derandomize=True, deadline=None, database=None)
DATA = {"model": {"X": {"type": "normal", "mean": [1, 2]}}}
KEYS = st.from_regex(r"[a-b_][a-z0-9]{0,3}", fullmatch=True)


@QUICK
@given(st.lists(KEYS | st.integers(0, 10**6), max_size=5))
def test_a_path_is_read_back_from_its_name(steps):
    path = ("model", "X", *steps)
    assert path_of(name_of(path), DATA) == path


@QUICK
@given(st.text("X.[]01mean -", max_size=12))
def test_any_text_names_a_value_of_the_model_or_nothing(name):
    path = path_of(name, DATA)
    assert path is None or value_at(DATA, path) in (None, DATA["model"]["X"], [1, 2], 1, 2)


def test_an_item_of_a_covariance_moves_with_its_mirror_image():
    data = {"X": {"covariance": [[1, 0], [0, 1]]}}
    assert with_value(data, ("X", "covariance", 0, 1), 0.5) == {
        "X": {"covariance": [[1, 0.5], [0.5, 1]]}
    }
    assert data == {"X": {"covariance": [[1, 0], [0, 1]]}}


@QUICK
@given(st.integers(0, 2**32), st.integers(2, 198))
def test_tails_given_an_event_merge_to_a_ratios_figures(seed, cut):
    random = np.random.default_rng(seed)
    values, weights = (
        random.normal(size=200),
        random.exponential(size=200) * (random.random(200) < 0.7),
    )
    parts = []
    for own in (slice(cut), slice(cut, None)):
        histogram = HistogramGiven(np.array([0.0]), 1.0)
        histogram.add(values[own], 1.0, weights[own])
        parts.append(histogram.tails(values[own].size))
    tails = (parts[0] + parts[1]).as_ratios()
    for row, terms in enumerate([values > 0, np.maximum(values, 0)]):
        ratio = Ratio.of(terms.astype(float), weights)
        assert tails.means[row, 0] == pytest.approx(ratio.mean)
        assert tails.norms[row, 0] / 200 == pytest.approx(ratio.residual_norm / ratio.weight)


def test_the_jackknife_of_a_mean_is_its_usual_error_however_tiny():
    batches = np.random.default_rng(1).normal(size=(32, 3))
    rows = Rows.of(*jackknifed(lambda mean: mean, 1e-250 * batches))
    assert rows.std_errors * 1e250 == pytest.approx(batches.std(axis=0, ddof=1) / 32**0.5)
