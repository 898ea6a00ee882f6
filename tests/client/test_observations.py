"""Several columns of one row, from files, data frames and sequences."""

import datetime
import subprocess
import sys
from decimal import Decimal
from math import inf, nan

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_equal

import rarecast
from rarecast_spec.data import Layout, read_observations

FANS = {"rownames": [1, 2, 3], "Hours": [450.5, None, 1150], "status": [True, False, None]}


def read(data, column=None, **by_row):
    return read_observations(data, Layout(column=column), by_row)


def saved(folder, text):
    (folder / "data.csv").write_text(text)
    return folder / "data.csv"


@pytest.mark.parametrize(
    ("text", "by_row", "values", "beside"),
    [
        ("rownames,x,s\n1,45,1\n2,NA,0\n3,7,\n", {"observed": "S"}, [45, nan, 7], [1, 0, nan]),
        ("x,s\n45,1\n46,0\n", {"observed": 2}, [45, 46], [1, 0]),
        ("x,s\n45,TRUE\n46,false\n", {"censored": "s"}, [45, 46], [1, 0]),
        ("x,s\n45,F\n46,T\n", {"censored": "s"}, [45, 46], [0, 1]),
        ("x;s\n4,5;Yes\n46;no\n", {"censored": "s"}, [4.5, 46], [1, 0]),
        ("x,s\n45,Inf\n46,unlimited\n7,90\n", {"limit": "s"}, [45, 46, 7], [inf, inf, 90]),
        ("x,s\n,0.5\n-Inf,2\n4,inf\n5,6\n", {"upper": "s"}, [nan, nan, 4, 5], [0.5, 2, inf, 6]),
        ("x;s\n1.234;0,5\n5.678;2\n", {"deductible": "s"}, [1234, 5678], [0.5, 2]),
        ("x\n4\n\n6\n", {"censored": [0, 1, True]}, [4, nan, 6], [0, 1, 1]),
    ],
)
def test_a_files_columns_stay_in_step(text, by_row, values, beside, tmp_path):
    got = read(saved(tmp_path, text), **by_row)
    assert_equal((got.values, got.by_row), (values, dict.fromkeys(by_row, beside)))
    assert (got.name, got.note) == ("x", None)


def test_rows_are_numbered_as_an_editor_shows_them(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Fans"], ["x", "s"], ["h"], [None, True], [4, False], [], [6, True]):
        book.active.append(row)
    book.save(tmp_path / "fans.xlsx")
    got = read(tmp_path / "fans.xlsx", censored="s")
    assert_equal((got.values, got.by_row["censored"]), ([nan, 4, 6], [1, 0, 1]))
    assert (got.name, got.row_numbers) == ("x", [4, 5, 7])


@pytest.mark.parametrize(
    ("text", "by_row", "message"),
    [
        ("x,s\n4,F\n5,S\n", {"observed": "s"}, "`s`: row 2: `F` may mean false or failed"),
        ("x,s\n4,F\n5,F\n", {"observed": "s"}, "row 2: `F`"),
        ("x,s\n4,Inf\n5,1\n6,2\n", {"deductible": "s"}, "`s`: row 2: `Inf`"),
        ("x,s\n-Inf,1\n5,1\n6,0\n", {"censored": "s"}, "row 2: `-Inf`"),
        ("x;s\n4.5;1,5\n5.5;7\n", {"limit": "s"}, "`s`: row 2.*decimal mark"),
        ("x,status\n4,1\n5,0\n", {"observed": "stat"}, "--observed; did you mean `status`"),
        ("x\n4\nNA\n5\n", {"limit": [9, 9]}, "limit: has 2 items, and the data has 3 rows"),
    ],
)
def test_a_fault_beside_the_values_is_named(text, by_row, message, tmp_path):
    with pytest.raises(rarecast.InvalidJob, match=message):
        read(saved(tmp_path, text), **by_row)


@pytest.mark.parametrize(
    ("frame", "column"),
    [
        (pd.DataFrame(FANS), None),
        (pd.DataFrame(FANS).convert_dtypes(), 2),
        (pd.DataFrame(FANS).assign(who="Ann", when=pd.Timestamp(0)), None),
        (pl.DataFrame(FANS, strict=False), None),
        (pl.DataFrame(FANS, strict=False).cast({"Hours": pl.Decimal(8, 2)}), "HOURS"),
        (FANS, "hours"),
    ],
)
def test_every_frame_gives_the_same(frame, column):
    got = read(frame, column, observed="status", limit=[9, "unlimited", None])
    by_row = {"observed": [1, 0, nan], "limit": [9, inf, nan]}
    assert_equal((got.values, got.by_row), ([450.5, nan, 1150], by_row))
    assert (got.name, got.row_numbers) == ("Hours", None)


@pytest.mark.parametrize(
    "data",
    [
        [4, None, Decimal(6)],
        iter([4, pd.NA, 6]),
        np.ma.masked_equal([4, 5, 6], 5),
        pd.Series([4, None, 6], dtype="Int64"),
        pl.Series([4, None, 6]),
    ],
)
def test_every_sequence_gives_the_same(data):
    assert_equal(read(data).values, [4, nan, 6])


def test_labels_need_not_be_text():
    frame = pd.DataFrame([[4, 7], [5, 9]], columns=[2020, 1])
    assert [read(frame, name).values[0] for name in (2020, "1", 2)] == [4, 7, 7]
    with pytest.raises(rarecast.InvalidJob, match="label and another's place"):
        read(frame, 1)


def test_minus_infinity_is_missing_beside_an_upper_and_the_data_is_untouched():
    data = np.array([-inf, 4])
    assert_equal((read(data, upper=[1, 5]).values, data), ([nan, 4], [-inf, 4]))


@pytest.mark.parametrize(
    ("data", "asked", "message"),
    [
        ([1, "2", 3], {}, r"values\[1\]"),
        ([1, -inf], {}, r"values\[1\].*finite"),
        ([1, 10**400], {}, r"values\[1\].*finite"),
        ([[1, 2], [3, 4]], {}, "one sequence"),
        ({1: 2}, {}, "one sequence"),
        ([1, 2], {"column": "a"}, "column: is for a file"),
        ([1, 2], {"censored": "a"}, "censored: `a` names a column"),
        ([1, 2], {"censored": ["F", "S"]}, r"censored\[0\].*failed"),
        (pd.Series(pd.to_timedelta([1, 2], "D")), {}, r"values\[0\]"),
        (pl.Series([datetime.date(2020, 1, 1)]), {}, r"values\[0\]"),
        (pd.Series([4, 5]), {"limit": pd.Series([9, 8], [1, 0])}, "limit: .*another order"),
        (pd.DataFrame({"id": [7, 3], "x": ["1,200", "45"]}), {}, "column: .*`id`, `x`"),
        (pd.DataFrame({"n": range(20), "s": 1}), {"observed": "s"}, "column: .*no column"),
        (FANS, {"column": "hours", "upper": "top"}, "upper: the data has no column `top`"),
        ({"x": [1, 2], "s": [1]}, {"column": "x", "observed": "s"}, "observed: has 1 item"),
    ],
)
def test_what_is_no_column_of_numbers_is_refused(data, asked, message):
    with pytest.raises(rarecast.InvalidJob, match=message):
        read(data, **asked)


@pytest.mark.slow
def test_no_library_of_frames_is_imported():
    code = "import sys, rarecast_spec.data; assert not {'pandas', 'polars'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    st.lists(st.tuples(st.none() | st.integers(-(10**6), 10**6), st.booleans()), max_size=6),
    st.sampled_from([",.", ";,", "\t."]),
    st.sampled_from(["", "NA"]),
    st.booleans(),
)
def test_a_frame_and_the_file_that_it_saves_agree(tmp_path_factory, rows, marks, gap, index):
    frame = pd.DataFrame([*rows, (17, True), (30, False)], columns=["x", "cut"])
    frame["x"] /= 4
    path = tmp_path_factory.getbasetemp() / "frame.csv"
    frame.to_csv(path, sep=marks[0], decimal=marks[1], na_rep=gap, index=index)
    for data in (frame, path):
        got = read(data, censored="cut")
        assert_equal((got.values, got.by_row["censored"]), (frame.x.values, frame.cut.values))
