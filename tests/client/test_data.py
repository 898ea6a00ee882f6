"""Files of data, as people save them."""

import json
from contextlib import suppress

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rarecast
from rarecast_spec.data import Layout, read_column
from tests.exact import law

VALUES = [1234.5, 87.25, -3.0, 1000000.0, 0.05]
PLAIN = ["1234.5", "87.25", "-3", "1e6", ".05"]
GERMAN = ["1.234,50 €", "87,25 €", "-3,00 €", "1.000.000,00 €", "0,05 €"]
AMERICAN = ['"$1,234.50"', "$87.25", "($3.00)", '"$1,000,000"', "$0.05"]
FRENCH = ["1\xa0234,5", "87,25", "-3", "1 000 000", "0,05"]
SWISS = ["CHF 1'234.50", "CHF 87.25", "CHF -3", "CHF 1'000'000", "CHF 0.05"]


def table(cells, delimiter, header="Nr{0}Schäden{0}when"):
    rows = [delimiter.join([str(n), cell, f"2020-01-0{n}"]) for n, cell in enumerate(cells, 1)]
    return "\n".join([header.format(delimiter), *rows]) + "\n"


def read(tmp_path, content, encoding="utf-8", **layout):
    path = tmp_path / "data.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return read_column(path, Layout(**layout))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        table(PLAIN, ","),
        table(PLAIN, " , "),
        table(AMERICAN, ","),
        table(GERMAN, ";").replace("\n", "\r\n"),
        table(FRENCH, "\t"),
        table(SWISS, "|").replace("\n", "\r"),
        table(PLAIN, "   "),
        table([f'"{cell}"' for cell in GERMAN], ","),
        "sep=;\n" + table(GERMAN, ";"),
        "Claims, 2020; all lines\n\n" + table(GERMAN, ";").replace("\n2;", "\n;;\n\n2;"),
        "\n".join(["Fire, in euro", "Schäden", *GERMAN]),
        "\n".join([" Schäden ", *FRENCH, "", ""]),
    ],
)
def test_every_way_of_saving_gives_the_same_numbers(text, encoding, tmp_path):
    for layout in ({}, {"column": "SCHÄDEN "}):
        column = read(tmp_path, text, encoding, **layout)
        assert (column.values, column.name, column.note) == (VALUES, "Schäden", None)


@pytest.mark.parametrize(
    ("text", "layout", "values"),
    [
        ("\n".join(PLAIN), {}, VALUES),
        ("\n".join(FRENCH), {}, VALUES),
        ("1,5\n2,05\n7,25", {}, [1.5, 2.05, 7.25]),
        ("1,15\n2,25\n3,7", {}, [15, 25, 7]),
        ("4,5\n2,25\n7,25", {"decimal": ","}, [4.5, 2.25, 7.25]),
        ("x\n1,234\n5,678", {"decimal": "."}, [1234, 5678]),
        ("x\n1,234\n5,678", {"decimal": ","}, [1.234, 5.678]),
        ("7 8.5\n9 1.5\n3 2", {"column": 2}, [8.5, 1.5, 2]),
        (",0\n0,4.5\n1,6\n2,7", {}, [4.5, 6, 7]),
        ('"x"\n"1" 4.5\n"2" 6\n"3" 7', {"column": "x"}, [4.5, 6, 7]),
        ("policy,amount\nP0012,4\nP0007,5.5\nP0100,6", {}, [4, 5.5, 6]),
        ("id,2019,2020\na,1,5\nb,2,7\nc,9,8", {"column": "2020"}, [5, 7, 8]),
        ("when,x\n10 Mar 2020,4\n11 Mar 2020,6", {}, [4, 6]),
        ("x\n1\n2\n3", {}, [1, 2, 3]),
        ("rate\n5%\n7.5 %\n10%", {}, [0.05, 0.075, 0.1]),
        ("Убыток;Город\n1,5;Москва\n2,5;Казань".encode("cp1251"), {"column": "убыток"}, [1.5, 2.5]),
    ],
)
def test_headers_indexes_and_settled_ambiguities(text, layout, values, tmp_path):
    assert read(tmp_path, text, **layout).values == values


@pytest.mark.parametrize(
    ("text", "layout", "message"),
    [
        ("x\n1,234\n5,678", {}, "row 2.*--decimal"),
        ("a;x\nu;1.234\nv;5.678", {}, "--decimal"),
        ("x\n1.234\n987\n5.678", {}, "--decimal"),
        ("4,5\n2,25\n7,25", {}, "--decimal"),
        ("id,amount\n17,4.5\n3,6.5", {}, "`id`, `amount`.*--column"),
        ("n,amount\n1,few\n2,many\n3,none", {}, "row index.*--column"),
        ("x\n1\n2\n\npending\n4\n5", {}, "row 5: `pending`"),
        ("x\n#DIV/0!\n2\n4\n5", {}, "row 2"),
        ("id,x\nP01,pending\nP02,2\nP03,4", {}, "row 2: `pending`"),
        ("\n".join(["n,x", *(f"{n}," for n in range(1, 20))]), {}, "row index"),
        ("1O0\n2\n4\n5", {}, "row 1"),
        ("x\n1.5\n2,5\n4.25", {}, "row 3.*decimal mark"),
        ("x\n$1\n€2\n$4", {}, "row 3.*unit"),
        ("n,x\n1,5.5\n2,1,234.5\n3,7", {}, "row 3 has 3 cells"),
        ("who,x\na,5\nb,6\nTotal,11", {}, "row 4 is a total"),
        ("\n".join(map(str, [*range(3, 15), 102])), {}, "row 13 is the total"),
        ('a,x\nu,1\n"v,2\nw,3\nz,4', {}, "row 3.*quote"),
        ("x,x\n5,1\n7,9", {"column": "x"}, "--column 1 or 2"),
        ("amount\n5\n7", {"column": "amonut"}, "did you mean `amount`"),
        ("", {}, "no column"),
        (b"\xd0\xcf\x11\xe0", {}, "xlsx"),
        (b"PK\x03\x04 cut short", {}, "xlsx"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(text, layout, message, tmp_path):
    with pytest.raises(rarecast.InvalidJob, match=message):
        read(tmp_path, text, **layout)


def test_empty_cells_are_counted(tmp_path):
    assert read(tmp_path, "x\n4\n\n6\n \n9\n\n").skipped == 2
    assert read(tmp_path, "a,x\nu,4\nv,\n,\nw,6\nz").skipped == 2


def test_three_decimals_in_every_row_are_read_as_such_and_noted(tmp_path):
    column = read(tmp_path, "x\n1.234\n5.678")
    assert (column.values, "--decimal" in column.note) == ([1.234, 5.678], True)


def workbook(tmp_path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    return (tmp_path / "book.xlsx").read_bytes()


def test_workbooks(tmp_path):
    claims = [["Fire claims"], [], [None, "Amount"], *([None, v] for v in [*VALUES[:-1], "0,05"])]
    assert read(tmp_path, workbook(tmp_path, notes=[["none"]], fire=claims)).values == VALUES
    two = workbook(tmp_path, fire=claims, flood=[["Loss"], [4], [6]])
    assert read(tmp_path, two, column="loss").values == read(tmp_path, two, sheet="FLOOD").values
    with pytest.raises(rarecast.InvalidJob, match="--sheet"):
        read(tmp_path, two)
    with pytest.raises(rarecast.InvalidJob, match=r"row 4.*never calculated"):
        read(tmp_path, workbook(tmp_path, a=[["x"], [4], [6], ["=A2*2"]]))


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(
    st.lists(st.integers(-(10**10), 10**10), min_size=3, max_size=12),
    st.sampled_from([".,", ",.", ", ", ".'", ".", ","]),
    st.sampled_from([";", "\t", ","]),
)
def test_amounts_are_read_exactly(tmp_path_factory, cents, marks, delimiter):
    marked = str.maketrans({".": marks[0], ",": marks[1:]})
    cells = [f"{each / 100:,.2f}".translate(marked) for each in cents]
    text = table([f'"{cell}"' if delimiter in cell else cell for cell in cells], delimiter)
    column = read(tmp_path_factory.getbasetemp(), text, column="schäden")
    assert column.values == [each / 100 for each in cents]


@settings(derandomize=True, max_examples=400, deadline=None, database=None)
@given(st.text('12 0.,;\t\n\n"x-€', max_size=30), st.sampled_from([None, "x", "2"]))
def test_no_text_gives_any_other_error(tmp_path_factory, text, column):
    with suppress(rarecast.InvalidJob):
        assert read(tmp_path_factory.getbasetemp(), text, column=column).values


@pytest.mark.slow
def test_a_jobs_data_file_is_read_beside_it_and_sent_as_values(tmp_path, client, monkeypatch):
    (tmp_path / "claims.csv").write_text(table(GERMAN, ";"))
    claims = law("empirical", file="claims.csv", column="schäden")
    data = {
        "model": {"L": law("compound_poisson", rate=1, jumps=claims, horizon=1)},
        "estimate": {"mean": "final(L)"},
        "stop": {"samples": 1000},
    }
    (tmp_path / "job.json").write_text(json.dumps(data))
    assert rarecast.load_job(tmp_path / "job.json").model["L"].jumps.values == VALUES
    with pytest.raises(rarecast.InvalidJob, match=r"model\.L\.jumps\.file.*cannot be read"):
        rarecast.estimate(data)
    monkeypatch.chdir(tmp_path)
    assert client.submit(data).status().job["model"]["L"]["jumps"] == law(
        "empirical", values=VALUES
    )
