"""Copies and fills that are written as their file was, in random spellings and dialects."""

import csv
import datetime
import io
import json
import re

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import densiflow
from densiflow._model.model import parts_of
from densiflow_cli import output
from densiflow_cli.tables.workbench import Workbench
from tests.laws import seeds

ROWS, FAST = 120, {"name": "auto", "effort": "fast"}
START = datetime.datetime(2021, 1, 1)
RUNNABLE = ["=1+1", "+cmd|x", "-2+A1", "@SUM(A1)", "<r>a</r>", "+49 30 123456", "plain"]
pytestmark = pytest.mark.filterwarnings("ignore::densiflow.DataWarning")


def amount(rng, decimal):
    form = rng.choice(["{:.2f}", "${:,.2f}", "{:,.2f} €", "{:.1f} kg", "{:.1f}%", "EUR {:,.2f}"])
    marks = str.maketrans(",.", ".,") if decimal == "," else {}
    return "number", [form.format(x).translate(marks) for x in rng.uniform(10, 9000, ROWS)]


def moment(rng, _decimal):
    layouts = ["%Y-%m-%d", "%d.%m.%y", "%m/%d/%Y", "%Y%m%d", "%d %b %Y", "%B %d, %Y", "%G-W%V-%u"]
    layouts += ["%Y-%m-%d %H:%M:%S", "%Y%m%dT%H%M%SZ", "%d/%m/%Y %I:%M %p", "%H:%M"]
    layout, seconds = rng.choice(layouts), rng.integers(900 * 86_400, size=ROWS).tolist()
    return "datetime", [(START + datetime.timedelta(seconds=s)).strftime(layout) for s in seconds]


def duration(rng, _decimal):
    form = rng.choice(["{}:{:02}:{:02}", "PT{}H{}M{}S", "{}h {}m {}s"])
    return "duration", [form.format(*parts) for parts in rng.integers(1, 60, (ROWS, 3))]


def key(rng, _decimal):
    form = rng.choice(["INV-{:07}", "{:07}/X", "K{:x}z"])
    return "id", [form.format(k) for k in rng.choice(15 * 16**4, ROWS, replace=False) + 16**4]


def label(rng, _decimal):
    labels = [["Köln", 'a "b", c', "d;e"], ["01067", "10115", "04109"], ["TRUE", "FALSE"]]
    return "category", rng.choice(labels[rng.integers(3)], ROWS).tolist()


def count(rng, _decimal):
    return "integer", list(map(str, rng.poisson(20, ROWS)))


def random_file(seed):
    """Its bytes, how to parse them, its rows with their names, and its columns' types."""
    rng = np.random.default_rng(seed)
    delimiter, blank = rng.choice([",", ";", "\t", "|"]), rng.choice(["", "NA", "null"])
    decimal = rng.choice([".", ","]) if delimiter == ";" else "."
    makers = [amount, count, *rng.choice([amount, moment, moment, duration, key, label], 4)]
    types, columns = zip(*(make(rng, decimal) for make in makers), strict=True)
    names = [f"größe {j}" for j in range(len(columns))]
    rows = [list(row) for row in zip(*columns, strict=True)]
    for row in rows[1::3]:
        row[rng.integers(len(row))] = blank
    text, encoding = io.StringIO(), rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]) if not blank else csv.QUOTE_MINIMAL
    options = {"lineterminator": rng.choice(["\n", "\r\n"]), "quoting": int(quoting)}
    csv.writer(text, delimiter=delimiter, **options).writerows([names, *rows])

    def parse(content):
        lines = io.StringIO(content.decode(encoding), newline="")
        return list(csv.reader(lines, delimiter=delimiter))

    return text.getvalue().encode(encoding), parse, blank, list(types)


def written(file, question, target, model=None, **fields):
    bench = Workbench(file, {})
    bench.model = model or densiflow.fit(file, FAST, types="auto", seed=0)
    bench.deliver(question, fields, target)
    return bench.model


def types_of(model):
    return [about["type"] for about in model.types.values()]


def shape(cell):
    return re.sub(r"[\da-f]+(?:[.,]\d{3})*", "9", re.sub(r"[^\W\d]+", "a", cell))


@pytest.mark.parametrize("seed", seeds(8, 24))
def test_a_copy_reads_back_alike_and_a_fill_changes_only_blanks(seed, tmp_path):
    content, parse, blank, types = random_file(seed)
    (file := tmp_path / "table.csv").write_bytes(content)
    model = written(file, "sample", copy := tmp_path / "copy.csv", count=300, seed=1)
    assert types_of(model) == types
    again = densiflow.fit(copy, FAST, types="auto")
    assert types_of(again) == types
    assert parts_of(again).schema.dialect == parts_of(model).schema.dialect
    shapes = [set(map(shape, cells)) for cells in zip(*parse(content), strict=True)]
    for own, cells in zip(shapes, zip(*parse(copy.read_bytes()), strict=True), strict=True):
        assert set(map(shape, cells)) <= own

    written(file, "impute", filled := tmp_path / "filled.csv", model)
    for before, after in zip(parse(content), parse(filled.read_bytes()), strict=True):
        for sent, cell, own, kind in zip(before, after, shapes, types, strict=True):
            is_filled = sent == blank and kind != "id"
            assert cell != blank and shape(cell) in own if is_filled else cell == sent


def test_a_fill_leaves_titles_totals_an_index_and_quotes_as_they_are(tmp_path):
    amounts = np.random.default_rng(0).integers(100, 999, 60).tolist()
    lines = [f'{3 * k},"a{k % 3}",{n},"{n // 2}.50"' for k, n in enumerate(amounts)]
    lines[7], amounts[7] = '21,a1,NA,"99.50"', 0
    body = "\r\n".join([*lines[:30], ",,,", *lines[30:], f",Total,{sum(amounts)},"])
    text = f"Stock of Ann Example\r\n\r\n,kind,units,price\r\n{body}"
    (file := tmp_path / "stock.csv").write_bytes(text.encode())
    model = written(file, "impute", filled := tmp_path / "filled.csv")
    assert re.fullmatch(re.escape(text).replace("NA", r"\d+"), filled.read_bytes().decode())
    written(file, "sample", copy := tmp_path / "copy.csv", model, count=20, seed=0)
    assert b"Ann" not in copy.read_bytes()
    assert densiflow.read_table(copy).columns == ("kind", "units", "price")


def test_a_workbook_keeps_its_sheet_its_header_and_its_cell_formats(tmp_path):
    rng, book = np.random.default_rng(0), openpyxl.Workbook()
    book.active.title = "Trips"
    book.active.append(["day", "fare", "share", "took", "code", "paid"])
    formats = ["dd/mm/yy", '"$"#,##0.00', "0%", "[h]:mm:ss", "@", "General"]
    for k in range(ROWS):
        day, took = (datetime.timedelta(**{u: int(rng.integers(900))}) for u in ("days", "minutes"))
        fare, share = round(rng.uniform(1, 5000), 2), round(rng.random(), 2)
        cells = [START + day, fare, share, took, str(rng.choice([10, 20, 30])), bool(k % 2)]
        book.active.append([None if k % 20 == j + 1 else cell for j, cell in enumerate(cells)])
        for cell, code in zip(book.active[k + 2], formats, strict=True):
            cell.number_format = code
    book.save(file := tmp_path / "trips.xlsx")
    model = written(file, "impute", filled := tmp_path / "filled.xlsx")
    written(file, "sample", copy := tmp_path / "copy.xlsx", model, count=50, seed=0, blanks=False)
    kinds = [datetime.datetime, int | float, int | float, datetime.timedelta, str, bool]
    for result in (filled, copy):
        for row in openpyxl.load_workbook(result)["Trips"].iter_rows(min_row=2):
            assert [cell.number_format for cell in row] == formats
            assert all(map(isinstance, (cell.value for cell in row), kinds))
    pairs = zip(book.active.values, openpyxl.load_workbook(filled).active.values, strict=True)
    assert all(a is None or a == b for pair in pairs for a, b in zip(*pair, strict=True))


@pytest.mark.parametrize("question", ["sample", "impute"])
@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "parquet", "json"])
def test_what_a_spreadsheet_would_run_stays_text(question, suffix, tmp_path, monkeypatch):
    monkeypatch.setattr(output, "warn", (said := []).extend)
    rng, file, target = np.random.default_rng(0), tmp_path / "a.csv", tmp_path / f"b.{suffix}"
    rows = [f"{rng.choice(RUNNABLE)},{rng.normal():.2f},01.03.{2000 + k}" for k in range(ROWS)]
    file.write_text("\n".join(["=name,x,day", *rows]))
    written(file, question, target, **({"count": 300, "seed": 0} if question == "sample" else {}))
    assert set(densiflow.read_table(target)["=name"]) == set(RUNNABLE)
    if suffix == "xlsx":
        assert {cell.data_type for cell in openpyxl.load_workbook(target).active["A"]} == {"s"}
    elif suffix == "parquet":
        assert pq.read_schema(target).types == [pa.string(), pa.float64(), pa.date32()]
    elif suffix == "json":
        assert {row["=name"] for row in json.loads(target.read_text())} == set(RUNNABLE)
    else:
        cells = {re.split("[,\t]", line)[0].strip('"') for line in target.read_text().splitlines()}
        assert cells == {"'=name", *(f"'{text}" for text in RUNNABLE[:4]), *RUNNABLE[4:]}
        assert "has an apostrophe before it" in " ".join(said)


def test_the_service_writes_as_the_command_does(service, command, tmp_path):
    content, parse, *_ = random_file(1)
    (file := tmp_path / "table.csv").write_bytes(content)
    dataset = service.upload(content)
    model = service.outcome(service.submit(dataset, method=FAST, types="auto"))["model_id"]
    fields, accept = {"count": 30, "seed": 1, "as_written": True}, {"Accept": "text/csv"}
    words = "--model", model, "--output", (target := tmp_path / "answer.csv")
    command("synthesize", *words, "--count", 30, "--seed", 1, url=service.url)
    direct = service.http.post(f"/v1/models/{model}/sample", json=fields, headers=accept)
    assert direct.content == target.read_bytes()
    cells = service.ask(model, "sample", **fields, blanks=False)["points"]
    assert all(isinstance(cell, str) for row in cells for cell in row)

    def applied(**request):
        job = service.json(
            "POST", "/v1/jobs", 202, json={"kind": "apply", "model": model, **request}
        )
        return f"/v1/datasets/{service.outcome(job['id'])['result']['dataset_id']}/file"

    copy = applied(question="sample", options=fields)
    assert service.http.get(copy, params={"as_written": True}).content == direct.content
    command("impute", file, *words, url=service.url)
    filled = applied(question="impute", dataset_id=dataset, options={"as_written": True})
    assert parse(service.http.get(filled, params={"as_written": True}).content) == parse(
        target.read_bytes()
    )


def test_parquet_has_real_dates_only_as_written(service):
    days = "\n".join(f"{13 + k}.01.2024;{20240301 + k};{25 + k}:00:00" for k in range(12))
    path = f"/v1/datasets/{service.upload(f'a;b;c{chr(10)}{days}'.encode())}/file"

    def table(**params):
        accept = {"Accept": "application/vnd.apache.parquet"}
        return pq.read_table(
            io.BytesIO(service.http.get(path, params=params, headers=accept).content)
        )

    assert list(table().to_pylist()[0].values()) == ["13.01.2024", 20240301, "25:00:00"]
    real = [datetime.date(2024, 1, 13), datetime.date(2024, 3, 1), datetime.timedelta(hours=25)]
    assert list(table(as_written=True).to_pylist()[0].values()) == real
