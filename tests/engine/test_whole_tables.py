"""Kinds of table that people have, and what samples of each must look like."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import densiflow
from densiflow._autoregressive import trainer
from tests.laws import codes, typed

N, FAST = 2000, {"name": "auto", "effort": "fast"}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def briefly(monkeypatch):
    """For what must hold however little the networks are trained."""
    monkeypatch.setattr(trainer, "_SECONDS", 10.0)


def copied(table, count=20_000, **options):
    model = typed(table, **options)
    return model, model.sample_frame(count, 0)


def texts(model):
    return [rule["text"] for rule in model.rules]


@pytest.mark.parametrize("types", [None, "auto"])
def test_blanks_that_depend_on_another_column(rng, types):
    age = rng.normal(45, 15, N)
    income = np.where((age > 60) & (rng.random(N) < 0.97), np.nan, 20 + age + rng.normal(0, 9, N))
    model = densiflow.fit({"income": income, "age": age}, FAST, types=types)
    assert model.probability({"age": [60, None]}).values[0] == pytest.approx(
        np.mean(age > 60), abs=0.02
    )
    whole, drawn = model.sample_frame(5000, 0, blanks=False), model.sample_frame(5000, 0)
    assert whole.notna().all(axis=None)
    assert np.mean(whole["age"] > 60) == pytest.approx(np.mean(age > 60), abs=0.025)
    if types:
        assert drawn.query("age > 63")["income"].isna().mean() > 0.85
        assert drawn.query("age < 57")["income"].isna().mean() < 0.03


@pytest.mark.parametrize("classes", [["first", "second", "third"], [1, 2, 3]], ids=str)
def test_a_mostly_blank_column_does_not_bias_the_one_that_it_determines(rng, classes):
    rank = rng.choice(3, N, p=[0.25, 0.2, 0.55])
    deck = np.array([["A", "B"], ["C", "D"], ["E", "F"]])[rank, rng.integers(2, size=N)]
    is_known = rng.random(N) < np.where(rank == 0, 0.8, 0.05)
    table = {
        "deck": np.where(is_known, deck, None),
        "class": np.array(classes)[rank],
        "coin": rng.choice(["heads", "tails"], N),
    }
    model = typed(table)
    assert "deck determines class" in texts(model)
    for options in ({}, {"blanks": False}, {"given": {"coin": ["heads"]}}):
        drawn = model.sample_frame(5000, 0, **options)
        assert np.mean(drawn["class"] == classes[0]) == pytest.approx(np.mean(rank == 0), abs=0.04)
        assert set(drawn.query("deck in ('A', 'B')")["class"]) == {classes[0]}


def test_a_fifth_of_the_cells_blank(rng):
    rows = rng.normal(size=(1000, 1)) + rng.normal(size=(1000, 20))
    model = densiflow.fit(np.where(rng.random(rows.shape) < 0.2, np.nan, rows), FAST)
    assert model.rows == 1000
    assert np.corrcoef(model.sample(5000, 0).T)[np.triu_indices(20, 1)].mean() == pytest.approx(
        0.5, abs=0.04
    )


def test_counts_zeros_caps_and_codes(rng):
    table = {
        "visits": rng.poisson(1.25, N),
        "toll": np.where(rng.random(N) < 0.91, 0, rng.gamma(9, 0.7, N).round(2)),
        "value": np.minimum(100 * rng.integers(200, 6000, N), 500_001),
        "area": rng.choice([1, 2, 7], N),
        "dose": rng.choice([0.25, 1.5], N),
        "member": rng.random(N) < 0.3,
        "kind": np.r_[["rare"] * 8, rng.choice(["a", "b"], N - 8)],
    }
    model, drawn = copied(table)
    assert model.cdf("visits", [0]).values[0] == pytest.approx(
        np.mean(table["visits"] == 0), abs=0.005
    )
    assert (drawn["visits"].dtype, drawn["visits"].min(), drawn["toll"].min()) == (np.int64, 0, 0)
    assert (drawn["toll"] == drawn["toll"].round(2)).all()
    assert model.types["toll"]["point_masses"] == [0]
    for name, value in (("toll", 0), ("value", 500_001), ("member", True)):
        assert np.mean(drawn[name] == value) == pytest.approx(
            np.mean(table[name] == value), abs=0.015
        )
    assert set(drawn["value"] % 100) == {0, 1}
    assert all(set(drawn[name]) == set(table[name]) for name in ("area", "dose", "member"))
    assert 0.002 < np.mean(drawn["kind"] == "rare") < 0.007
    assert not model.rules


@pytest.mark.usefixtures("briefly")
def test_sums_and_orderings_are_kept(rng):
    shares, start = rng.dirichlet([2, 1, 0.5], N), rng.uniform(0, 100, N)
    net, tax = rng.gamma(3, 20, N).round(2), rng.gamma(2, 2, N).round(2)
    table = pd.DataFrame(shares, columns=["a", "b", "c"]).assign(
        total=(net + tax).round(2),
        net=net,
        tax=tax,
        start=start,
        end=start + rng.exponential(2, N),
        double=2 * start,
        unit="kg",
    )
    model, drawn = copied(table.mask(rng.random(table.shape) < 0.02))
    wanted = {
        "c = 1 - a - b",
        "total = net + tax",
        "double = 2 * start",
        "start <= end",
        "unit is always kg",
    }
    assert wanted <= set(texts(model))
    holes = table[:300].mask(rng.random((300, table.shape[1])) < 0.4)
    for rows in (drawn.dropna(), model.impute(holes), model.impute(holes, draw=True, seed=0)):
        assert_allclose(rows.eval("a + b + c"), 1, atol=1e-9)
        assert_allclose(rows.eval("net + tax"), rows["total"], atol=1e-9)
        assert_allclose(rows["double"], 2 * rows["start"])
        assert (rows["start"] <= rows["end"]).all()
        assert rows[["a", "b", "c", "net", "tax"]].min(axis=None) > -1e-9
    wrong = pd.concat(
        [table[:1].assign(**change) for change in ({"total": 1.0}, {"end": -1.0}, {"unit": "lb"})]
    )
    assert (model.outliers(wrong) < 1e-6).all()
    assert np.isfinite(model.log_density(wrong)).all()
    assert model.predict("total", table[:5]).quantiles.tolist() == [
        [v] * 3 for v in table["total"][:5]
    ]


def test_a_range_of_a_total_keeps_its_parts_point_masses(rng):
    price, discount = (
        rng.gamma(4, 10, N).round(2),
        (rng.gamma(2, 2, N) * (rng.random(N) < 0.25)).round(2),
    )
    model = typed({"price": price, "discount": discount, "total": (price - discount).round(2)})
    drawn = model.sample_frame(3000, 0, given={"total": [40, None]})
    assert drawn["total"].min() >= 40
    assert np.mean(drawn["discount"] == 0) == pytest.approx(
        np.mean(discount[price - discount >= 40] == 0), abs=0.05
    )


def test_a_stray_value_does_not_make_itself_likely(rng):
    weight = np.r_[rng.gamma(3, 1, 600).round(2), 64.2]
    model = typed({"weight": weight, "other": rng.normal(size=601)})
    assert model.log_density([64.2], columns=["weight"])[0] < -9


def test_labels_that_fix_or_exclude_others(rng):
    product, role = rng.integers(300, size=N), rng.choice(["husband", "wife", "child"], N)
    sex = np.where(
        role == "child", rng.choice(["m", "f"], N), np.where(role == "husband", "m", "f")
    )
    table = pd.DataFrame(
        {
            "aisle": [f"a{p % 7}" for p in product],
            "price": 1.5 + product * 37 % 101,
            "product": [f"p{p}" for p in product],
            "role": role,
            "sex": sex,
        }
    )
    model, drawn = copied(table)
    assert {"product determines aisle", "product determines price"} <= set(texts(model))
    for pair in (["product", "aisle"], ["product", "price"], ["role", "sex"]):
        assert set(map(tuple, drawn[pair].to_numpy())) <= set(map(tuple, table[pair].to_numpy()))
    assert set(model.sample(200, 0, given={"aisle": "a3"}, columns=["product"])[:, 0]) <= set(
        table.query("aisle == 'a3'")["product"]
    )


@pytest.mark.parametrize("count", [12, 40, 300])
def test_chance_supplies_no_rules(rng, count):
    base = rng.normal(size=count)
    table = {f"n{k}": rng.normal(3 * k, 1, count).round(1) for k in range(4)}
    table |= {f"k{k}": rng.choice(list("abcd"), count, p=[0.6, 0.3, 0.07, 0.03]) for k in range(4)}
    model = typed(table | {"low": 9 * base, "high": 9 * base + rng.normal(3, 1, count)})
    assert [rule for rule in model.rules if rule["kind"] != "constant"] == []


def test_times_keep_their_rhythm_and_their_order(rng):
    days = pd.bdate_range("2024-01-01", "2024-12-31")
    placed = rng.choice(days, N) + pd.to_timedelta(rng.integers(9 * 60, 17 * 60, N), "min")
    sent = placed + pd.to_timedelta(rng.integers(1, 300, N), "min")
    spelled = {"placed": pd.Series(placed).dt.strftime("%Y-%m-%d %H:%M"), "sent": pd.Series(sent)}
    model, drawn = copied(pd.DataFrame(spelled), 5000)
    assert drawn["placed"].str.fullmatch(r"\d{4}-\d\d-\d\d \d\d:\d\d").all()
    times, ends = pd.to_datetime(drawn["placed"]), pd.to_datetime(drawn["sent"])
    assert np.mean((times.dt.day_of_week < 5) & times.dt.hour.between(9, 16)) > 0.97
    assert (ends >= times).all()
    assert (ends - times).median() / pd.Timedelta(minutes=150) == pytest.approx(1, abs=0.2)
    assert model.cdf("placed", ["2024-07-01"]).values[0] == pytest.approx(0.5, abs=0.04)


def test_an_angle_is_continuous_across_north(rng):
    model, drawn = copied(
        {"wind": np.degrees(rng.vonmises(0, 4, N)) % 360},
        types={"wind": {"type": "angle", "period": 360}},
    )
    assert drawn["wind"].between(0, 360, inclusive="left").all()
    assert np.ptp(model.log_density([359.9, 0, 360, 0.1, 720.1])) < 0.05
    assert np.exp(model.log_density(np.arange(0.05, 360, 0.1))).sum() * 0.1 == pytest.approx(
        1, abs=0.01
    )
    assert model.probability({"wind": [330, 30]}).values[0] == pytest.approx(0.68, abs=0.04)
    assert model.probability({"wind": [30, 330]}).values[0] == pytest.approx(0.32, abs=0.04)


@pytest.mark.usefixtures("briefly")
def test_thousands_of_labels(rng):
    label = rng.zipf(1.2, 12_000) % 3000
    model, drawn = copied(
        {"item": [f"i{k}" for k in label], "size": label % 2 + rng.normal(0, 0.1, len(label))}
    )
    assert model.types["item"]["label_count"] > 1500
    assert np.mean(drawn["item"] == "i1") == pytest.approx(np.mean(label == 1), abs=0.02)
    assert drawn.query("item == 'i1'")["size"].mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("types", [None, "auto"])
def test_more_columns_than_rows(rng, types):
    loadings = rng.normal(size=(2, 70))
    rows = rng.normal(size=(40, 2)) @ loadings + 0.5 * rng.normal(size=(40, 70))
    model = densiflow.fit(rows, FAST, types=types)
    assert "few-rows" in codes(model)
    assert np.abs(np.corrcoef(model.sample(4000, 0).T) - np.corrcoef(rows.T)).mean() < 0.1


def test_no_absurd_samples_and_no_false_point_masses(rng):
    table = {"mass": 25 * np.round(rng.normal(4200, 800, 137) / 25)}
    table |= {f"m{k}": rng.normal(50, 2 + k, 137).round(k % 2) for k in range(6)}
    model, drawn = copied(table, 50_000)
    for name, column in table.items():
        assert np.abs(drawn[name] - column.mean()).max() < 5 * column.std()
        assert model.types[name]["point_masses"] == []
    assert all(
        "point-mass"
        not in codes(
            densiflow.fit(np.random.default_rng(seed).normal(50, 9, (137, 19)).round(1), "kde")
        )
        for seed in range(8)
    )
