"""Files that could be read wrongly, and cells that cannot be read at all."""

import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import densiflow
from densiflow import DataError, QueryError, read_table
from densiflow.hosting import QUESTIONS, Place

FAST = {"name": "auto", "effort": "fast"}


def notes(table):
    return {notice.code: (notice.columns, notice.values) for notice in table.warnings}


def saved(book):
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("copies", [1, 40_000])
def test_a_column_that_disagrees_on_the_mark_is_named_and_can_be_set(copies):
    text = b"lat;preis;menge\n" + b"51.158;22,23;8,0\n48.137;9,10;2,5\n" * copies
    table = read_table(text)
    assert (table["lat"][0], notes(table)) == (51158, {"guessed-thousands": (("lat",), (".",))})
    mended = read_table(text, decimal_point="lat")
    assert (mended["lat"][0], mended["preis"][0], mended.warnings) == (51.158, 22.23, ())
    assert read_table(text, decimal=",").warnings == ()


def test_the_mark_of_one_column_in_other_files():
    text = b'lat,price\n"51,158",22.23\n"48,137",9.1\n'
    assert notes(read_table(text)) == {"guessed-thousands": (("lat",), (",",))}
    assert read_table(text, decimal_comma=["lat"])["lat"][0] == 51.158
    assert read_table(b"people;area\n35.047;2,5\n512;1,5\n").warnings == ()
    with pytest.raises(DataError, match="no column 'lon'"):
        read_table(text, decimal_comma="lon")


@pytest.mark.parametrize("texts", [1, 6])
def test_number_cells_keep_their_values_beside_text_with_commas(texts):
    book = openpyxl.Workbook()
    for cell in ["mass", *["79,76"] * texts, 12.5, 1.234, 80, -0.05]:
        book.active.append([cell, "x"])
    assert list(read_table(saved(book))["mass"]) == [*[79.76] * texts, 12.5, 1.234, 80, -0.05]


def test_a_hidden_sheet_is_not_chosen():
    book = openpyxl.Workbook()
    book.active.title, book.active.sheet_state = "Lookup", "hidden"
    for sheet, rows in ((book.active, 50), (book.create_sheet("Sales"), 5)):
        for row in [["a", "b"], *([k, 2 * k] for k in range(rows))]:
            sheet.append(row)
    book.active = 1
    table = read_table(saved(book))
    assert (len(table), notes(table)) == (5, {"guessed-sheet": ((), ("Sales", "Lookup"))})
    assert len(read_table(saved(book), sheet="Lookup")) == 50


def test_na_among_codes_is_reported_and_can_be_kept():
    text = b"country,note,n\nDE,fine,1\nNA,NA,NA\nFR,late,3\n"
    assert notes(read_table(text)) == {"blanked-label": (("country",), ("NA",))}
    kept = read_table(text, not_missing="NA")
    assert (kept["country"][1], np.isnan(kept["n"][1]), kept.warnings) == ("NA", True, ())


def test_labels_among_numbers_are_not_announced_as_blanks():
    table = read_table(b"rooms,size\n" + b"1,38\n2,40\n3,42\n4+,XL\n" * 10)
    assert [notice.code for notice in table.warnings] == ["mixed-labels"] * 2
    assert "4+" in densiflow.fit(table, FAST, types="auto").types["rooms"]["labels"]


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


NO_TABLES = {
    "a Word document": zipped({"[Content_Types].xml": "", "word/document.xml": ""}),
    "a document": zipped(
        {"mimetype": "application/vnd.oasis.opendocument.text", "content.xml": ""}
    ),
    "a presentation": b"\xd0\xcf\x11\xe0" + "PowerPoint Document".encode("utf-16-le"),
    "an image": b"GIF89a\x01\x00\x01\x00\x80\xff\xff",
    "binary data": b"\xff\xfb\x90\x00" + np.random.default_rng(0).bytes(2000),
}


@pytest.mark.parametrize("what", NO_TABLES)
def test_what_is_no_table_is_called_so(what):
    with pytest.raises(DataError, match=f"is {what}, and not a table"):
        read_table(NO_TABLES[what])


def visits(count, seed):
    rng = np.random.default_rng(seed)
    height = rng.normal(170, 9, count).round(1)
    days = pd.Timestamp("2011-01-01") + pd.to_timedelta(rng.integers(300, size=count), "D")
    weight = (height - 100 + rng.normal(0, 3, count)).round(1)
    return pd.DataFrame({"day": days.strftime("%Y-%m-%d"), "height": height, "weight": weight})


def spoiled(frame, **cells):
    frame = frame.astype(object)
    for name, (row, cell) in cells.items():
        frame.loc[row, name] = cell
    return frame


def as_file(frame):
    return frame.to_csv(index=False).encode()


@pytest.fixture(scope="module")
def typos():
    return as_file(spoiled(visits(300, 0), day=(5, "2011-02-30"), weight=(9, "7O.5")))


@pytest.fixture(scope="module")
def typed(typos):
    return densiflow.fit(typos, FAST, types="auto")


def test_unreadable_cells_of_the_fitted_table_rank_first_and_are_named(typed, typos):
    found = typed.outliers(typos, explain=True, fitted=True)
    assert set(np.argsort(-found.score)[:2]) == {5, 9}
    assert_allclose(np.exp(-found.score), found.tail_probability)
    day, weight = found.reasons[5][0], found.reasons[9][0]
    assert [(r.column, r.value) for r in (day, weight)] == [
        ("day", "2011-02-30"),
        ("weight", "7O.5"),
    ]
    assert weight.expected[0] < visits(300, 0).height[9] - 100 < weight.expected[1]
    assert [n.columns for n in found.warnings if n.code == "unreadable-cells"] == [
        ("day",),
        ("weight",),
    ]


@pytest.mark.parametrize("is_typed", [True, False])
def test_an_unreadable_cell_is_refused_or_answered_as_a_blank_is(typed, is_typed):
    model = typed if is_typed else densiflow.fit(visits(300, 0), "mixture")
    wrong = {"height": (1, "tall")} | ({"day": (2, "2011-13-01")} if is_typed else {})
    rows = spoiled(visits(4, 1), **wrong).to_dict("records")
    blank = spoiled(visits(4, 1), **{n: (row, None) for n, (row, _) in wrong.items()})
    questions = [
        model.log_density,
        lambda points, **how: model.predict("weight", points, **how).mean,
        lambda points, **how: model.score(points, **how).log_likelihood,
    ]
    for ask in questions:
        assert_allclose(ask(rows, unreadable="unknown"), ask(blank.to_dict("records")))
    for ask in [*questions, model.outliers, model.impute]:
        for how in ({}, {"unreadable": "refuse"}):
            with pytest.raises(QueryError, match='set `unreadable` to "unknown"'):
                ask(rows, **how)
    rows[3]["weight"] = None
    filled = model.impute(rows, unreadable="unknown")
    assert [filled[name][row] for name, (row, _) in wrong.items()] == [c for _, c in wrong.values()]
    assert filled["weight"][3] == pytest.approx(rows[3]["height"] - 100, abs=5)
    assert model.outliers(rows, explain=True, unreadable="unknown").reasons[1][0].value == "tall"


def test_words_that_are_usual_in_a_column_make_no_row_odd():
    frame = visits(300, 0).astype(object)
    frame.loc[::4, "weight"] = "not weighed"
    model = densiflow.load(densiflow.fit(as_file(frame), FAST, types="auto").to_bytes())
    assert np.median(model.outliers(as_file(frame), fitted=True)[::4]) == pytest.approx(0.25)


def test_no_name_of_the_users_blocks_an_answer():
    rng = np.random.default_rng(0)
    names = ["score", "score_in_file", "tail_probability", "mean", "log_density", "density"]
    columns = {name: rng.normal(size=60) for name in names}
    table = read_table(as_file(pd.DataFrame(columns | {"label": ["label", "mean"] * 30})))
    model = densiflow.fit(table, "mixture", by="label")
    for question in ("eval", "outliers", "predict", "impute", "classify", "transform", "inverse"):
        fields = {"keep": list(table.columns)} | (
            {"column": "mean"} if question == "predict" else {}
        )
        options = QUESTIONS[question].options(**fields)
        answers = QUESTIONS[question].answer_part(
            model, options, table, Place(stored=True, fitted=True)
        )
        for name, kept in zip(table.columns, answers.columns, strict=False):
            assert kept.startswith(name)
            assert list(answers[kept]) == list(table[name])
        if question == "outliers":
            assert answers.columns[:2] == ("score_in_file_in_file", "score_in_file")
            assert answers.columns[-2:] == ("tail_probability", "score")


def test_a_refused_condition_names_its_rule():
    net, tax, other = np.random.default_rng(0).integers(50, size=(3, 200))
    table = {"net": net, "tax": tax, "total": net + tax, "other": other}
    model = densiflow.fit(table, FAST, types="auto")
    for given in ({"net": 5, "tax": 5, "total": 30}, {"net": [40, 45], "total": [0, 9]}):
        with pytest.raises(QueryError, match=re.escape("total = net + tax")):
            model.sample(1, given=given)


def test_a_long_tail_does_not_leave_the_reports_histogram_in_one_bar():
    claims = np.random.default_rng(0).lognormal(5, 2.5, 500).round(2)
    model = densiflow.fit({"claim": claims}, FAST, types="auto")
    histogram = model.report()["columns"][0]["histogram"]
    counts = np.histogram(claims, np.array(histogram["edges"]) - 0.005)[0]
    assert_allclose(histogram["data"], counts / 500, atol=1e-4)
    assert max(histogram["data"]) < 0.4


@pytest.mark.parametrize("wild", [1e20, -1e100])
def test_an_absurd_value_ranks_first_and_is_named(wild):
    frame = visits(150, 0).assign(weight=lambda own: np.r_[wild, own.weight[1:]])
    found = densiflow.fit(frame, FAST, types="auto").outliers(frame, explain=True, fitted=True)
    assert (found.score.argmax(), found.reasons[0][0].column) == (0, "weight")
