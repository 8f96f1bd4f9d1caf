"""A file as people save it gives the same table as a clean one, or a clear error."""

import datetime
import gzip
import io
import json
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from densiflow import DensiflowError, read_table
from tests.harness import npy

TABLE = {
    "größe": [1234.5, -0.25, 17.0, 2500000.75, 3.125, 8.5],
    "count": [1.0, 20.0, None, 4000.0, 5.0, 6.0],
    "city": ["Köln", "Oslo", "Köln", "Riga", "Bern", "Graz"],
}
FRAME = pd.DataFrame(TABLE)
CLEAN = FRAME.to_csv(index=False)
HEADER, BODY = CLEAN.split("\n", 1)


@pytest.fixture(scope="module")
def read():
    def read(data, **options):
        table = read_table(data.encode() if isinstance(data, str) else data, **options)
        return table.to_dict(), {notice.code: notice.message for notice in table.warnings}

    return read


def grouped(thousands, decimal, delimiter):
    def cell(value):
        return (
            ""
            if pd.isna(value)
            else f"{value:,}".translate({ord(","): thousands, ord("."): decimal})
        )

    return FRAME.assign(**{name: FRAME[name].map(cell) for name in ("größe", "count")}).to_csv(
        index=False, sep=delimiter
    )


def workbook(*sheets):
    book = openpyxl.Workbook()
    for k, rows in enumerate(sheets):
        sheet = book.create_sheet(f"S{k}")
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


ROWS = [list(row) for row in zip(*TABLE.values(), strict=True)]
SAVED = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    **{f"ends {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n")},
    **{f"delimiter {mark!r}": CLEAN.replace(",", mark) for mark in (";", "\t", "|", ", ", " ; ")},
    "no last line end": CLEAN.rstrip(),
    "spaces": FRAME.to_string(index=False),
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "spaces and decimal commas": FRAME.to_string(index=False, decimal=","),
    "english thousands": grouped(",", ".", ","),
    "german thousands": grouped(".", ",", ";"),
    "french thousands": grouped("\u202f", ",", "\t"),
    "swiss thousands": grouped("'", ".", ";"),
    "excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles": "Survey of cities\nExported 2024-03-01, page 1\n\n" + CLEAN,
    "padded titles": "Survey,,\n,,\n" + CLEAN,
    "comments": f"# a, b, c\n# units: m\n{HEADER}\n# more\n{BODY}# the end\n",
    "numpy's header": f"# {CLEAN}",
    "empty rows": f"{HEADER}\n,,\n{BODY},,\n  \n",
    "padded names": " größe , count ,city \n" + BODY,
    "all quoted": FRAME.to_csv(index=False, quoting=1),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing tabs": CLEAN.replace(",", "\t").replace("\n", "\t\n"),
    "aligned by tabs": FRAME.to_csv(index=False, sep="\t", na_rep="NA").replace("0\t", "0\t\t"),
    "trailing delimiters in rows": HEADER + "\n" + BODY.replace("\n", ",\n"),
    **{
        f"missing {word}": FRAME.to_csv(index=False, na_rep=word)
        for word in ("NA", "NaN", "null", "#N/A", "-", "?", " n/a")
    },
    "pandas index": FRAME.to_csv(),
    "r's row names": HEADER + "\n" + FRAME.set_axis(range(1, 7)).to_csv(header=False),
    "unicode minus": CLEAN.replace("-", "\u2212"),
    **{f"json {o}": FRAME.to_json(orient=o) for o in ("records", "split", "columns", "index")},
    "json lines": FRAME.to_json(orient="records", lines=True).replace("\n", "\r\n"),
    "json rows": json.dumps({"columns": list(TABLE), "rows": ROWS}, indent=2).encode("utf-16"),
    "json with nan": json.dumps(FRAME.to_dict("list")).encode("utf-8-sig"),
    "parquet": FRAME.set_axis([5, 3, 9, 1, 0, 7])
    .astype({"city": "category", "count": "Int32"})
    .to_parquet(),
    "xlsx": workbook([list(TABLE), *ROWS]),
    "xlsx with a title": workbook(
        [["Survey"], [], [None, *TABLE], *([None, *row] for row in ROWS)]
    ),
}


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("way", SAVED)
def test_saved_another_way(read, way, pack):
    data = SAVED[way]
    assert read(pack(data.encode() if isinstance(data, str) else data))[0] == TABLE


@pytest.mark.parametrize(
    ("data", "expected", "warning"),
    [
        ("1.5,2\n3,4\n", {"x0": [1.5, 3], "x1": [2, 4]}, "no-header"),
        ("0,1\n1.5,2.5\n3.5,4.5\n", {"0": [1.5, 3.5], "1": [2.5, 4.5]}, "guessed-header"),
        ("a,a,a_2\n1,2,3\n", {"a": [1], "a_3": [2], "a_2": [3]}, "repeated-names"),
        ("x\n1,5\n2,25\n3\n", {"x": [1.5, 2.25, 3]}, None),
        ("1,5\n2,05\n3,75\n", {"x0": [1.5, 2.05, 3.75]}, "no-header"),
        ("1,5\n2,7\n", {"x0": [1, 2], "x1": [5, 7]}, "guessed-delimiter"),
        ("wait time\n1.5\n2.5\n", {"wait time": [1.5, 2.5]}, None),
        ("a,b\n1,2\noops,3\n4,5\n", {"a": [1, None, 4], "b": [2, 3, 5]}, "stray-text"),
        ("a,b\n1,inf\n2,3\n", {"a": [1, 2], "b": [None, 3]}, "infinite-values"),
        (
            "day,v\n01.02.2024,$5\n02.02.2024,$6.5\n",
            {"day": ["01.02.2024", "02.02.2024"], "v": [5, 6.5]},
            "unit-signs",
        ),
        (
            "рост;масса тела\n1;2\n".encode("cp1251"),
            {"рост": [1], "масса тела": [2]},
            "guessed-encoding",
        ),
        ("a\tb\tc\n1\t\t2\n3\t\t4\n", {"a": [1, 3], "b": [None, None], "c": [2, 4]}, None),
        (
            "v\tday\n1\t5 Jan 24\n2\t6 Jan 24\n",
            {"v": [1, 2], "day": ["5 Jan 24", "6 Jan 24"]},
            None,
        ),
        ("[1, 2.5]", {"x0": [1, 2.5]}, None),
        ("[mm],b\n1,2\n", {"[mm]": [1], "b": [2]}, None),
        (npy(np.array([[1, 2]], ">i4")), {"x0": [1], "x1": [2]}, None),
        (npy(np.array([(1.5, "a")], [("v", "f4"), ("k", "U1")])), {"v": [1.5], "k": ["a"]}, None),
        (
            workbook([["d", "v"], [datetime.date(2024, 1, 2), 1.234]], [[9]]),
            {"d": ["2024-01-02"], "v": [1.234]},
            "guessed-sheet",
        ),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_special_cases(read, data, expected, warning):
    table, warnings = read(data)
    assert table == expected
    assert warning in warnings if warning else not warnings


def test_a_stray_word_far_down_is_reported_with_its_row(read):
    table, warnings = read("a,b\n" + "1.5,2\n" * 90_000 + "1.5,twelve\n")
    assert "'twelve' in row 90001" in warnings["stray-text"]
    assert table["b"][-2:] == [2, None]


def test_an_ambiguous_file_names_the_parameter(read):
    data = 'a,b\n"1,234",1\n"2,500",2\n'
    with pytest.raises(DensiflowError, match=r"1,234 could.*`decimal="):
        read(data)
    assert read(data, decimal=".")[0]["a"] == [1234, 2500]
    assert read(data, decimal=",")[0]["a"] == [1.234, 2.5]


def test_parameters_settle_it(read):
    assert read("10,20\n3,4\n", header=True)[0] == {"10": [3], "20": [4]}
    assert read("a:b\n1:2\n", delimiter=":")[0] == {"a": [1], "b": [2]}
    assert read("č\n1\n".encode("cp1250"), encoding="cp1250")[0] == {"č": [1]}
    assert read(workbook([["a"], [1]], [["b"], [2]]), sheet="S1")[0] == {"b": [2]}


def vast_workbook():
    source, out = zipfile.ZipFile(io.BytesIO(workbook([["a"], [1]]))), io.BytesIO()
    with zipfile.ZipFile(out, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b'r="A2"', b'r="XFD1048576"'))
    return out.getvalue()


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        (",".join(f"col{k}" for k in range(12)) + "\n", "no rows"),
        ("a,b\n" + "1,2\n" * 9 + "3\n" + "4,5\n", "Row 10 has 1 value"),
        ("a,b\n1,5,2,5\n3,5,4,5\n5,5,6,5\n", "header has 2 names"),
        ('{"a": [1], "b": [1, 2]}', "differ in length"),
        ("[[1, 2], [3]]", "Row 2"),
        ('{"a": 1}\n{"a": \n', "Line 2"),
        ("[" * 100 + "]" * 100, "nesting"),
        (gzip.compress(b"a\n1\n", mtime=0)[:-5], "gzip"),
        (npy(np.zeros((2, 2, 2))), "shape (2, 2, 2)"),
        (npy(np.array([{}], object)), "not real numbers"),
        (npy(np.zeros(9))[:-8], "cut short"),
        (FRAME.to_parquet()[:-20], "Parquet"),
        (b"\xef\xbb\xbfa,city\n1,Oslo\n2,K\xf6ln\n", "UTF-8, except in the line '2,K"),
        (("a,city\n" + "1,Köln\n" * 9).encode() + b"2,K\xf6ln\n", "except in the line '2,K"),
        ('# exported\n{"a": 1}\n{"a": 2}\n', "JSON, after other text"),
        ('```json\n[{"a": 1}]\n```\n', "JSON, after other text"),
        ("mass,length" + "1.5,2.5" * 20, "--data-binary"),
        (b"%PDF-1.7", "a PDF"),
        (bytes(range(128)), "binary"),
        (vast_workbook(), "over the limit"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_refusals_name_the_cause(read, data, words):
    with pytest.raises(DensiflowError, match=re.escape(words)):
        read(data)


quickly = settings(max_examples=300, derandomize=True, deadline=None, database=None)


@quickly
@given(
    st.integers(1, 4).flatmap(
        lambda n: st.lists(
            st.lists(st.floats(-1e9, 1e9), min_size=n, max_size=n), min_size=3, max_size=8
        )
    ),
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from(".,"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
    st.sampled_from(["", "# note\n", "My data set, v2\n\n"]),
)
def test_numbers_are_never_misread(read, rows, delimiter, decimal, end, encoding, title):
    frame = pd.DataFrame(rows).add_prefix("é")
    text = title + frame.to_csv(index=False, sep=delimiter, decimal=decimal)
    try:
        found = read(text.replace("\n", end).encode(encoding))[0]
    except DensiflowError as error:
        found = error.code
    assert found in (frame.to_dict("list"), "ambiguous-table")


@quickly
@given(st.sampled_from(list(SAVED)), st.floats(0, 1), st.binary(max_size=4), st.integers(0, 40))
def test_damage_never_crashes(read, way, place, junk, cut):
    data = SAVED[way].encode() if isinstance(SAVED[way], str) else SAVED[way]
    at = int(place * len(data))
    try:
        outcome = read(data[:at] + junk + data[at + cut :])[0]
    except DensiflowError as error:
        outcome = str(error)
    assert outcome
