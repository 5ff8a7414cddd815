"""Files as people save them: the same table as the clean one, or a message that settles it."""

import csv
import datetime
import io
import re
import sys
import warnings
import zipfile

import fuzz_reader
import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt
from helpers import python
from hypothesis import given, settings
from hypothesis import strategies as st

import qfmct_jax as qf
from qfmct_jax.data.formats import bulk, files

TABLE = pd.DataFrame(
    {"arm": ["Größe", "NA", "b c", "NA"], "x (mm)": [1.5, -2000.25, 3, np.nan], "y": [1.0, 2, 3, 4]}
)


def read(content, **options):
    return qf.read_table(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


def same(table, expected=TABLE):
    assert list(table.columns) == list(expected.columns)
    for name in expected:
        np.testing.assert_array_equal(table[name].tolist(), expected[name].tolist())


@st.composite
def dialects(draw):
    """A table, and its bytes in some dialect."""
    pick = lambda *options: draw(st.sampled_from(options))  # noqa: E731
    delimiter, decimal = pick(",", ";", "\t", " ", "|"), pick(".", ",")
    thousands, encoding = (
        pick("", "", " ", "\xa0", "'", ".,"[decimal == "."]),
        pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"),
    )
    minus, missing = (
        pick("-", "-" if encoding == "cp1252" else "\u2212"),
        pick("NA", "NaN", "#N/A", ".", "n/a", "" if delimiter != " " else "-"),
    )
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    rows, width = draw(st.integers(4, 12)), draw(st.integers(1, 4))
    values = np.round(rng.standard_normal((rows, width)) * 10.0 ** rng.integers(0, 7, width), 2)
    values[1:][rng.random((rows - 1, width)) < 0.1] = np.nan
    names = list(rng.permutation(["Größe", "weight, kg", "a;b", "x y", "p.1"])[:width])
    labels = list(rng.choice(["Zoë", "NA", "low dose", "a,b", 'say "hi"', "None"], rows))
    labels[0] = "placebo"
    expected = pd.DataFrame(values, columns=names).assign(group=labels)[["group", *names]]

    def spell(value):
        return (
            missing
            if np.isnan(value)
            else f"{value:,.2f}".translate({44: thousands, 46: decimal, 45: minus})
        )

    grid = [
        ["group", *names],
        *([label, *map(spell, row)] for label, row in zip(labels, values, strict=True)),
    ]
    if delimiter != " ":
        pad, before, after = pick("", " "), pick(0, 1), pick(0, 2)
        grid = [[""] * before + [pad + cell + pad for cell in row] + [""] * after for row in grid]
        if draw(st.booleans()):
            grid.insert(draw(st.integers(0, len(grid))), [""] * len(grid[0]))
    grid = pick([], [["Results"], []], [["Study 12"]]) + grid
    stream = io.StringIO()
    options = {
        "delimiter": delimiter,
        "lineterminator": pick("\n", "\r\n", "\r"),
        "quoting": pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    }
    csv.writer(stream, **options).writerows(grid)
    return stream.getvalue().encode(encoding), expected


@settings(max_examples=1000)
@given(dialects())
def test_a_table_in_any_dialect_reads_back(case):
    same(read(case[0]), case[1])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("g x y\n  a   1  2.5\n b\t3 4\n", {"g": ["a", "b"], "x": [1, 3], "y": [2.5, 4]}),
        ("g,x\na,１２．５\nb,－３\nb,٤٫٥\n", {"g": ["a", "b", "b"], "x": [12.5, -3, 4.5]}),
        (",g\ns1,a\ns2,b\n", {"unnamed 1": ["s1", "s2"], "g": ["a", "b"]}),
        (",g,h\ns1,a,u\ns2,b,v\n", {"unnamed 1": ["s1", "s2"], "g": ["a", "b"], "h": ["u", "v"]}),
        ("sep=;\ng;x\na;1,5\nb;2\n", {"g": ["a", "b"], "x": [1.5, 2]}),
        ("g;x, kg\na;1,5\nb;2,5\n", {"g": ["a", "b"], "x, kg": [1.5, 2.5]}),
        ("x\n1,5\n2,5\n3,5\n", {"x": [1.5, 2.5, 3.5]}),
        ('"","g","x"\n"1","a",5\n"2","b",7\n', {"unnamed 1": [1, 2], "g": ["a", "b"], "x": [5, 7]}),
        ('"g" "x"\n"1" "a" 5\n"2" "b" 7\n', {"unnamed 1": [1, 2], "g": ["a", "b"], "x": [5, 7]}),
        ("g,x\na,5,\nb,7,\n", {"g": ["a", "b"], "x": [5, 7]}),
        ("g,x\n01,5\n1,7\n", {"g": ["01", "1"], "x": [5, 7]}),
        ("g,x\na,1.234\nb,1e-3\n", {"g": ["a", "b"], "x": [1.234, 0.001]}),
        ("g;x;y\na;1.234;0,5\nb;987;2\n", {"g": ["a", "b"], "x": [1234, 987], "y": [0.5, 2]}),
        ("# made, today\ng,x\na,5\nb,7\nSource: us\n", {"g": ["a", "b"], "x": [5, 7]}),
        (
            "g,x,y\na,5,1\nb,7,2\nb,,\n",
            {"g": ["a", "b", "b"], "x": [5, 7, np.nan], "y": [1, 2, np.nan]},
        ),
        (",Sizes,\ng,x,y\na,5,1\nb,7,2\n", {"g": ["a", "b"], "x": [5, 7], "y": [1, 2]}),
        ("g,400,410\na,5,1\nb,7,2\n", {"g": ["a", "b"], "400": [5, 7], "410": [1, 2]}),
        (
            "группа;вес\nконтроль;1,5\nопыт;2\n".encode("cp1251"),
            {"группа": ["контроль", "опыт"], "вес": [1.5, 2]},
        ),
    ],
)
def test_forms_of_text(content, expected):
    same(read(content), pd.DataFrame(expected))


@pytest.mark.parametrize(
    ("content", "message", "options", "x"),
    [
        (
            "g;x\na;1.234\nb;2.500\n",
            "'1.234' on line 2.*option decimal",
            {"decimal": ","},
            [1234, 2500],
        ),
        ('g,x\na,"1,234"\nb,987\n', "option decimal", {"decimal": "."}, [1234, 987]),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(content, message, options, x):
    with pytest.raises(qf.InputError, match=message):
        read(content)
    assert read(content, **options)["x"].tolist() == x


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no table"),
        ("g,x\nZoë Vôrî,1\nZoë Vôrî,2\n".encode() + b"b\xff,3\n", "damaged character on line 4"),
        ("g,x\n", "no table"),
        ("g,x,x\na,1,2\n", "'x' appears more than once"),
        ("g,x,y\na,1,2\nb,3\nc,4,5\n", "Line 3 has 2 cells"),
        ("g,x\na,1,5\nb,2,5\n", "Line 2 has 3 cells"),
        ("g,x,y\na,1,2\nb,1,5,3\nc,4,5\n", "Line 3 has 4 cells"),
        ('g,x\na,1\nb,2\n"c,3\nd,4\n', "Line 4 has a quotation mark"),
        (
            b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)),
            "not a table of text|not recognised",
        ),
        (b"PK\x03\x04 not a workbook", "damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "damaged"),
        (b"PAR1 nonsense PAR1", "cannot be read as parquet"),
        (b"$FL2 nonsense", "cannot be read as sav"),
    ],
)
def test_broken_files(content, message):
    with pytest.raises(qf.InputError, match=message):
        read(content)


def long_text(delimiter=",", decimal=".", change=None, end="\n", quote="", above="", below=""):
    """600 rows with a name, a code and three numbers. `change` rewrites the middle one."""
    values = np.random.default_rng(0).normal(size=(600, 3)) * [1e-7, 1, 1e4]
    rows = [["name", "code", "x", "y", "z"]] + [
        [f"{quote}g{i}{quote}", f"0{i % 7}", *(f"{x:.20f}".replace(".", decimal) for x in row)]
        for i, row in enumerate(values)
    ]
    rows[300] = change or rows[300]
    return above + end.join(map(delimiter.join, rows)) + end + below


@pytest.mark.parametrize(
    ("content", "options", "quick"),
    [
        (long_text(), {}, True),
        (long_text("\t", end="\r\n", above="Title\r\n\r\n", below="Source: us"), {}, True),
        (long_text(";", ",", quote='"'), {"text": "x"}, True),
        (long_text(end=",\n"), {}, True),
        (long_text(change=['"a, b"', "NA", "NA", "n.d.", "-99"]), {"na": ["n.d.", -99]}, True),
        (long_text(change=["a", "1", "<0.5", "True", "1 000"]), {}, True),
        (long_text(change=["NA", "1", "n/a", ".", "NULL"]), {}, True),
        (long_text(change=["", "", "", "", ""]), {}, True),
        (long_text(change=['"two\nlines"', "1", "1", "2", "3"]), {}, False),
        (long_text(end=",\n", change=["a", "1", "2", "3", "4", "5"]), {}, False),
        (long_text(change=["a", "1", "2", "3"]), {}, False),
        (long_text(change=["a", "1", "2", "3\nb", "1", "2", "3", "4", "5"]), {}, False),
        (long_text(change=["a", "1", "2", "3", "4\rb", "1", "2", "3", "4"]), {}, False),
        (long_text(change=["a", "1", "2\r3", "4", "5"]), {}, False),
    ],
    ids=range(14),
)
def test_a_long_file_reads_as_a_short_one_does(content, options, quick, monkeypatch, tmp_path):
    (tmp_path / "t").write_bytes(content.encode())

    def outcome(source):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                table = qf.read_table(source, line_numbers=True, **options)
                table = table.to_csv(float_format="%.17g")
            except qf.InputError as error:
                table = str(error)
        return table, [str(warning.message) for warning in caught]

    expected, taken, real = outcome(tmp_path / "t"), [], bulk.read_bulk
    monkeypatch.setattr(bulk, "LEAST_BYTES", 0)
    monkeypatch.setattr(files, "read_bulk", lambda *x: taken.append(real(*x)) or taken[-1])
    for source in (tmp_path / "t", io.BytesIO(content.encode())):
        assert outcome(source) == expected and (taken[-1] is not None) == quick


def test_a_code_for_one_column():
    content = "dose,x,y\n0,0,9\n5,9,0\n"
    for na, gaps in (([0, "dose="], [0, 1, 1]), ("X=0", [0, 1, 0]), ({"y": [0, 9]}, [0, 0, 2])):
        assert read(content, na=na).isna().sum().tolist() == gaps
    with pytest.raises(qf.InputError, match="Did you mean 'dose'"):
        read(content, na="dos=0")


@pytest.mark.parametrize("kind", ["dta", "xport"])
def test_the_encoding_of_an_old_typed_file(tmp_path, kind):
    options = {"version": 8} if kind == "dta" else {}
    table = pd.DataFrame({"g": ["QQQQ", "b"], "x": [1.0, 2]})
    getattr(pyreadstat, f"write_{kind}")(table, tmp_path / "t.dta", **options)
    raw = (tmp_path / "t.dta").read_bytes().replace(b"QQQQ", "опыт".encode("cp1251"))
    (tmp_path / "t.dta").write_bytes(raw)
    assert qf.read_table(tmp_path / "t.dta", encoding="cp1251").g[0] == "опыт"


def test_the_fuzzers_target_runs():
    assert fuzz_reader.one(b"g,x\na,1\na,2\nb,3\nb,5\n")[0].sizes == [2, 2]
    assert all(map(fuzz_reader.one, fuzz_reader.SEEDS))
    assert fuzz_reader.one(b"\xff\0") == []


def test_labels_as_written_and_codes_for_missing():
    content = "g,x\n1.1,-99.0\n1.10,5\nNA,6\n"
    assert read(content, text="G").g.tolist() == ["1.1", "1.10", "NA"]
    assert read(content, text="g", na=["NA", -99]).isna().to_numpy().tolist() == [
        [False, True],
        [False, False],
        [True, False],
    ]


def test_a_stray_cell_is_reported_with_its_line():
    table = read("Title\n\ng;x;y\na;1,5;1\na;2,5;3\nb;<0,5;2\nb;4,5;7\n", line_numbers=True)
    with pytest.raises(qf.InputError, match="'x' holds '<0,5'.*line 6"):
        qf.compare(table, "g")


def test_guesses_are_reported():
    for content, message in (
        ("g,x\nZoë,1\n".encode("cp1252"), "read as cp1252"),
        ("Title\ng,x\na,1\nb,2\n", "Line 2 is taken as the header"),
        ("g\tx\na\t1.234\n", "read as a decimal"),
        ("1,2\n3,4\n5,6.5\n", "holds only numbers"),
    ):
        with pytest.warns(qf.AnalysisWarning, match=message):
            read(content)


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_workbooks(tmp_path, suffix):
    path = tmp_path / f"book.{suffix}"
    dated = pd.DataFrame(
        {"day": [datetime.date(2024, 1, 2)] * 2, "code": ["01", "1"], "x": ["1,5", 2]}
    )
    with pd.ExcelWriter(path) as writer:
        pd.DataFrame([["A title"]]).to_excel(writer, sheet_name="Data", header=False, index=False)
        TABLE.to_excel(writer, sheet_name="Data", startrow=2, startcol=1, index=False)
        dated.to_excel(writer, sheet_name="More", index=False)
    with pytest.raises(qf.InputError, match="sheets 'Data', 'More'.*option sheet"):
        qf.read_table(path)
    same(qf.read_table(path, sheet="data"))
    same(
        qf.read_table(path, sheet=2),
        pd.DataFrame({"day": ["2024-01-02"] * 2, "code": ["01", "1"], "x": [1.5, 2]}),
    )


def test_old_excel(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("only")
    for i, row in enumerate([list(TABLE), *TABLE.to_numpy().tolist()]):
        for j, cell in enumerate(row):
            sheet.write(i, j, None if pd.isna(cell) else cell)
    book.save(tmp_path / "book.xls")
    same(qf.read_table(tmp_path / "book.xls"))


def write_xlsx(path, cell):
    book = openpyxl.Workbook()
    for row in (["g", "x"], ["a", 1], ["a", 2], ["a", 4], ["b", 3], ["b", 5], ["b", cell]):
        book.active.append(row)
    book.save(path)


def write_xls(path, cell):
    book = xlwt.Workbook()
    sheet = book.add_sheet("only")
    for i, row in enumerate((["g", "x"], ["a", 1], ["a", 2], ["a", 4], ["b", 3], ["b", 5], ["b"])):
        for j, value in enumerate(row):
            sheet.write(i, j, value)
    sheet.row(6).set_cell_error(1, cell)
    book.save(path)


def write_ods(path, cell):
    """With the last cell as LibreOffice writes an error, or as a formula without a value."""
    stream = io.BytesIO()
    table = pd.DataFrame({"g": [*"aaabbb"], "x": [1, 2, 4, 3, 5, "?"]})
    table.to_excel(stream, engine="odf", index=False)
    error = (
        'xmlns:calcext="urn:x" office:value-type="string" office:string-value="" '
        f'calcext:value-type="error"><text:p>{cell}</text:p>'
    )
    new = f'<table:table-cell table:formula="of:=1/0" {">" if cell[0] == "=" else error}'
    with zipfile.ZipFile(stream) as old, zipfile.ZipFile(path, "w") as archive:
        for name in old.namelist():
            text = old.read(name).decode()
            text = re.sub(r"<table:table-cell [^>]*><text:p>\?</text:p>", new, text)
            archive.writestr(name, text)


@pytest.mark.parametrize(
    ("write", "cell", "shown"),
    [
        (write_xlsx, "#DIV/0!", "#DIV/0!"),
        (write_xlsx, "=B2+1", "#FORMULA!"),
        (write_xls, "#REF!", "#REF!"),
        (write_ods, "#DIV/0!", "#DIV/0!"),
        (write_ods, "=1/0", "#FORMULA!"),
    ],
)
def test_a_workbooks_errors_are_not_missing_values(tmp_path, write, cell, shown):
    write(tmp_path / "book", cell)
    with pytest.raises(qf.InputError, match=f"'x' holds '{shown}'.*line 7"):
        qf.compare(tmp_path / "book", "g", missing="drop")


def test_parquet_and_sas(tmp_path):
    TABLE.set_index("arm").to_parquet(tmp_path / "t.parquet")
    same(qf.read_table(tmp_path / "t.parquet"))
    plain = TABLE.set_axis(["arm", "x", "y"], axis=1).assign(arm=list("abab"))
    pyreadstat.write_xport(plain, tmp_path / "t.xpt")
    same(qf.read_table(tmp_path / "t.xpt"), plain)


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_value_labels(tmp_path, kind):
    table = pd.DataFrame(
        {"arm": [2, 2, 2, 1, 1, 1], "score": [1, 2, 2, 1, 1, 2], "pain": [1, 3, 5, 2, 2, 4]}
    )
    labels = {
        "arm": {1: "placebo", 2: "drug"},
        "score": {1: "no", 2: "yes"},
        "pain": {1: "least", 5: "most"},
    }
    getattr(pyreadstat, f"write_{kind}")(
        table, tmp_path / f"t.{kind}", variable_value_labels=labels
    )
    result = qf.compare(qf.read_table(tmp_path / f"t.{kind}"), "arm", ["score", "pain"])
    assert result.labels == ["drug - placebo"]
    np.testing.assert_allclose(result.region(0).centre, [1 / 3, 1 / 3])


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(qf.InputError, match=r"needs pyreadstat.*\[stats\]"):
        read(b"$FL2...")


def huge_file(path):
    with path.open("wb") as stream:
        stream.truncate(2**33)


def zip_bomb(path):
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/worksheets/sheet1.xml", "w") as member,
    ):
        for _ in range(1100):
            member.write(bytes(2**20))


def workbook_bomb(path):
    zip_bomb(path)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("xl/workbook.xml", "")


def far_cell(path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "a", 1
    book.save(path)


def repeated_cells(path):
    cell = (
        '<table:table-cell office:value-type="float" office:value="1" '
        ' table:number-columns-repeated="16000"/>'
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(
            "content.xml",
            f'<table:table><table:table-row table:number-rows-repeated="1000000">'
            f"{cell}</table:table-row></table:table>",
        )


@pytest.mark.skipif(
    not sys.platform.startswith("linux"), reason="needs Linux's limits on a process"
)
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (huge_file, "limit of 512 MiB"),
        (zip_bomb, "unpacks to more than the limit"),
        (workbook_bomb, "unpacks to 1,100 MiB"),
        (far_cell, "50,000,000 cells"),
        (repeated_cells, "50,000,000 cells"),
        (lambda path: path.write_text(("1," * 300_000 + "1\n") * 3), "300,001 columns"),
        (lambda path: path.write_text(("1," * 999 + "1\n") * 51_000), "50,000,000 cells"),
    ],
)
@pytest.mark.slow
def test_limits_hold_under_a_cap_on_memory_and_time(tmp_path, make, message):
    make(tmp_path / "big")
    code = (
        "import resource, sys, qfmct_jax as qf; read = qf.read_table;"
        "resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30));"
        "resource.setrlimit(resource.RLIMIT_CPU, (30, 30));"
        "read(sys.argv[1])"
    )
    last = python(
        "-c", code, tmp_path / "big", env={"OPENBLAS_NUM_THREADS": "1"}
    ).stderr.splitlines()[-1]
    assert "InputError" in last and message in last
