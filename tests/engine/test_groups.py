"""Rows that belong together are found, held out together, and copied as new groups."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import densiflow
from densiflow._fitting.options import FitOptions
from densiflow._fitting.preparing import prepare
from densiflow._tables import long
from tests.engine.test_file import opened, packed, places
from tests.laws import readings, typed, visits

pytestmark = pytest.mark.filterwarnings("ignore::densiflow.DataWarning")
PATIENTS = visits(250, 0)


def order_lines(customers, seed):
    """Invented, and shuffled. One customer in ten has no key, and so a single order."""
    rng = np.random.default_rng(seed)
    is_guest = rng.random(customers) < 0.1
    buyers = np.arange(customers).repeat(np.where(is_guest, 1, 1 + rng.poisson(1, customers)))
    order = np.arange(len(buyers)).repeat(rng.choice([1, 2, 4], len(buyers)))
    customer, product = buyers[order], rng.integers(30, size=len(order))
    columns = {
        "customer_id": np.where(is_guest[customer], None, [f"C{k:05}" for k in 37 * customer]),
        "email": [f"buyer{k}@example.org" for k in 91 * customer],
        "segment": rng.choice(["home", "trade"], customers)[customer],
        "order_id": [f"N-{k:06}" for k in 53 * order],
        "postage": rng.choice([0, 4.5, 9], len(buyers))[order],
        "product_id": [f"A{k}" for k in product],
        "price": (5 + 1.25 * product).round(2),
        "count": 1 + rng.poisson(2, len(order)),
    }
    frame = pd.DataFrame(columns).sample(frac=1, random_state=0)
    return frame.assign(total=frame["price"] * frame["count"])


def found(rows, **options):
    schema, data = prepare(rows, FitOptions.unchecked(types="auto", **options))
    return {group.key: set(group.columns) for group in schema.groups}, data


def distance(one, other):
    shares = [pd.Series(sizes).value_counts(normalize=True) for sizes in (one, other)]
    return shares[0].sub(shares[1], fill_value=0).abs().sum() / 2


@pytest.fixture(scope="module")
def shop():
    return densiflow.load(typed(order_lines(250, 0), groups="auto").to_bytes())


def test_nested_keys_are_found_with_their_constants_and_a_catalogue_is_not(shop):
    assert [(group["key"], group["columns"]) for group in shop.groups] == [
        ("customer_id", ["email", "segment"]),
        ("order_id", ["postage"]),
    ]
    assert "within one 'customer_id'" in shop.groups[1]["reason"]


def test_by_default_there_are_no_groups_and_a_warning_names_them():
    groups, data = found(PATIENTS)
    assert not groups
    assert [n.columns for n in data.notices if n.code == "possible-groups"] == [("patient_id",)]
    assert not [n for n in found(PATIENTS, groups=[])[1].notices if "groups" in n.code]


def test_a_first_name_that_repeats_is_no_group():
    rng = np.random.default_rng(0)
    names = rng.choice(["Anna", "Peter", "Maria", "John", "Laura", "David", "Sarah", "James"], 300)
    assert not found({"first_name": names, "age": rng.integers(18, 80, 300)}, groups="auto")[0]


def test_a_number_that_goes_with_a_key_but_for_slips_and_blanks_is_no_further_level():
    rows = PATIENTS.assign(customer_id=PATIENTS["patient_id"].str.replace("P", "C"))
    slips = rows.index[rows["visit"] == 5][:8]
    rows.loc[slips, "customer_id"] = [f"C{k:06}" for k in range(8)]
    rows.loc[rows.index[rows["visit"] == 3][:8], "customer_id"] = None
    assert found(rows, groups="auto")[0] == {"patient_id": {"height", "ward", "customer_id"}}


def test_a_mistake_leaves_a_column_constant_and_a_lasting_change_does_not():
    rows = PATIENTS.copy()
    rows.loc[rows.index[rows["visit"] == 4][:4], "height"] += 10
    movers = rows.loc[rows["visit"] == 7, "patient_id"].iloc[:4]
    rows.loc[rows["patient_id"].isin(movers) & (rows["visit"] > 4), "ward"] = "east"
    assert found(rows, groups="auto")[0] == {"patient_id": {"height"}}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": ["nobody"]}, "There is no column 'nobody'"),
        ({"groups": ["patient_id"], "types": None}, "for a typed model"),
        ({"groups": ["patient_id", "patient_id"]}, "cannot be named again"),
        ({"groups": 3}, "a list of columns"),
        ({"groups": ["ward"], "types": {"ward": "category"}}, "cannot have the type `category`"),
        ({"groups": ["row"]}, "no value of it repeats"),
        ({"order": "ward"}, "`order` needs dates, times or numbers"),
    ],
)
def test_a_wrong_choice_is_refused_with_its_cause(options, message):
    with pytest.raises(densiflow.DensiflowError, match=message):
        typed(PATIENTS.assign(row=np.arange(len(PATIENTS))), **options)


def test_a_copy_has_new_customers_with_orders_and_lines(shop):
    real, copy = order_lines(5000, 1), shop.sample_frame(6000, 0)
    assert len(copy) == 6000
    for key, constants in (
        ("customer_id", ["email", "segment"]),
        ("order_id", ["postage", "email"]),
    ):
        assert (copy.groupby(key)[constants].nunique() == 1).all(axis=None)
    assert np.allclose(copy["total"], copy["price"] * copy["count"])
    assert not set(copy["email"]) & set(real["email"])
    assert copy["order_id"].ne(copy["order_id"].shift()).sum() == copy["order_id"].nunique()
    for sizes in (
        lambda rows: rows.groupby("order_id").size(),
        lambda rows: rows.groupby("customer_id")["order_id"].nunique(),
    ):
        assert distance(sizes(real), sizes(copy)) < 0.1
    guests = copy[copy["customer_id"].isna()]
    assert 0.02 < len(guests) / len(copy) < 0.1
    assert (guests.groupby("email")["order_id"].nunique() == 1).all()


def staff(seed):
    """Invented. The large teams are mostly of fitters, and the small ones of better-paid others."""
    rng = np.random.default_rng(seed)
    sizes = np.r_[rng.integers(18, 23, 9), rng.integers(3, 9, 11)]
    team = np.arange(20).repeat(sizes)
    usual = np.r_[np.zeros(9, int), rng.integers(1, 9, 11)]
    job = np.where(rng.random(len(team)) < 0.85, usual[team], rng.integers(1, 9, len(team)))
    jobs = np.array(["fitter", *(f"grade {letter}" for letter in "ABCDEFGH")])
    pay = (40 + 10 * job + rng.normal(0, 3, len(team))).round(1)
    return pd.DataFrame({"team_id": team, "job": jobs[job], "pay": pay})


@pytest.fixture(scope="module")
def teams():
    return typed(staff(0), groups=["team_id"])


def test_a_copy_of_a_few_groups_keeps_the_shares_of_the_table(teams):
    real, copy = staff(0), teams.sample_frame(20_000, 0)
    assert abs((copy["job"] == "fitter").mean() - (real["job"] == "fitter").mean()) < 0.04
    assert abs(copy["pay"].mean() - real["pay"].mean()) < 0.1 * real["pay"].std()


def test_a_seed_gives_one_copy_of_any_length(shop):
    assert shop.sample_frame(50, 3).equals(shop.sample_frame(50, 3))
    assert [len(shop.sample(count, 0)) for count in (0, 1)] == [0, 1]
    assert list(shop.sample_frame(9, 0, columns=["order_id", "total"])) == ["order_id", "total"]


def test_with_a_condition_rows_are_drawn_apart_and_the_answer_says_so(shop):
    with pytest.warns(densiflow.DensiflowWarning, match="drawn one by one"):
        assert shop.sample_frame(20, 0, given={"segment": "trade"})["order_id"].is_unique


def test_time_runs_forward_and_a_counter_counts(clinic):
    copy = clinic.sample_frame(3000, 0).astype({"seen": "M8[s]"})
    patients = copy.groupby("patient_id")
    assert (copy["visit"] == patients.cumcount() + 1).all()
    gaps = patients["seen"].diff().dropna().dt.days
    assert gaps.min() > 0
    assert (gaps.mean(), gaps.std()) == pytest.approx((21, 20**0.5), rel=0.12)
    assert patients["pressure"].var().mean() ** 0.5 == pytest.approx(3, rel=0.2)
    assert patients["pressure"].mean().std() == pytest.approx(10, rel=0.15)


def test_what_changes_slowly_still_goes_with_the_constants():
    rng = np.random.default_rng(0)
    height, build = rng.normal(size=(2, 200, 1))
    weight = height + build + rng.normal(0, 0.05, (200, 6)).cumsum(axis=1)
    rows = {"person_id": np.arange(200).repeat(6), "height": height.repeat(6)}
    copy = typed(rows | {"weight": weight.ravel()}, groups="auto").sample_frame(6000, 0)
    assert copy["weight"].corr(copy["height"]) == pytest.approx(0.5**0.5, abs=0.1)


def test_nobodys_own_value_is_kept_as_a_common_one(clinic):
    heights = clinic.sample_frame(5000, 0).groupby("patient_id")["height"].first()
    assert heights.isin(PATIENTS["height"]).mean() < 0.03  # by chance, under 1%
    assert not [rule for rule in clinic.rules if rule["kind"] == "determines"]
    assert clinic.report()["group_nearness"]["samples_nearer"] < 0.65


def test_the_rows_are_worth_about_as_many_as_the_groups(clinic):
    assert 0.7 * 250 < clinic.effective_rows < 1.2 * 250
    p_values = [clinic.drift(visits(100, seed)).p_value for seed in range(1, 41)]
    assert np.mean(np.array(p_values) < 0.05) <= 0.1
    later = visits(100, 1)
    assert clinic.drift(later.assign(pressure=later["pressure"] + 12)).drifted


def test_the_held_out_score_is_that_of_unseen_groups(clinic):
    own, unseen = clinic.held_out, clinic.score(visits(250, 2))
    error = np.hypot(own.standard_error, unseen.standard_error)
    assert abs(own.log_likelihood - unseen.log_likelihood) < 2 * error


def test_a_series_keeps_its_clock_its_rhythm_and_its_memory(sensor):
    copy = sensor.sample_frame(1000, 0).astype({"time": "M8[s]"})  # longer than the real one
    assert (copy["time"].diff().dropna() == pd.Timedelta(hours=1)).all()
    noise = copy["warmth"] - 15 - 5 * np.sin(2 * np.pi * copy["time"].dt.hour / 24)
    assert noise.std() == pytest.approx(0.4 / np.sqrt(1 - 0.9**2), rel=0.35)
    assert copy["warmth"].autocorr() == pytest.approx(
        readings(9000, 1)["warmth"].autocorr(), abs=0.02
    )


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2), st.data())
def test_damaged_groups_are_refused_or_still_answer(clinic, sensor, teams, which, data):
    model, rows = [(clinic, PATIENTS[:9]), (sensor, readings(9, 1)), (teams, staff(0)[:9])][which]
    manifest, arrays = opened(model.to_bytes())
    node, key = data.draw(st.sampled_from(list(places(manifest["groups"]))))
    if key == "array":
        array = arrays[node[key]]
        changes = [array[:-1], array[None], -array, array * 0, array + 70]
        arrays[node[key]] = data.draw(st.sampled_from(changes)).copy()
    else:
        node[key] = data.draw(st.sampled_from([None, -1, 10**30, 1.5, "3", 64, [], {}, True]))
    try:
        damaged = densiflow.load(packed(manifest, arrays))
    except densiflow.ModelFileError:
        return
    assert not np.isnan(damaged.log_density(rows)).any()
    assert not np.isnan(damaged.outliers(rows)).any()
    assert len(damaged.sample(9, 0)) == 9


def test_months_stay_months():
    rng, ends = np.random.default_rng(0), pd.date_range("2020-01-31", periods=40, freq="ME")
    rows = {
        "account_id": np.arange(20).repeat(40),
        "month": np.tile(ends.astype(str), 20),
        "balance": rng.normal(size=(20, 40)).cumsum(axis=1).ravel().round(2),
    }
    copy = typed(rows, groups="auto", order="month").sample_frame(400, 0)
    assert list(copy["month"]) == 10 * list(ends.astype(str))


def test_a_few_long_groups_with_blank_times_are_held_out_by_stretches():
    rows = pd.concat([readings(150, k).assign(probe=f"probe {k}") for k in range(3)])
    rows.iloc[::40, 0] = None
    model = typed(rows, groups=["probe"], order="time")
    copy = model.sample_frame(450, 0)
    assert copy["probe"].nunique() <= 5
    assert not copy.dropna().duplicated(["probe", "time"]).any()
    assert np.isfinite(model.outliers(rows, fitted=True)).all()
    assert not model.impute(rows).isna().any(axis=None)


def test_of_a_table_that_is_too_long_whole_groups_are_held(monkeypatch):
    monkeypatch.setattr(long, "_HELD_CELLS", 0)
    monkeypatch.setattr(long, "_LEAST_HELD_ROWS", 2000)
    rows = visits(1000, 0).sample(frac=1, random_state=0)
    model = typed(rows, groups="auto", order="seen")
    assert model.rows == 2000
    assert "some-groups" in [notice.code for notice in model.warnings]
    sizes = model.sample_frame(4000, 0).groupby("patient_id").size()
    assert distance(sizes, stats.randint(2, 9).rvs(10_000, random_state=0)) < 0.12
