"""Column types: what is inferred, and that cells come back as they were spelled."""

import numpy as np
import pandas as pd
import pytest

import densiflow
from densiflow._schema import infer
from densiflow._schema.schema import Schema
from densiflow._tables.frames import from_memory
from densiflow._tables.table import columns_of

RNG = np.random.default_rng(0)
N = 200
DAYS = pd.Timestamp("2024-01-01") + pd.to_timedelta(RNG.integers(0, 300, N), "D")
INSTANTS = DAYS + pd.to_timedelta(RNG.integers(0, 86_400, N), "s")


def from_csv(name, cells):
    text = pd.DataFrame({name: cells, "other": RNG.normal(size=N)}).to_csv(index=False)
    return densiflow.read_table(text.encode())


@pytest.mark.parametrize(
    ("name", "cells", "expected"),
    [
        ("mass", RNG.normal(size=N), "number"),
        ("price", [f"{v:.2f}" for v in RNG.gamma(2, 5, N)], "number"),
        ("visits", RNG.poisson(2, N), "integer"),
        ("year", np.arange(1820, 1820 + N), "integer"),
        ("population", RNG.choice(9_000_000, N, replace=False), "integer"),
        ("shop", RNG.choice(["north", "south"], N), "category"),
        ("dose", RNG.choice([0.5, 2.5], N), "category"),
        ("place", RNG.choice(["01067", "10115", "20095"], N), "category"),
        ("release", RNG.choice(["1.1", "1.10", "1.2"], N), "category"),
        ("regionCode", RNG.integers(1, 9, N), "category"),
        ("account", RNG.choice([f"179000000000000000{k}" for k in range(3)], N), "category"),
        ("n", RNG.permutation(N) + 1, "id"),
        ("order_id", RNG.choice(10**6, N, replace=False), "id"),
        ("person", [f"P{k}" for k in range(N)], "id"),
        ("note", ["ok" if k % 4 else f"rang them back at {k} sharp" for k in range(N)], "id"),
        ("day", DAYS.strftime("%Y-%m-%d"), "datetime"),
        ("clock", INSTANTS.strftime("%H:%M"), "datetime"),
        ("part", [f"{13 + k % 9}-{40 + k % 3}-1000" for k in range(N)], "category"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_inference(name, cells, expected):
    kind, reason = infer(name, columns_of(from_csv(name, cells))[name])
    assert kind == expected, reason


def round_trip(table, **types):
    notices = []
    schema = Schema.learn(table, table.columns, types, {}, notices)
    schema = Schema.model_validate_json(schema.model_dump_json())
    decoded = schema.decode(schema.encode(table), table.columns)
    return columns_of(decoded)[table.columns[0]].cells(), [notice.code for notice in notices]


@pytest.mark.parametrize(
    ("moments", "written", "iso"),
    [
        (DAYS, "%d/%m/%Y", "%Y-%m-%d"),
        (DAYS, "%m/%d/%y", "%Y-%m-%d"),
        (DAYS, "%d.%m.%Y", "%Y-%m-%d"),
        (DAYS, "%a, %d %B %Y", "%Y-%m-%d"),
        (DAYS, "%b %d, %Y", "%Y-%m-%d"),
        (DAYS, "%Y-%m", "%Y-%m"),
        (DAYS, "%Y-%m-01", "%Y-%m-01"),
        (INSTANTS, "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S"),
        (INSTANTS, "%Y-%m-%dT%H:%M:00", "%Y-%m-%dT%H:%M:00"),
        (INSTANTS, "%m/%d/%Y %I:%M %p", "%Y-%m-%dT%H:%M"),
        (INSTANTS, "%Y-%m-%dT%H:%M:%S.250-03:30", "%Y-%m-%dT%H:%M:%S.250-03:30"),
        (INSTANTS, "%H:%M:%S", "%H:%M:%S"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.parametrize("rows", [50, N])  # few are matched by Python, and many by Arrow
def test_dates_come_back_as_iso_8601(moments, written, iso, rows):
    table = from_memory({"when": list(moments.strftime(written))[:rows]})
    assert round_trip(table) == (
        list(moments.strftime(iso))[:rows],
        ["guessed-century"] * ("%y" in written),
    )


def test_an_ambiguous_date_order_is_reported_and_can_be_given():
    table = from_memory({"when": ["01/02/2024", "03/04/2024"]})
    assert round_trip(table) == (["2024-02-01", "2024-04-03"], ["guessed-date-order"])
    given = {"type": "datetime", "day_first": False}
    assert round_trip(table, when=given) == (["2024-01-02", "2024-03-04"], [])


def test_offsets_that_no_one_zone_has_are_brought_to_the_commonest():
    cells = ["2024-06-01T12:00+02:00", "2024-06-02T12:00+02:00", "2024-06-03T12:00-05:00"]
    assert round_trip(from_memory({"when": cells}))[0][2] == "2024-06-03T19:00+02:00"


@pytest.mark.parametrize(
    "cells", [[True, False, None], [0.5, 2.5, None], [3, 7, None], ["007", "7", None]], ids=str
)
def test_labels_come_back_as_they_were_sent(cells):
    found = round_trip(from_memory({"k": cells}))[0]
    assert [(cell, type(cell)) for cell in found] == [(cell, type(cell)) for cell in cells]


def test_by_keeps_spellings_and_matches_numbers():
    places, releases = RNG.choice(["01067", "10115"], N), RNG.choice(["1.1", "1.10"], N)
    model = densiflow.fit(from_csv("place", places), "kde", by="place")
    assert model.classes == ("01067", "10115")
    first, *others = (model.sample(3, 0, given={"place": p}) for p in ("01067", "1067", 1067.0))
    assert all((other == first).all() for other in others)
    assert densiflow.fit(from_csv("v", releases), "kde", by="v").classes == ("1.1", "1.10")
    keys = RNG.choice([1790000000000000001, 1790000000000000002], N)
    model = densiflow.fit(from_csv("key", keys), "kde", by="key")
    assert model.sample(1, given={"key": 1790000000000000002}).shape == (1, 1)
    with pytest.raises(densiflow.QueryError, match="could be '1790000000000000001'"):
        model.sample(1, given={"key": 1.79e18})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"types": {"a": "colour"}}, "The type of 'a' is 'colour'. Use 'duration', 'datetime'"),
        ({"types": {"z": "id"}}, "`types` names 'z'"),
        ({"types": {"a": {"type": "number", "period": 2}}}, "no option 'period'"),
        ({"types": {"a": "integer"}}, "Row 1, column 'a'.*whole number"),
        ({"types": {"k": "number"}}, "Row 1, column 'k': 'x' is not a finite number"),
        ({"types": {"k": "datetime"}}, "'x' is not a date"),
        ({"types": {"a": "id", "k": "id"}}, "no column to model"),
        ({"types": "auto", "bounds": {"k": [0, 1]}}, "`bounds` is for numbers"),
        ({"types": "auto", "method": "kde"}, "Only a fit by the method `auto`"),
        ({"missing": "use", "method": "kde"}, "Only a fit by the method `auto`"),
        ({"method": {"name": "auto", "target": ["k"]}}, "needs `types`"),
        ({"by": ["k", "a"]}, "`by` takes one column"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(densiflow.DensiflowError, match=words):
        densiflow.fit({"a": RNG.normal(size=40), "k": ["x", "y"] * 20}, **options)


def test_the_library_warns_of_what_it_leaves_out():
    with pytest.warns(densiflow.DataWarning, match="'k' is not numeric.*`types`"):
        densiflow.fit({"a": RNG.normal(size=40), "k": ["x", "y"] * 20}, "kde")
