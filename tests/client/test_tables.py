"""Tables from files, as people save them."""

import json
from contextlib import suppress

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rarecast
from rarecast_spec import limits
from rarecast_spec.data import FileLayout, read_table
from tests.exact import law
from tests.servers import command

BOOK = {"id": ["007", "L-7", "12"], "pd": [0.011, 0.0025, 0.2], "exposure": [1234, 87, 2500000]}
WANTED = ("pd", "exposure")


def read(tmp_path, text, wanted=WANTED, encoding="utf-8", **layout):
    (tmp_path / "book.csv").write_bytes(text.encode(encoding))
    return read_table(tmp_path / "book.csv", FileLayout(**layout), wanted).values


def lines(*rows):
    return "\n".join(rows) + "\n"


PLAIN = lines("id,pd,exposure", "007,0.011,1234", "L-7,2.5e-3,87", "12,.2,2.5E+06")
GERMAN = lines("id;pd;exposure", "007;0,011;1.234", "L-7;0,0025;87", "12;0,2;2.500.000")


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        GERMAN,
        PLAIN.replace(",", "\t").replace("\n", "\r\n"),
        PLAIN.replace(",", "   "),
        PLAIN.replace("\n", ",,\n") + ",,,,\n",
        PLAIN.replace("pd,exposure", " PD ,Exposure"),
        PLAIN.replace("exposure\n", "exposure\n,-,EUR\n"),
        "Loans, by borrower\nAs of,2024-12-31\n\n" + PLAIN + "\nSource: the ledger\n",
        "sep=;\n" + GERMAN.replace("\nL-7", "\n;;\nL-7"),
        lines("id,pd,exposure", '="007",1.1%,"$1,234"', "L-7,0.25%,$87", '12,20%,"$2,500,000"'),
        lines("id;pd;exposure", "007;1,1 %;1 234 €", "L-7;0,25 %;87 €", "12;20 %;2 500 000 €"),
    ],
)
def test_every_way_of_saving_gives_the_same_table(text, tmp_path):
    assert read(tmp_path, text) == read(tmp_path, text, encoding="utf-16") == BOOK


@pytest.mark.parametrize(
    ("text", "wanted", "columns"),
    [
        ('a,b\n0.5,"1,234"\n0.25,"5,678"', "b", {"a": [0.5, 0.25], "b": [1234, 5678]}),
        ("a;b\n0,5;1,234\n0,25;5,678", "b", {"a": [0.5, 0.25], "b": [1.234, 5.678]}),
        ("a;b\n1;1,234\n7;5,678", "a", {"a": [1, 7], "b": ["1,234", "5,678"]}),
        ("a,b\n4,n/a\n7,\n5,2\n8,3", "a", {"a": [4, 7, 5, 8], "b": ["n/a", None, 2, 3]}),
        ("a,b\n01,TRUE\n02,false", "ab", {"a": [1, 2], "b": [1, 0]}),
        (",a\n0,4.5\n1,6", "a", {"column #1": [0, 1], "a": [4.5, 6]}),
        ('"a"\n"1" 4.5\n"2" 6\n"3" 7', "a", {"column #1": [1, 2, 3], "a": [4.5, 6, 7]}),
        ("a,b\n4,x;y\n7,z;w", "a", {"a": [4, 7], "b": ["x;y", "z;w"]}),
        ("a,b,b\n4,5,6", "a", {"a": [4], "b #2": [5], "b #3": [6]}),
        ("2023,2024\n4.5,5\n6.5,8", ["_2024"], {"2023": [4.5, 6.5], "2024": [5, 8]}),
        ("Title\nx,y\nu,4\nv,6", "", {"x": ["u", "v"], "y": [4, 6]}),
        ("x,a\nTotal,4\nBP,6\nEni,3", "a", {"x": ["Total", "BP", "Eni"], "a": [4, 6, 3]}),
        ("a,b\n1,10\n2,20\n3,30", "a", {"a": [1, 2, 3], "b": [10, 20, 30]}),
        (lines("a", *["1", "-1"] * 6, "1", "1"), "a", {"a": [1, -1] * 6 + [1, 1]}),
    ],
)
def test_the_file_settles_what_a_column_cannot(text, wanted, columns, tmp_path):
    assert read(tmp_path, text, list(wanted)) == columns


TWELVE = [f"L-{n},0.01,{n}00.4" for n in range(1, 13)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("2.5e-3", "tbd"), "`pd`: row 3: `tbd`"),
        (PLAIN.replace("2.5e-3", ""), "`pd`: row 3 is empty"),
        (PLAIN.replace("0.011,1234", "n/a,-"), "row 2: `n/a`"),
        (PLAIN + "\nL-9\n", "row 6 is empty"),
        (PLAIN.replace("2.5e-3", "0.25%"), "row 3.*unit"),
        (PLAIN.replace("2.5e-3", '"0,0025"'), "row 3.*decimal mark"),
        (PLAIN.replace("1234", "1,234"), "row 2 has 4 cells"),
        (PLAIN.replace("L-7,", ""), "row 3 has 2 cells"),
        ("pd,exposure,note\n0.1,5,\n0.1,1,234,\n0.2,7,", "row 3 has 4 cells"),
        (PLAIN.replace("exposure", "exposures"), "did you mean `exposures`"),
        (PLAIN.replace("id", "pd"), "columns 1 and 2"),
        ("pd;exposure\n0;1,234\n1;5,678", "row 2.*--decimal"),
        ("pd;exposure;x\n0.5;1,234;1,5\n0.25;5,678;2,5", "`exposure`.*--decimal"),
        (PLAIN + "Total,,2501321", "row 5 is a total"),
        (PLAIN + "Average,0.0712,833774", "row 5 is a total"),
        (PLAIN + ",0.2135,2501321", "row 5 is a total"),
        (lines("id,pd,exposure", *TWELVE, "Portfolio,0.01,7805"), "row 14 is a total"),
        (lines("id,pd,exposure", "Total,0.01,7804.8", *TWELVE), "row 2 is a total"),
        (lines("id,pd,exposure", *TWELVE[:2], "Retail total,0,300.8", *TWELVE), "row 4 is a total"),
        ("0.5,4\n0.25,7\n", "no header"),
        ("id,pd,exposure\n", "no table"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(text, message, tmp_path):
    with pytest.raises(rarecast.InvalidJob, match=message):
        read(tmp_path, text)


def test_an_empty_row_of_a_lone_column_is_an_empty_cell(tmp_path):
    with pytest.raises(rarecast.InvalidJob, match="row 3 is empty"):
        read(tmp_path, "pd\n0.5\n\n0.25\n0.1\n\n", ["pd"])


def test_a_file_past_the_limit_is_refused(tmp_path):
    with pytest.raises(rarecast.InvalidJob, match="has over"):
        read(tmp_path, "pd,exposure\n" + "1,2\n" * (limits.TABLE_CELLS + 1))


def test_a_workbooks_table_is_on_the_sheet_that_has_its_columns(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    for title, header in (("rates", ["n", "year", "rate"]), ("loans", list(BOOK))):
        sheet = book.create_sheet(title)
        for row in (["A title"], [], header, *zip(*BOOK.values(), strict=True)):
            sheet.append([None, *row])
    book.save(path := tmp_path / "book.xlsx")
    assert read_table(path, FileLayout(), WANTED).values == BOOK
    assert list(read_table(path, FileLayout(sheet="Rates")).values) == ["n", "year", "rate"]
    with pytest.raises(rarecast.InvalidJob, match="--sheet"):
        read_table(path, FileLayout())


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.text('12 0.,;\t\n\n"x-€', max_size=30), st.sampled_from(["", "x"]))
def test_no_text_gives_any_other_error(tmp_path_factory, text, wanted):
    with suppress(rarecast.InvalidJob):
        columns = read(tmp_path_factory.getbasetemp(), "x,y\n" * len(wanted) + text, list(wanted))
        model = {"t": law("table", columns=columns)}
        assert rarecast.Job(model=model, estimate={"mean": "0"})


def job_of(**table):
    return {
        "model": {"book": law("table", **table), "X": law("normal", size=3)},
        "estimate": {"mean": "sum(book.pd * book.Exposure_EUR * X)"},
        "stop": {"samples": 1000},
        "seed": 1,
    }


def test_a_jobs_table_is_read_beside_it(tmp_path):
    (tmp_path / "book.csv").write_text(GERMAN.replace("exposure", "Exposure (EUR)"))
    (path := tmp_path / "job.json").write_text(json.dumps(job_of(file="book.csv", decimal=",")))
    columns = dict(zip(["id", "pd", "Exposure (EUR)"], BOOK.values(), strict=True))
    assert rarecast.load_job(path) == rarecast.Job(**job_of(columns=columns))
    path.write_text(json.dumps(job_of(file="book.csv", decimal=".")))
    with pytest.raises(rarecast.InvalidJob, match=r"model\.book\.file.*`pd`: row 2"):
        rarecast.load_job(path)


@pytest.mark.slow
def test_a_million_cells_arrive_by_the_command_and_by_http(tmp_path, server):
    cells = np.random.default_rng(1).random((50_000, 20))
    header = ",".join(f"c{n}" for n in range(20))
    np.savetxt(tmp_path / "big.csv", cells, "%.6f", ",", header=header, comments="")
    data = job_of(file="big.csv") | {"estimate": {"mean": "sum(book.c19) + X[0]"}}
    (tmp_path / "job.json").write_text(json.dumps(data))
    done = command("run", tmp_path / "job.json", "--json", "--server", server.url)
    assert json.loads(done.stdout)["estimate"] == pytest.approx(cells[:, 19].sum(), abs=0.2)
    refusal = server.http.post("/v1/jobs", json=data).json()["errors"][0]
    assert (refusal["field"], "never by a server" in refusal["message"]) == (
        "model.book.file",
        True,
    )
