"""Outliers, predictions and fills, from typed and untyped models."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import densiflow
from tests.laws import typed

FAST = {"name": "auto", "effort": "fast"}
COVARIANCE = np.array([[1, 0.9, 0.7], [0.9, 1, 0.8], [0.7, 0.8, 1]])
NAMES = ["a", "b", "c"]


def draw(count, seed):
    rows = np.random.default_rng(seed).multivariate_normal([10, 10, 10], COVARIANCE, count)
    return pd.DataFrame(rows, columns=NAMES)


def law_of_a(frame, known):
    at = [NAMES.index(name) for name in known]
    slopes = np.linalg.solve(COVARIANCE[np.ix_(at, at)], COVARIANCE[at, 0])
    return stats.norm(
        10 + (frame[known].to_numpy() - 10) @ slopes, np.sqrt(1 - slopes @ COVARIANCE[at, 0])
    )


KINDS = {
    "typed": {"types": "auto"},
    "untyped": {"method": FAST},
    "target": {"method": FAST | {"target": ["a"]}},
    "mixture": {"method": "mixture"},
}


@pytest.fixture(scope="module", params=KINDS)
def model(request):
    return densiflow.load(densiflow.fit(draw(3000, 0), **KINDS[request.param]).to_bytes())


@pytest.mark.parametrize("known", [["b", "c"], ["c"]])
def test_predictions_match_the_closed_form(model, known):
    rows = draw(200, 1).assign(**{name: np.nan for name in ("b", "c") if name not in known})
    law, found = law_of_a(rows, known), model.predict("a", rows)
    assert np.abs(found.mean - law.mean()).mean() < 0.05
    assert np.abs(found.quantiles - law.ppf([[0.05], [0.5], [0.95]]).T).mean() < 0.06
    assert np.abs(found.log_density - law.logpdf(rows["a"])).mean() < 0.12
    without = model.predict("a", rows[["b", "c"]], quantiles=[0.5])
    assert without.log_density is None
    assert_allclose(without.quantiles[:, 0], found.quantiles[:, 1])


def test_fills_are_medians_or_joint_draws(model):
    rows = draw(1500, 1).assign(a=np.nan, b=np.nan, note="x").set_axis(range(5, 1505))
    best, drawn = model.impute(rows[:100]), model.impute(rows, draw=True, seed=0)
    assert np.abs(best["a"] - law_of_a(rows[:100], ["c"]).mean()).mean() < 0.06
    assert drawn[["c", "note"]].equals(rows[["c", "note"]])
    assert_allclose(drawn[NAMES].cov(), COVARIANCE, atol=0.12)
    assert drawn.equals(model.impute(rows, draw=True, seed=0))


@pytest.mark.parametrize("blank_share", [0, 0.3])
def test_tail_probabilities_are_calibrated(model, blank_share):
    rows = draw(5000, 2)
    rows = rows.mask(np.random.default_rng(0).random(rows.shape) < blank_share).dropna(how="all")
    found = model.outliers(rows, explain=False)
    assert np.isfinite(found.score).all()
    assert 0.004 < np.mean(found.tail_probability < 0.01) < 0.018
    assert 0.07 < np.mean(found.tail_probability < 0.1) < 0.13
    assert stats.spearmanr(found.score, found.tail_probability)[0] < -0.999


def test_the_reason_names_the_cell_whose_repair_explains_most(model):
    rows = draw(60, 3)
    wrong = np.arange(60) % 3
    spoiled = rows + 4 * np.eye(3)[wrong]
    reasons = [row[0] for row in model.outliers(spoiled, explain=True).reasons]
    assert (
        np.mean([reason.column == NAMES[j] for reason, j in zip(reasons, wrong, strict=True)]) > 0.9
    )
    assert (
        np.mean([r.expected[0] < rows[r.column][i] < r.expected[1] for i, r in enumerate(reasons)])
        > 0.75
    )
    assert reasons[0].value == spoiled[reasons[0].column][0]


@pytest.mark.parametrize("options", [{"types": "auto"}, {}, {"method": "kde"}], ids=str)
def test_a_typo_in_the_fitted_table_comes_first(options):
    rows = draw(400, 4)
    rows.loc[123] = [9.5, 12.5, 9.5]
    found = densiflow.fit(rows, **{"method": FAST} | options).outliers(
        rows, explain=True, fitted=True
    )
    assert (found.score.argmax(), found.reasons[123][0].column) == (123, "b")


def test_odd_rows_of_a_mixed_table():
    rng = np.random.default_rng(0)
    shop, day = rng.choice(["kiosk", "mall"], 1500), rng.choice(["Mon", "Sat"], 1500)
    sales = (
        np.where(shop == "mall", 900, 100)
        * np.where(day == "Sat", 2, 1)
        * rng.lognormal(0, 0.08, 1500)
    )
    table = pd.DataFrame(
        {"shop": shop, "day": day, "sales": sales, "heat": rng.normal(size=1500), "site": "A"}
    )
    table.loc[:11, ["shop", "day", "sales", "heat"]] = [
        ["mall", "Sat", 4000 + k, 9 + k / 100] for k in range(12)
    ]
    model = typed(table)
    assert set(np.argsort(model.outliers(table, fitted=True))[:20]) >= set(range(12))
    rows = [
        ["mall", "Mon", 900, 0, "A"],
        ["mall", "Mon", 200, 0, "A"],
        ["mall", "Mon", 900, 0, "B"],
        ["van", "Mon", 900, 0, "A"],
        ["mall", "Sat", 4005, 9.05, "A"],
    ]
    found = model.outliers(rows, explain=True)
    assert found.tail_probability[0] > 0.2
    assert (found.tail_probability[1:] < 0.02).all()
    assert np.isfinite(found.score).all()
    assert [(r[0].column, r[0].expected) for r in found.reasons[2:4]] == [
        ("site", ["A"]),
        ("shop", ["mall"]),
    ]
    assert model.predict(
        "day", [{"shop": "kiosk", "sales": 200, "heat": 0, "site": "A"}]
    ).labels == ["Sat"]


def test_an_untyped_model_uses_and_fills_its_classes():
    rows = draw(600, 0).assign(kind=["low", "high"] * 300)
    rows.loc[rows["kind"] == "high", "a"] += 20
    model = densiflow.fit(rows, "mixture", by="kind")
    points = [
        {"a": None, "b": 10, "c": None, "kind": "high"},
        {"a": 10, "b": None, "c": 10, "kind": None},
    ]
    filled = model.impute(points)
    assert (round(filled["a"][0]), filled["kind"]) == (30, ["high", "low"])
    assert round(model.predict("a", points).mean[0]) == 30
    assert_array_equal(
        model.sample(3, 0, given={"kind": ["low"]}), model.sample(3, 0, given={"kind": "low"})
    )


def test_a_range_as_a_condition(model):
    many = draw(400_000, 5).query("c > 11")
    given = {"c": [11, None]}
    assert_allclose(
        model.quantile("a", [0.1, 0.9], given=given).values,
        many["a"].quantile([0.1, 0.9]),
        atol=0.12,
    )
    # Over a stretch, since at any one point 3,000 rows are themselves a tenth off their law.
    densities = np.exp(model.log_density(np.arange(10.55, 11.5, 0.1), given=given, columns=["a"]))
    assert densities.mean() == pytest.approx(many["a"].between(10.5, 11.5).mean(), rel=0.08)
    assert model.sample_frame(500, 0, given=given)["c"].min() >= 11
    with pytest.raises(densiflow.QueryError, match="Widen"):
        model.sample(5, given={"c": [60, None]})
