"""`impute` fills the blanks and changes no other cell, from every surface."""

import csv
import datetime
import io
import warnings

import numpy as np
import pandas as pd
import pytest

import densiflow
from densiflow_client import Client, ServiceWarning

SPELLINGS = {
    "kg": ["{:.1f}", "{:.2f}", "{:.9f}", "{:.3e}", "+{:.1f}", " {:.1f}", "{:.0f}.0"],
    "fee": ["${:,.2f}", "{:,.2f}", "-{:,.2f}", "({:.2f})"],
}
MODELLED = ["docket", "count", "kg", "fee", "town", "paid", "day"]


def random_cells(seed, rows):
    """Text cells by column, as a person's file has them. An empty one is a blank."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return rng.choice(choices, rows).tolist()

    def spelled(name, values):
        formats = SPELLINGS[name][: 1 + seed % len(SPELLINGS[name])]
        return [form.format(value) for form, value in zip(pick(*formats), values, strict=True)]

    kg, codes = rng.uniform(1, 9, rows), pick(*[""] * 12, "XP ", "A/5 ", "=", "a;")
    table = {
        "key": list(map(str, rng.integers(-(2**63), 2**63 - 1, rows))),
        "docket": [f"{code}{rng.integers(10_000, 10_400)}" for code in codes],
        "count": [f"{rng.poisson(4)}{end}" for end in pick("", ".0")[:1] * rows],
        "kg": spelled("kg", kg),
        "fee": spelled("fee", 400 * kg + rng.normal(0, 50, rows) + 300),
        "town": pick("Köln", "Köln ", " Bonn", 'a "b", c', "01067", "-up"),
        "paid": pick("True", "False"),
        "day": [f"2025-03-{day:02}" for day in rng.integers(1, 29, rows)],
        "note": [f"parcel {i} of the day{end}" for i, end in enumerate(pick("", " ", "\nmore"))],
    }
    for name in ("key", *MODELLED):
        for row in rng.choice(rows, rows // 12, replace=False):
            table[name][row] = ""
    return table


def as_file(table):
    text = io.StringIO()
    csv.writer(text).writerows([list(table), *zip(*table.values(), strict=True)])
    return text.getvalue().encode()


def check_file(answer, table):
    header, *rows = csv.reader(io.StringIO(answer.decode(), newline=""))
    assert header == list(table)
    for (name, sent), got in zip(table.items(), zip(*rows, strict=True), strict=True):
        for before, after in zip(sent, got, strict=True):
            if before:
                is_formula = before.startswith("=") or before == "-up"
                assert after == "'" * is_formula + before, name
            else:
                assert bool(after) == (name in MODELLED), name


def random_values(seed, rows):
    """Python's values by column, with None for blanks."""
    table = random_cells(7 * 4 * seed, rows)  # with the first spelling of each column
    parsers = {
        "key": int,
        "docket": lambda cell: int(cell) if cell.isdecimal() and seed % 2 else cell,
        "count": float if seed % 2 else lambda cell: int(float(cell)),
        "kg": float,
        "fee": lambda cell: float(cell.strip("$").replace(",", "")),
        "paid": "True".__eq__,
        "day": datetime.date.fromisoformat,
    }
    return {
        name: [parsers.get(name, str)(cell) if cell else None for cell in cells]
        for name, cells in table.items()
    }


def check_values(answer, table):
    assert list(answer) == list(table)
    for name, sent in table.items():
        for before, after in zip(sent, answer[name], strict=True):
            if before is not None:
                assert (after, type(after)) == (before, type(before)), name
            elif name in MODELLED:
                assert not pd.isna(after), name


@pytest.fixture(scope="module")
def model_file(tmp_path_factory):
    path, fast = tmp_path_factory.mktemp("impute") / "m", {"name": "auto", "effort": "fast"}
    densiflow.fit(as_file(random_cells(0, 200)), fast, types={"docket": "integer"}).save(path)
    return path


@pytest.fixture(scope="module")
def served(service, model_file):
    with Client(service.url) as client:
        yield client.import_model(model_file)


@pytest.fixture(params=["library", "client"])
def model(request, model_file, served):
    warnings.simplefilter("ignore", ServiceWarning)
    return densiflow.load(model_file) if request.param == "library" else served


@pytest.mark.parametrize("seed", range(8))
def test_the_command_line(command, service, model_file, served, tmp_path, seed):
    (file := tmp_path / "in.csv").write_bytes(as_file(table := random_cells(seed, 60)))
    draw = ["--draw"] * (seed % 2)
    here = command("impute", file, "--model", model_file, *draw)
    check_file(here.stdout_bytes, table)
    assert "could not be read, and stayed as written" in here.stderr
    there = command("impute", file, "--model", served.id, *draw, url=service.url)
    check_file(there.stdout_bytes, table)


def test_a_large_file_and_an_apply_job(command, service, model_file, served, tmp_path):
    """Over a megabyte, numbers are parsed in another way."""
    table = random_cells(0, 14_000)
    table["docket"] = [cell[-5:] for cell in table["docket"]]
    table["count"] = [cell.removesuffix(".0") for cell in table["count"]]
    table["count"][-1], table["kg"] = "9.0", [f"{kg:.7f}" for kg in np.linspace(1, 9, 14_000)]
    (file := tmp_path / "in.csv").write_bytes(as_file(table))
    assert file.stat().st_size > 2**20
    check_file(command("impute", file, "--model", model_file).stdout_bytes, table)
    check_file(command("apply", served.id, "impute", file, url=service.url).stdout_bytes, table)


def test_a_file_of_numbers_changes_in_no_other_character(command, model_file, tmp_path):
    table = random_cells(0, 60)
    table = {name: [cell or "7.0" for cell in table[name]] for name in ("key", "docket", "kg")}
    table["docket"] = [cell.replace("=", "X").replace(";", " ") for cell in table["docket"]]
    (file := tmp_path / "in.csv").write_bytes(as_file(table).replace(b"\r", b""))
    assert command("impute", file, "--effort", "fast").stdout_bytes == file.read_bytes()


@pytest.mark.parametrize("seed", range(6))
def test_values_in_memory(model, seed):
    table = random_values(seed, 40)
    rows = [list(row) for row in zip(*table.values(), strict=True)]
    check_values(model.impute(table), table)
    check_values(model.impute([dict(zip(table, row, strict=True)) for row in rows]), table)
    check_values(dict(zip(table, model.impute(rows, draw=True).T, strict=True)), table)


@pytest.mark.parametrize("seed", range(6))
def test_frames_whose_columns_the_service_leaves_out(model, seed):
    others = {"Unnamed: 0": range(40), "tags": [[k] for k in range(40)]}
    frame = pd.DataFrame(random_values(seed, 40), dtype=object).convert_dtypes()
    frame = pd.concat([pd.DataFrame(others), frame], axis=1)
    frame = frame.sample(frac=1, axis=1, random_state=seed).set_axis([5] * 40)
    filled = model.impute(frame)
    for name in frame:
        known = frame[name].notna().to_numpy()
        assert filled[name][known].tolist() == frame[name][known].tolist()
    assert filled[MODELLED].notna().all(axis=None)
    assert filled["kg"].between(0, 11).all()
    assert set(filled["paid"]) == {True, False}


def test_a_column_of_intervals_is_filled_with_intervals(service):
    size = pd.Series(np.linspace(0.1, 9.9, 60))
    truth = pd.DataFrame({"size": size, "band": pd.cut(size, [0, 5, 10])})
    frame, fast = truth.copy(), {"name": "auto", "effort": "fast"}
    frame.loc[[3, 56], "band"] = None
    model = densiflow.fit(truth, fast, types="auto")
    with Client(service.url) as client:
        for asked in (model, client.import_model(model.to_bytes())):
            pd.testing.assert_frame_equal(asked.impute(frame), truth)


def test_a_file_or_its_table_keeps_its_words_and_keys(model):
    file = as_file(table := random_cells(0, 60))
    for points in (file, densiflow.read_table(file)):
        filled = model.impute(points)
        for name in ("key", "docket", "town", "note"):
            pairs = zip(table[name], filled[name], strict=True)
            assert all(str(after).removesuffix(".0") == before for before, after in pairs if before)


def test_json_gets_its_own_values_back(service, served):
    table = random_values(1, 40)
    table["day"] = [day and day.isoformat() for day in table["day"]]
    reply = service.ask(served.id, "impute", points=list(zip(*table.values(), strict=True)))
    check_values(
        dict(zip(reply["columns"], zip(*reply["points"], strict=True), strict=True)), table
    )


def test_keep_returns_the_words_among_numbers(service, served):
    table, path = random_cells(0, 60), f"/v1/models/{served.id}/outliers?keep=docket"
    kept = service.json("POST", path, content=as_file(table))["kept"]["docket"]
    assert kept == [int(cell) if cell.isdecimal() else cell or None for cell in table["docket"]]
