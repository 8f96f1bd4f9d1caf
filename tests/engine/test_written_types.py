"""Dates, durations and amounts in the forms that people write, and data frames' own dtypes."""

import datetime
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

import densiflow
from densiflow._schema import infer
from densiflow._schema.date_text import read_moments
from densiflow._schema.duration_text import seconds_in
from densiflow._tables.column import Column
from densiflow._tables.frames import from_values
from densiflow_client import Client
from tests.laws import codes, typed

pytestmark = pytest.mark.filterwarnings(
    "ignore::densiflow.DataWarning", "ignore::densiflow_client.ServiceWarning"
)
N, FAST = 400, {"name": "auto", "effort": "fast"}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def days(rng, first="2022-01-01", span=700):
    return pd.Timestamp(first) + pd.to_timedelta(rng.integers(span, size=N), "D")


def copied(rng, name, cells, **options):
    model = typed({name: list(cells), "x": rng.normal(size=N)}, **options)
    return model, model.sample_frame(3000, 0)[name]


@pytest.mark.parametrize("copies", [1, 100], ids=["by Python", "by Arrow"])
@pytest.mark.parametrize(
    "text",
    [
        *("20240301", "2024-W09-5", "2024W095", "2020-W53-7", "2025-W01-1", "2024-03-01T10"),
        *("20240301T101530Z", "2024-03-01T10:15:30,25+05:30", "2024W095T1015+01"),
    ],
)
def test_iso_8601_is_read_as_python_reads_it(text, copies):
    moment = datetime.datetime.fromisoformat(text)
    found = read_moments(Column.of_texts([text] * copies).values)
    seconds = found.seconds(day_first=True, zone=0, has_date=True)[0]
    assert seconds == moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()


@pytest.mark.parametrize("text", ["1:05:30", "-1 days +23:59:00", "PT1H5M", "P2DT3S", "1h 5m 2.5s"])
def test_durations_are_read_as_pandas_reads_them(text):
    assert seconds_in(text, "minute") == pd.Timedelta(text).total_seconds()


def test_dates_that_are_numbers_stay_numbers(rng):
    model, new = copied(rng, "x1", days(rng).strftime("%Y%m%d").astype(int))
    assert pd.to_datetime(new.astype(str), format="%Y%m%d").dt.year.between(2021, 2024).all()
    assert "guessed-date-numbers" in codes(model)
    assert model.cdf("x1", [20230101]).values == model.cdf("x1", ["2023-01-01"]).values
    model, new = copied(rng, "Order date", (days(rng) - pd.Timestamp("1899-12-30")).days)
    assert model.cdf("Order date", [44927]).values == model.cdf("Order date", ["2023-01-01"]).values
    assert (new.dtype, codes(model)) == (np.int64, ["guessed-date-numbers"])


def test_times_that_are_numbers_have_sixty_minutes_in_an_hour(rng):
    minutes = rng.integers(300, 1440, N)
    model, new = copied(rng, "dep_time", [2400, *(minutes // 60 * 100 + minutes % 60)[1:]])
    assert (new.dtype, codes(model)) == (np.int64, ["guessed-date-numbers"])
    assert new.between(0, 2359).all()
    assert (new % 100 < 60).all()
    assert model.cdf("dep_time", [930]).values == model.cdf("dep_time", ["09:30"]).values
    [finding] = model.check({"dep_time": [930, 975], "x": [0, 0]}).findings
    assert (finding.row, finding.kind) == (1, "format")


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.integers(2400, size=N),
        lambda rng: rng.geometric(0.04, N),
        lambda rng: rng.integers(1900, 1960, N),
        lambda rng: 50 * rng.integers(48, size=N),
        lambda rng: 100 * rng.integers(1, 9, N) + rng.integers(1, 30, N),
    ],
    ids=["seconds", "short waits", "years", "round prices", "rooms"],
)
def test_other_numbers_under_such_a_heading_are_no_times(rng, draw):
    assert infer("time", from_values(draw(rng).tolist()))[0] == "integer"


def test_the_century_is_reported_and_can_be_given(rng):
    cells = days(rng, "1950-01-01", 18_000).strftime("%d.%m.%y")
    model, new = copied(rng, "x1", cells)
    assert "1950 to 1999" in next(n.message for n in model.warnings if n.code == "guessed-century")
    assert new.between("1945", "2005").all()
    model, new = copied(rng, "x1", cells, types={"x1": {"type": "datetime", "latest_year": 1920}})
    assert (new.between("1845", "1905").all(), codes(model)) == (True, [])


def test_nine_in_berlin_is_nine_all_year(rng):
    moments = (days(rng) + pd.Timedelta(hours=9)).tz_localize("Europe/Berlin")
    model, new = copied(rng, "at", map(pd.Timestamp.isoformat, moments))
    assert (pd.to_datetime(new, utc=True).dt.tz_convert("Europe/Berlin").dt.hour == 9).all()
    asked = [[moments[0].isoformat(), 0], [moments[0].tz_convert("UTC").isoformat(), 0]]
    assert np.ptp(model.log_density(asked)) == 0


@pytest.mark.parametrize("layout", ["%Y-%m-%d %H:%M:%S", "%Y-%m-%d"])
def test_still_open_is_a_point_mass(rng, layout):
    never, is_open = (
        datetime.datetime(9999, 12, 31, 23, 59, 59).strftime(layout),
        rng.random(N) < 0.3,
    )
    model, new = copied(rng, "closed", np.where(is_open, never, days(rng).strftime(layout)))
    is_never = new == never.replace(" ", "T")
    assert is_never.mean() == pytest.approx(is_open.mean(), abs=0.04)
    assert new[~is_never].between("2021-12", "2024-01").mean() > 0.98
    assert new[~is_never].max() < "2026"
    chance = np.exp(model.log_density([never], columns=["closed"])[0])
    assert chance == pytest.approx(is_open.mean(), abs=0.04)


@pytest.mark.parametrize(
    ("name", "form", "kind"),
    [
        ("x1", "{}:{:02}:00", "datetime"),
        ("Call duration", "{}:{:02}:00", "duration"),
        ("x1", "-{}:{:02}:00", "duration"),
        ("x1", "3{}:{:02}:00", "duration"),
        ("x1", "{}:{:02} a.m.", "datetime"),
    ],
)
def test_a_time_of_day_or_a_duration(rng, name, form, kind):
    model, _ = copied(rng, name, (form.format(*pair) for pair in rng.integers(1, [10, 60], (N, 2))))
    assert model.types[name]["type"] == kind


@pytest.mark.parametrize("suffix", ["k", " CR"])
def test_a_scale_or_a_sign_on_some_cells_is_no_unit(rng, suffix):
    cells = [f"{x:.1f}{suffix if x < 6 else ''}" for x in rng.uniform(1, 9, N)]
    assert "unit" not in copied(rng, "amount", cells)[0].types["amount"]


def test_a_unit_may_be_given_or_left_out_but_not_changed(rng):
    model, new = copied(rng, "mass", (f"{x:.1f} kg" for x in rng.uniform(1, 9, N)))
    assert (model.types["mass"]["unit"], new.dtype) == ("kg", float)
    assert np.ptp(model.log_density([["1.8 kg", 0], [1.8, 0]])) == 0
    with pytest.raises(densiflow.QueryError, match="'4 lb' is not a number of 'kg'"):
        model.log_density([["4 lb", 0]])


def test_more_decimals_make_no_outlier(rng):
    rows = rng.normal(size=(2, 1000, 3)) @ np.triu(np.ones((3, 3)))
    assert np.mean(typed(rows[0].round(1)).outliers(rows[1].round(3)) < 0.01) < 0.025


def frame_of_many_dtypes(rng):
    when, sizes = days(rng), pd.CategoricalDtype(["S", "M", "L", "XL"], ordered=True)
    frame = pd.DataFrame(
        {
            "day": when.date,
            "at": (days(rng) + pd.Timedelta(hours=9)).tz_localize("Europe/Berlin"),
            "naive": days(rng).as_unit("s"),
            "took": pd.to_timedelta(rng.integers(9000, size=N), "s"),
            "price": [
                decimal.Decimal(int(cents)) / 100 + decimal.Decimal("0.00")
                for cents in rng.integers(9999, size=N)
            ],
            "size": pd.Series(rng.choice(["S", "M", "L"], N), dtype=sizes),
            "count": pd.array(rng.poisson(9, N), "Int16"),
            "ratio": rng.random(N).astype(np.float32),
            "paid": pd.array(rng.random(N) < 0.5, "boolean"),
            "mass": [f"{x:.1f} kg" for x in rng.uniform(1, 9, N)],
        }
    )
    return frame.mask(rng.random(frame.shape) < 0.05)


@pytest.fixture(params=["library", "client"])
def fit(request):
    if request.param == "library":
        yield densiflow.fit
        return
    with Client(request.getfixturevalue("service").url) as client:
        yield client.fit


@pytest.mark.slow
def test_pandas_frames_keep_their_dtypes(rng, fit):
    frame = frame_of_many_dtypes(rng)
    model = fit(frame, FAST, types="auto")
    filled = model.impute(frame)
    pd.testing.assert_frame_equal(filled.mask(frame.isna()).astype(str), frame.astype(str))
    for result in (filled, model.sample_frame(200, 0, blanks=False)):
        assert result.dtypes.to_dict() == frame.dtypes.to_dict()
        assert result.notna().all(axis=None)
        assert set(map(type, result["day"])) == {datetime.date}
        assert {price.as_tuple().exponent for price in result["price"]} == {-2}
        assert result["mass"].str.fullmatch(r"\d\.\d kg").all()
        assert (result["at"].dt.hour == 9).all()


@pytest.mark.slow
def test_polars_frames_keep_their_dtypes(rng, fit):
    frame = pl.from_pandas(frame_of_many_dtypes(rng))
    frame = frame.with_columns(pl.col("size").cast(pl.String).cast(pl.Enum(["S", "M", "L", "XL"])))
    model = fit(frame, FAST, types="auto")
    for result in (model.impute(frame), model.sample_frame(200, 0, blanks=False, library="polars")):
        assert result.schema == frame.schema
        assert not any(result.null_count().row(0))


@pytest.mark.parametrize(
    ("name", "fraction", "kind"),
    [("shipped", 0, "datetime"), ("stock", 0, "integer"), ("logged", 0.25, "number")],
)
def test_what_could_be_a_spreadsheets_dates_never_passes_in_silence(rng, name, fraction, kind):
    model, _ = copied(rng, name, (rng.integers(45_000, 45_700, N) + fraction).tolist())
    assert model.types[name]["type"] == kind
    assert any("a spreadsheet's dates" in notice.message for notice in model.warnings)
