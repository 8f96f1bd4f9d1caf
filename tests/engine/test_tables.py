"""Typed tables come back from every format, and from memory, as they were."""

import datetime
import json
import zoneinfo
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from densiflow import read_table
from densiflow._reading.numbers import unusual_spellings
from densiflow._tables.frames import from_memory
from densiflow._tables.writing import differing, number_texts
from densiflow.hosting import columns_of, csv_header, csv_rows
from densiflow_client._tables import encode
from tests.engine.test_layouts import parquet
from tests.engine.test_reading import workbook

WORDS = ["Köln", "low growing", 'say "hi"', "a,b", "x;y", "-up", "=1+1", "it's", "東京", "50% off"]
DAY = datetime.date(2020, 1, 1)


def joined_by(mark):
    return lambda rng: mark.join(["v", *map(str, rng.integers(9, size=3))])


KINDS = {
    "number": lambda rng: float(rng.normal() * 10.0 ** rng.integers(-8, 12)),
    "integer": lambda rng: int(rng.integers(-(10**12), 10**12)),
    "postcode": lambda rng: f"0{rng.integers(1000, 1010)}",
    "key": lambda rng: str(rng.integers(2**60, 2**60 + 9)),
    "word": lambda rng: str(rng.choice(WORDS)),
    "phone": lambda rng: f"+44 7700 900{rng.integers(100, 999)}",
    "address": lambda rng: f"Flat {rng.integers(99)} {rng.choice(['Mill', 'High'])} Road",
    "size": lambda rng: "{} x {} x {} cm".format(*rng.integers(99, size=3)),
    "list": joined_by(", "),
    "path": joined_by("|"),
    "options": joined_by(";"),
    "pasted": joined_by("\t"),
    "day": lambda rng: str(DAY + datetime.timedelta(int(rng.integers(999)))),
}


def random_table(rng):
    count, kinds = rng.integers(8, 40), ["number", *rng.choice(list(KINDS), rng.integers(5))]
    blank_share = rng.choice([0, 0.15])  # with none, a mark within cells splits every row alike
    return {
        f"{kind}_{j}": [
            KINDS[kind](rng) if rng.random() > blank_share * bool(j) else None for _ in range(count)
        ]
        for j, kind in enumerate(kinds)
    }


def rows_of(table):
    return [list(row) for row in zip(*table.values(), strict=True)]


def own_csv(table):
    return csv_header(table) + csv_rows(columns_of(from_memory(table)).values())


def arff(table):
    kinds = ["real" if name.startswith(("number", "integer")) else "string" for name in table]
    lines = ["@relation r", *map("@attribute {} {}".format, table, kinds), "@data"]
    lines += [",".join("?" if c is None else repr(c) for c in row) for row in rows_of(table)]
    return "\n".join(lines).encode()


def delimited(**options):
    return lambda table: pd.DataFrame(table, dtype=object).to_csv(index=False, **options).encode()


WRITERS = {
    "csv": delimited(),
    "tsv": delimited(sep="\t", na_rep="NA"),
    "semicolons": delimited(sep=";"),
    "bars": delimited(sep="|"),
    "quoted": delimited(sep=";", quoting=1),
    "own csv": own_csv,
    "json": lambda table: json.dumps(table).encode(),
    "json lines": lambda table: "\n".join(
        json.dumps(dict(zip(table, row, strict=True))) for row in rows_of(table)
    ).encode(),
    "parquet": parquet,
    "arff": arff,
    "client": encode,
}


@pytest.mark.parametrize("way", WRITERS)
def test_random_tables_read_back_equal(way):
    for seed in range(40):
        table = random_table(np.random.default_rng(seed))
        assert read_table(WRITERS[way](table)).to_dict() == table, seed


def test_random_workbooks_read_back_equal():
    def storable(cell):  # a workbook holds 15 digits, and takes = for a formula
        return float(f"{cell:.14g}") if isinstance(cell, float) else "x" if cell == "=1+1" else cell

    for seed in range(6):
        table = random_table(np.random.default_rng(seed))
        table = {name: list(map(storable, cells)) for name, cells in table.items()}
        assert read_table(workbook([list(table), *rows_of(table)])).to_dict() == table, seed


def test_our_own_csv_is_safe_and_keeps_labels_and_blank_rows():
    table = {"=k": ["NA", "'=a", "@b", None], "n": [-1.5, 1e12, 3.0, None]}
    written = own_csv(table)
    assert written == b"""'=k,n\n"NA",-1.5\n"''=a",1000000000000\n"'@b",3\nNA,\n"""
    assert read_table(written).to_dict() == table


NOON = datetime.datetime(2024, 1, 2, 12)
MASKED = np.ma.array([1, 2, 3], mask=[0, 1, 0])


@pytest.mark.parametrize("through", [from_memory, lambda table: read_table(encode(table))])
@pytest.mark.parametrize(
    ("column", "cells", "declared"),
    [
        (pd.Series([1, None, 3], dtype="Int64"), [1, None, 3], "integer"),
        (pd.Series([1.5, None], dtype="Float32"), [1.5, None], None),
        (pd.Series([True, None], dtype="boolean"), [True, None], "boolean"),
        (pd.Series(["NA", None, " b"], dtype="category"), ["NA", None, " b"], "category"),
        (pd.Series([7, 9], dtype="category"), [7, 9], "category"),
        (pd.Series([Decimal("1.25"), None]), [1.25, None], None),
        (pd.Series([NOON, None]), ["2024-01-02T12:00:00", None], "datetime"),
        (
            pd.Series([NOON]).dt.tz_localize("Europe/Oslo"),
            ["2024-01-02T12:00:00+01:00"],
            "datetime",
        ),
        (pd.Series(["a", 1, "b", None]), ["a", "1", "b", None], None),
        (np.array(["2024-01-02", "NaT"], "M8[D]"), ["2024-01-02", None], "datetime"),
        (pd.cut(pd.Series([1, None, 7]), [0, 5, 9]), ["(0, 5]", None, "(5, 9]"], "category"),
        (MASKED, [1, None, 3], "integer"),
        (MASKED / 2, [0.5, None, 1.5], None),
        (pa.array([2**60 + 1, None]), [str(2**60 + 1), None], "integer"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_columns_are_read_for_what_they_are(through, column, cells, declared):
    table = through({"c": column})
    assert table.to_dict() == {"c": cells}
    assert columns_of(table)["c"].declared == declared


@pytest.mark.parametrize("through", [from_memory, lambda table: read_table(encode(table))])
@pytest.mark.parametrize(
    "rows",
    [MASKED, MASKED * 1.0, np.ma.column_stack([MASKED, MASKED]), [Decimal(1), None, Decimal(3)]],
)
def test_arrays_keep_their_blanks(through, rows):
    assert through(rows).to_dict()["x0"] == [1, None, 3]


@pytest.mark.parametrize("name", ["US/Eastern", "Australia/Lord_Howe", "Asia/Katmandu"])
def test_zones_need_nothing_of_the_system(name, monkeypatch):
    """Python's own `isoformat` is the truth, through two changes of the clocks."""
    monkeypatch.delattr(pa.compute, "strftime")  # it reads the system's zones
    zoneinfo.reset_tzpath([])
    try:
        zone, seconds = zoneinfo.ZoneInfo.no_cache(name), range(1_700_000_001, 1_732_000_000, 7919)
        instants = pa.array([*seconds, None], pa.timestamp("s", name))
        cells = columns_of(from_memory({"at": instants}))["at"].cells()
    finally:
        zoneinfo.reset_tzpath()
    expected = [datetime.datetime.fromtimestamp(second, zone).isoformat() for second in seconds]
    assert cells == [*expected, None]


def test_the_quick_test_of_spellings_agrees_with_formatting():
    rng = np.random.default_rng(0)
    pieces = (
        ["", "-"],
        ["", "0", "00", "7", "10", "123456"],
        ["", "."],
        ["", "0", "5", "50", "000012"],
    )
    texts = ["".join(rng.choice(options) for options in pieces) for _ in range(3000)]
    texts += [repr(value) for value in (1 + rng.random(200)).tolist()]
    cells = pa.array([text for text in texts if text.strip("-.")])
    values = cells.cast(pa.float64())
    assert unusual_spellings(cells, values) == differing(cells, number_texts(values))
