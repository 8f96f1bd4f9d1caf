"""Layouts that people save, and ordinary tables that merely resemble them."""

import datetime
import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import densiflow
from densiflow import DataError, DataWarning, OptionError, read_table
from tests.engine.test_reading import workbook

HEAD, ROWS = "shop,mass,n\n", "a,1.5,2\nb,2.25,4\na,3.5,1\nb,4.75,3\na,2.5,6\n"
PLAIN = {"shop": list("ababa"), "mass": [1.5, 2.25, 3.5, 4.75, 2.5], "n": [2, 4, 1, 3, 6]}
TWICE = {name: values * 2 for name, values in PLAIN.items()}
ARFF = "% c\n@RELATION r\n@Attribute shop {a, 'b'}\n@attribute 'mass' REAL\n@ATTRIBUTE n integer\n"
CELLS = [list(row) for row in zip(*PLAIN.values(), strict=True)]


def read(data, **options):
    table = read_table(data.encode() if isinstance(data, str) else data, **options)
    return table.to_dict(), {notice.code for notice in table.warnings}


def named(*names):
    return dict(zip(names, PLAIN.values(), strict=True))


def parquet(table, **options):
    pq.write_table(pa.table(table), file := io.BytesIO(), **options)
    return file.getvalue()


def brief(value):
    """An archive holds the time of day, on which the test processes would disagree."""
    return "zip" if isinstance(value, bytes) and value.startswith(b"PK") else repr(value)[:40]


@pytest.mark.parametrize(
    ("data", "expected", "warning"),
    [
        (HEAD + ",kg,count\n" + ROWS, PLAIN, "units-row"),
        (HEAD + "[-],[kg],[1]\n" + ROWS, PLAIN, "units-row"),
        (HEAD + "----,----,---\n" + ROWS, PLAIN, "units-row"),
        (HEAD + ",-,-\n" + ROWS, PLAIN, "units-row"),
        ("mass\nkg\n1.5\n2.5\n", {"mass": [1.5, 2.5]}, "units-row"),
        ("#shop mass n\n#id kg m\n" + ROWS.replace(",", " "), PLAIN, "guessed-header"),
        ("#" + HEAD + ",kg,m\n" + ROWS, PLAIN, "guessed-header"),
        (",x,x\nshop,lo,hi\n" + ROWS, named("shop", "x lo", "x hi"), "joined-header"),
        ("shop,x,\n,lo,hi\n" + ROWS, named("shop", "x lo", "x hi"), "joined-header"),
        ("g,x,x\nm,lo,hi\nshop,,\n" + ROWS, named("shop", "x lo", "x hi"), "joined-header"),
        ("shop,1990,2000\n" + ROWS, named("shop", "1990", "2000"), "guessed-header"),
        (",50,100\n" + ROWS, named("x0", "50", "100"), "guessed-header"),
        (HEAD + ROWS + HEAD + ROWS, TWICE, "repeated-header"),
        (("\ufeff" + HEAD + ROWS) * 2, TWICE, "repeated-header"),
        (f"Page 1\n{HEAD},kg,m\n{ROWS}Page 2\n{HEAD},kg,m\n{ROWS}", TWICE, "repeated-header"),
        (HEAD + ROWS + "# reset, by hand, twice\n" + ROWS, TWICE, "comment-lines"),
        ("# preamble\n" * 500 + HEAD + ROWS, PLAIN, "comment-lines"),
        (HEAD + ROWS + "Source: our own survey\n", PLAIN, "footer-lines"),
        (HEAD + ROWS + ",,\nAll masses are dry,,\n", PLAIN, "footer-lines"),
        (HEAD + ROWS + "\n(5 rows)\n", PLAIN, "footer-lines"),
        (HEAD + ROWS + "Total,14.5,16\n", PLAIN, "total-rows"),
        (HEAD + "TOTAL,14.5,\n" + ROWS, PLAIN, "total-rows"),
        (HEAD + ROWS + ",14.5,16\n", PLAIN, "total-rows"),
        (HEAD + ROWS + "Sum,14.5,16\nAverage,2.9,3.2\n", PLAIN, "total-rows"),
        (HEAD + (ROWS + "Subtotal,14.5,16\n") * 2 + "Grand Total,29,32\n", TWICE, "total-rows"),
        ("y,n\n1,2\n2,3\nTotal,5\n", {"y": [1, 2], "n": [2, 3]}, "total-rows"),
        ("v\n1.5\nMM\nMM\nMM\n", {"v": [1.5, None, None, None]}, "guessed-blank-code"),
        ("v,k\n1.5,'=a\n2,b\n", {"v": [1.5, 2], "k": ["=a", "b"]}, "formula-guards"),
        ("v\n(1.50)\n2.25-\n3\n", {"v": [-1.5, -2.25, 3]}, None),
        (workbook([["Exported"], ["today"]], [list(PLAIN), *CELLS]), PLAIN, "guessed-sheet"),
        ("v\n1\n\n2\n", {"v": [1, 2]}, "empty-rows"),
        ("v\n\uff11\uff12\n\uff0d\uff13\uff0e\uff15\n", {"v": [12, -3.5]}, None),
        (ARFF + "@Data\n" + ROWS + "%\n", PLAIN, None),
        (ARFF + "@data\n" + ROWS.replace(",", "\t").replace("b", '"b"'), PLAIN, None),
        (
            ARFF + "@data\n{1 2.5}\n{0 b,2 ?}\n",
            {"shop": ["a", "b"], "mass": [2.5, 0], "n": [0, None]},
            None,
        ),
        (
            workbook([list(PLAIN), [None, "kg", "m"], *CELLS, ["Total", 14.5, 16], [], ["By us"]]),
            PLAIN,
            "total-rows",
        ),
        (workbook([list(PLAIN), *CELLS] * 2), TWICE, "repeated-header"),
    ],
    ids=brief,
)
def test_layouts(data, expected, warning):
    table, warnings = read(data)
    assert table == expected
    assert warning in warnings if warning else not warnings


@pytest.mark.parametrize(
    "row",
    [
        "Total,3.5,2",
        "New York,,",
        "c,10,20",
        "#1,2.5,3",
        "# of shops,2.5,3",
        "c,14.5,16",
        "c,NA,NA",
    ],
)
@pytest.mark.parametrize("layout", ["{head}{row}\n{rows}", "{head}{rows}{row}\n", "{row}\n{rows}"])
def test_ordinary_rows_are_left_alone(row, layout):
    if layout.startswith("{row}"):  # a first row is known for data only by its numbers
        row = "a,10,20" if row.startswith(("#", "New", "c,NA")) else row.replace("16", "6")
    table, warnings = read(layout.format(head=HEAD, row=row, rows=ROWS))
    assert len(next(iter(table.values()))) == 6
    assert warnings <= {"no-header"}


@pytest.mark.parametrize(
    ("data", "rows"),
    [
        ("10,20,30\n" + "11.5,19.5,31.5\n9.5,20.5,28.5\n" * 3, 7),
        ("start,10,20,30\n" + "p1,11.5,19.5,31.5\np2,9.5,20.5,28.5\n" * 3, 7),
        ("colour,v\n#ff0000,1\n#00ff00,2\n#0000ff,3\n", 3),
        ("name,v,w\nann,absent,absent\nbob,1,2\ncy,2,3\ndi,4,5\n", 4),
        ("chromosome\n" + "".join(f"{k}\n" for k in "1234567XX"), 9),
    ],
    ids=brief,
)
def test_look_alikes_keep_their_rows(data, rows):
    table, warnings = read(data)
    assert len(next(iter(table.values()))) == rows
    assert warnings <= {"no-header", "stray-text"}


@pytest.mark.parametrize("mark", ",;|\t")
@pytest.mark.parametrize("above", ["", "Customers of 2024\n", None])
@pytest.mark.parametrize("text", ["+44 7700 90024{}", "Flat 1{} Road"])
def test_blanks_within_cells_are_no_delimiter(mark, above, text):
    rows = [[f"u{k}@example.org", text.format(k), "basic", f"{k}.5"] for k in range(9)]
    lines = rows if above is None else [["email", "contact", "plan", "bill"], *rows]
    found = read((above or "") + "".join(mark.join(line) + "\n" for line in lines))[0]
    assert list(found) == (["x0", "x1", "x2", "x3"] if above is None else lines[0])
    assert list(found.values())[1] == [row[1] for row in rows]


def test_a_single_column_of_addresses_is_not_split():
    addresses = [f"Flat {k} Road" for k in range(9)]
    assert read("\n".join(["address", *addresses])) == ({"address": addresses}, set())


def test_options_override_each_guess():
    assert read(HEAD + ROWS + "Total,14.5,16\n", tidy=False)[0]["n"][-1] == 16
    assert len(read(HEAD + ROWS + HEAD + ROWS, tidy=False)[0]["n"]) == 11
    assert read("v\n1.5\nMM\nMM\n", tidy=False)[0]["v"] == ["1.5", "MM", "MM"]
    assert read(HEAD + ",kg,m\n" + ROWS, header_rows=1)[0]["n"][0] is None
    assert read(HEAD + ",kg,m\n" + ROWS, header_rows=2)[0] == named("shop", "mass kg", "n m")
    assert read("x,1,2\ny,3,4\n" + HEAD + ROWS, skip_rows=2) == (PLAIN, set())
    assert read("shop,1990,2000\n" + ROWS, header=False)[0]["x1"][0] == 1990
    with pytest.raises(OptionError, match="`delimiter` cannot be 'ab'"):
        read(HEAD + ROWS, delimiter="ab")


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (HEAD + ROWS + "shop,n,mass\n" + ROWS, "another order"),
        (HEAD + ROWS + "New York", "Row 6 has 1 value"),
        (HEAD + ROWS + "\nb,2.2", "has 2 values"),
        (ARFF + "@data\na,1\n", "Line 7"),
        ("@relation r\n@attribute bag relational\n@data\n", "Line 2"),
    ],
    ids=brief,
)
def test_what_cannot_be_settled_is_refused(data, words):
    with pytest.raises(DataError, match=re.escape(words)):
        read(data)


@pytest.mark.parametrize("code", [-200, -99.99, 9999])
def test_a_code_for_a_blank_is_named_and_can_be_declared(code):
    values = np.random.default_rng(0).uniform(0, 900, 40).round(1)
    values[[3, 17]] = code
    text = "v;k\n" + "".join(f"{value:.2f};a\n" for value in values).replace(".", ",")
    for data in (text.encode(), parquet({"v": values.astype(np.float32)})):
        with pytest.warns(DataWarning, match=f"`missing={code}`"):
            assert code == pytest.approx(read_table(data)["v"][3])
        table = read_table(data, missing=code)
        assert np.flatnonzero(np.isnan(table["v"])).tolist() == [3, 17]
        assert not table.warnings


def test_ordinary_extremes_are_not_taken_for_codes():
    rng = np.random.default_rng(0)
    columns = {
        "zeros": np.where(rng.random(9000) < 0.3, 0, rng.normal(500, 5, 9000)),
        "counts": rng.poisson(3, 9000),
        "capped": rng.normal(90, 9, 9000).clip(max=99),
        "signs": rng.integers(-1, 9, 9000),
    }
    assert not read(parquet(columns))[1]


LABELS = {"zip": ["01067", "10115"], "v": ["1.1", "1.10"], "key": [str(2**60), str(2**60 + 1)]}


@pytest.mark.parametrize(
    "data",
    [
        parquet(LABELS),
        parquet(LABELS | {"key": [2**60, 2**60 + 1]}),
        workbook([list(LABELS), *zip(*LABELS.values(), strict=True)]),
        f'{{"zip": ["01067", 10115], "v": [1.1, 1.10], "key": [{2**60}, {2**60 + 1}]}}'.encode(),
    ],
    ids=brief,
)
def test_labels_keep_their_spelling_and_serve_as_numbers(data):
    table = read_table(data)
    assert table.to_dict() == LABELS
    assert table["zip"].tolist() == [1067, 10115]


@pytest.mark.parametrize(("zip_code", "key"), [("007", "8"), ("7", "9" * 19)])
def test_a_spelling_far_down_a_large_file_is_kept(zip_code, key):
    rows = "".join(f"{k},{k},1.{k % 3 + 1},{k}.5\n" for k in range(60_000))
    table = read(f"zip,key,v,x\n{rows}{zip_code},{key},1.10,0.5\n")[0]
    assert [table[name][-1] for name in ("v", "x")] == ["1.10", 0.5]
    assert [table["zip"][-1], table["key"][-1]] in (["007", 8], [7, "9" * 19])


@pytest.mark.parametrize(
    "data",
    [b"[[1, 2], [null, null], [3, 4]]", parquet({"a": [1, None, 3], "b": [2, None, 4]})],
    ids=brief,
)
def test_a_blank_row_keeps_its_place(data):
    assert next(iter(read(data)[0].values())) == [1, None, 3]


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (pa.binary(), {}),
        (pa.string(), {}),
        (pa.binary(10_000), {}),
        (pa.binary(), {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY"}),
    ],
    ids=brief,
)
def test_a_small_parquet_file_cannot_unpack_past_the_limit(kind, options):
    data = parquet({"b": pa.array([b"x" * 10_000] * 500).cast(kind)}, **options)
    assert len(read_table(data)) == 500
    with pytest.raises(DataError, match="Raise `max_bytes`"):
        read_table(data, max_bytes=10**6)


@pytest.mark.parametrize("limit", ["max_rows", "max_columns", "max_bytes"])
@pytest.mark.parametrize(
    "data",
    [
        HEAD + ROWS,
        ARFF + "@data\n" + ROWS,
        str(CELLS).replace("'", '"'),
        parquet(PLAIN),
        workbook(CELLS),
    ],
    ids=brief,
)
def test_limits_hold_for_every_format(data, limit):
    with pytest.raises(DataError, match=f"Raise `{limit}`"):
        read(data, **{limit: 2})


def test_a_far_cell_counts_only_if_it_has_a_value():
    book, moments = openpyxl.Workbook(), [datetime.datetime(2024, 1, 2, hour) for hour in (0, 5)]
    for row in [["at"], *zip(moments)]:
        book.active.append(row)
    book.active["ZZ100000"].font = openpyxl.styles.Font(bold=True)
    book.save(styled := io.BytesIO())
    assert read(styled.getvalue(), max_bytes=10**6)[0] == {"at": [m.isoformat() for m in moments]}
    book.active["ZZ100000"] = 1
    book.save(filled := io.BytesIO())
    with pytest.raises(DataError, match="over the limit"):
        read(filled.getvalue(), max_bytes=10**6)


def test_a_path_is_fitted_and_answered_as_its_numbers_are(tmp_path):
    rows = np.random.default_rng(0).normal(size=(40, 2)).round(3)
    (path := tmp_path / "rows.csv").write_text("".join(f"k,{a},{b}\n" for a, b in rows))
    with pytest.warns(DataWarning, match="header=true"):
        assert len(read_table(io.BytesIO(path.read_bytes()))) == 40
    expected = densiflow.fit(rows, "kde").log_density(rows)
    assert np.array_equal(densiflow.fit(path, "kde").log_density(path), expected)


ANSWERS = [
    [str(900 + k), "Yes" if k % 3 else "No", "Tea" * (k % 2), "Milk" * (k < 4)] for k in range(9)
]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        (
            "Id,Thirsty?,Which?,\n,Response,Tea,Milk\n",
            ["Id", "Thirsty? Response", "Which? Tea", "Which? Milk"],
        ),
        (
            "Id,Thirsty?,Tea?,Milk?\n,Response,Response,Response\n",
            ["Id", "Thirsty?", "Tea?", "Milk?"],
        ),
    ],
)
def test_a_surveys_second_header_is_no_row(header, names):
    found, warnings = read(header + "".join(",".join(row) + "\n" for row in ANSWERS))
    assert list(found) == names
    assert found["Id"] == list(range(900, 909))
    assert warnings & {"joined-header", "units-row"}


@pytest.mark.parametrize("first", [",Maybe,Tea,Milk", "899,Maybe,Juice,Milk"])
def test_an_odd_first_answer_is_a_row(first):
    lines = ["Id,Thirsty?,Tea?,Milk?", first, *map(",".join, ANSWERS)]
    assert len(read("\n".join(lines))[0]["Id"]) == 10


@pytest.mark.parametrize("write", [pd.DataFrame.to_parquet, pd.DataFrame.to_csv])
def test_the_index_of_joined_frames_is_left_out(write):
    assert read(write(pd.concat([pd.DataFrame(PLAIN)] * 2))) == (TWICE, {"index-column"})


def test_unnamed_labels_are_no_index():
    labels = [0] * 8 + [1] * 8 + [2] * 8
    assert read(",a\n" + "".join(f"{label},1.5\n" for label in labels))[0]["x0"] == labels
