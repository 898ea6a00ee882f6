"""Missing values, units, comments and notes in files of data."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rarecast
from rarecast_spec.data import FileLayout, Layout, read_column, read_table

MARKS = ["", "NA", "NaN", "n/a", "#N/A", "#NV", "null", "None", ".", ".a", "-", "?", "<NA>", "\\N"]
UNITS = ["$", "mm", "[m3/s]", "kEUR", "m³/s", "(in thousands)", "$000", "°C", "%"]
USGS = """# Data for "one site
# retrieved: 2024-01-01 12:00
#
agency_cd\tsite_no\tdatetime\t149_00060\t149_00060_cd
5s\t15s\t20d\t14n\t10s
USGS\t01646500\t2020-01-01\t4\tA
USGS\t01646500\t2020-01-02\t\tA
USGS\t01646500\t2020-01-03\t6.5\tA
"""
BUOY = "#YY  MM DD WSPD\n#yr  mo dy m/s\n2020 01 01 4\n2020 01 02 6.5\n"


def read(folder, text, column=None):
    (folder / "data.csv").write_text(text, encoding="utf-8")
    return read_column(folder / "data.csv", Layout(column=column))


@pytest.mark.parametrize(
    ("text", "column", "name", "skipped"),
    [
        ('"","x"\n"1",4\n"2",NA\n"3",6.5\n', None, "x", 1),
        ('"";"x"\n"3";NA\n"7";4\n"9";6,5\n', None, "x", 1),
        ('"x"\n"3" 4\n"7" NA\n"9" 6.5\n', "x", "x", 1),
        ('"a" "x"\n"Mazda RX4" "u" 4\n"Fiat" "v" NA\n"Volvo" "w" 6.5\n', None, "x", 1),
        (",0\n0,\n1,4.0\n2,6.5\n", None, "0", 1),
        ("0,1\n0.5,4.0\n0.25,6.5\n", 2, "1", 0),
        ('x\n""\n4.0\n6.5\n""\n', None, "x", 2),
        ("x\n\n4\n6.5\n", None, "x", 1),
        ("x\nNA\n4\nNA\nNA\n6,5\n", None, "x", 3),
        ("Obs x\n1 .\n2 4\n3 .a\n4 6.5\n", None, "x", 2),
        ("who,x\nAnn,\nBob,NA\nCy,4\nDi,6.5\n", None, "x", 2),
        ("2020-01-01,\n2020-01-02,4\n2020-01-03,6.5\n", None, None, 1),
        ("NA\n4\n6.5\n", None, None, 1),
        ("id,Na\nu,4\nv,6.5\n", None, "Na", 0),
        ("id,2019,2020\na,4,1\nb,6.5,7\n", 2, "2019", 0),
        ("Fan lives\nhours\n4\n6.5\n", None, "hours", 0),
        ("who,x\n,furlongs\nu,4\nv,6.5\n", None, "x", 0),
        ("t,x\ndays,knots\n9,4\n3,6.5\n", 2, "x", 0),
        ("Station,27001\nriver,day,x\nNidd,Mon,4\nNidd,Tue,6.5\n", None, "x", 0),
        (USGS, 4, "149_00060", 1),
        (USGS, "149_00060", "149_00060", 1),
        (BUOY, "wspd", "WSPD", 0),
        ("# t x\n9 4\n3 6.5\n", "x", "x", 0),
        ("# Site: 12, 56.7\nday,x\nMon,4\n# moved, see log\nTue,6.5\n", None, "x", 0),
        ("x\n4\n# moved in 2020\n#N/A\n6.5\n", None, "x", 1),
        ("#,x\n#A,4\n#12,6.5\n", None, "x", 0),
        ("id,x,why\nA,4,u\n#B,6.5,\n#C,,\nD,,v\n", None, "x", 2),
        ("```csv\na,x\nu,4\nv,6.5\n```\n", None, "x", 0),
        (" a | x\n---+---\n u | 4\n v | 6.5\n(2 rows)\n", None, "x", 0),
        ("a,x\nu,4\nv,6.5\nSource: the ledger, 2024\n", None, "x", 0),
        ("a,x\nu,4\nNote: disputed,6.5\n", None, "x", 0),
        ("x\n4\n6.5\n\nAll amounts are net\n", None, "x", 0),
        pytest.param(
            "a,x\n" + "u,NA\n" * 1000 + "v,4\nw,6.5\n" + "u,\n" * 999, None, "x", 1999, id="sparse"
        ),
    ],
)
def test_what_is_no_value_is_set_aside(text, column, name, skipped, tmp_path):
    got = read(tmp_path, text, column)
    assert (got.values, got.name, got.skipped, got.note) == ([4, 6.5], name, skipped, None)


@pytest.mark.parametrize("mark", ["", "NA"])
def test_a_gap_does_not_turn_two_columns_into_decimals(mark, tmp_path):
    counts = [mark if n == 3 else n * 7 % 11 for n in range(30)]
    text = "year,count\n" + "".join(f"{1990 + n},{count}\n" for n, count in enumerate(counts))
    assert read(tmp_path, text, "count").values == counts[:3] + counts[4:]


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("x\n4\ninf\n5", None, "row 3: `inf` is not a number"),
        ("x\n-Inf\n4\n5", None, "row 2: `-Inf`"),
        ("x\n4\n#VALUE!\n5", None, "row 3: `#VALUE!`"),
        ("x\n4\n#####\n5", None, "row 3"),
        ("x\npending\n4\n5", None, "row 2: `pending`"),
        ("x\nsoon\n4\n5", "x", "row 2: `soon`"),
        ("day,x\n2020-01-01,T\n2020-01-02,4\n2020-01-03,5", None, "row 2: `T`"),
        ("x\n4\n5\n\nnot yet known", None, "row 5"),
        ("x\n<0.5\n4\n5", None, "row 2: `<0.5` is a bound.*`upper`.*`censored`"),
        ("x\n4\n1200+\n5", None, "row 3: `1200\\+` is a bound"),
        ("a,x\nu,4\nv,6\nAverage,5", None, "row 4 is the mean"),
        ("x\n3 4.5\n7 5\n9 6", "x", "one name above 2 columns"),
        ('"","x"\n"1",\n"2",\n"3",', None, "row index"),
    ],
)
def test_a_fault_is_no_missing_value(text, column, message, tmp_path):
    with pytest.raises(rarecast.InvalidJob, match=message):
        read(tmp_path, text, column)


def test_a_far_value_of_nines_is_kept_and_noted(tmp_path):
    got = read(tmp_path, "x\n4\n-9999\n5")
    assert (got.values, got.note[:14]) == ([4, -9999, 5], "row 3: `-9999`")
    assert read(tmp_path, "x\n640\n999\n5").note is None


def test_a_table_skips_comments_and_units_but_no_gap(tmp_path):
    (path := tmp_path / "book.csv").write_text("# Loans\nid,x\n,kEUR\nu,4\n# sold\nv,6.5\n")
    assert read_table(path, FileLayout(), ["x"]).values == {"id": ["u", "v"], "x": [4, 6.5]}
    path.write_text("id,x\nu,NA\nv,4\nw,6.5\n")
    with pytest.raises(rarecast.InvalidJob, match="row 2: `NA`"):
        read_table(path, FileLayout(), ["x"])


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(
    st.lists(st.integers(-(10**6), 10**6) | st.sampled_from(MARKS), max_size=6),
    st.sampled_from([",.", ";,", "\t.", "\t,"]),
    st.sampled_from([None, *UNITS]),
    st.sampled_from([[], ["Claims"], ["# As of 2024, net", "#"]]),
    st.sampled_from([[], ["Ann"], ["2020-01-01", "Ann"]]),
    st.sampled_from([None, "amount"]),
)
def test_gaps_and_units_change_nothing_else(
    tmp_path_factory, items, marks, unit, top, others, column
):
    delimiter, point = marks
    items = [*items, 425, 650]
    cells = [i if isinstance(i, str) else f"{i / 100:.2f}".replace(".", point) for i in items]
    rows = [
        [*["date", "who"][: len(others)], "amount"],
        *([[""] * len(others) + [unit]] if unit else []),
        *([*others, cell] for cell in cells),
    ]
    text = "\n".join([*top, *map(delimiter.join, rows)])
    got = read(tmp_path_factory.getbasetemp(), text, column)
    values = [item / 100 for item in items if isinstance(item, int)]
    assert (got.values, got.name, got.skipped) == (values, "amount", len(items) - len(values))
