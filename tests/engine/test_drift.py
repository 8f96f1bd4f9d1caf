"""Drift is seen, its cause is named, and nothing else raises an alarm."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import densiflow
from densiflow._drift.two_samples import excess, other_shares, shift
from densiflow._model import drifting
from densiflow._model.model import parts_of
from tests.harness import ROOT
from tests.laws import ledger, ring, typed

pytestmark = pytest.mark.filterwarnings("ignore::densiflow.DataWarning")
ROWS = 600


def parcels(count, seed, first_day="2024-01-01"):
    rng = np.random.default_rng(seed)
    items, kind = 1 + rng.poisson(4, count), rng.integers(3, size=count)
    weight = items * (1 + kind) * rng.lognormal(0, 0.06, count)
    sent = pd.Timestamp(first_day) + pd.to_timedelta(rng.integers(180, size=count), "D")
    columns = {
        "sent": sent,
        "arrived": sent + pd.to_timedelta(rng.poisson(3, count), "D"),
        "kind": np.array(["books", "tools", "paint"])[kind],
        "items": items,
        "weight": weight.round(2),
        "fee": (3 + weight / 2 + rng.normal(0, 0.3, count)).round(2),
        "warmth": rng.normal(15, 4, count).round(1),
    }
    return pd.DataFrame(columns)


@pytest.fixture(scope="module")
def model():
    return typed(parcels(1500, 0))


@pytest.fixture(scope="module")
def ledger_model():
    return typed(ledger(ROWS, 0))


@pytest.fixture
def later():
    return parcels(ROWS, 1, "2024-07-01")


def causes(drift):
    assert drift.drifted, drift
    return [(column.column, column.kind) for column in drift.columns]


def some(share):
    return np.random.default_rng(2).random(ROWS) < share


def test_the_tests_agree_with_scipy():
    before, after = np.array([300.0, 500, 400, 200]), np.array([50.0, 110, 100, 70])
    ranks = (np.repeat(np.arange(4), own.astype(int)) for own in (before, after))
    last = np.arange(4) == 3
    table = [[after[3], after[:3].sum()], [before[3], before[:3].sum()]]
    for found, expected in [
        (shift(before, after), stats.mannwhitneyu(*ranks)),
        (other_shares(before, after), stats.chi2_contingency([before, after])),
        (excess(before, after, last[None]), stats.fisher_exact(table, alternative="greater")),
    ]:
        assert found.nats == pytest.approx(-np.log(expected.pvalue), rel=0.05)


def test_no_change_and_the_passing_of_time_raise_no_alarm(model):
    batches = (parcels(rows, seed, "2024-09-01") for seed, rows in enumerate([50, 500] * 20, 1))
    p_values = np.array([model.drift(batch).p_value for batch in batches])
    assert np.count_nonzero(p_values < 0.05) <= 5  # which a uniform law passes in 98.6% of trials
    assert not model.drift(parcels(60_000, 99)).drifted


def test_a_fits_own_misfit_is_no_drift():
    """One normal law is far from a ring, so its samples are unlike the fitted rows."""
    rough = densiflow.fit(ring(3000, 0)[0], {"name": "mixture", "components": 1})
    drift = rough.drift(rough.sample(50_000, 1))
    assert not drift.drifted
    assert "the model's own samples" in drift.verdict
    assert not rough.drift(ring(3000, 1)[0]).drifted
    assert rough.drift(rough.sample(3000, 1) + np.array([0.3, 0])).drifted


def test_a_typed_models_samples_are_no_drift(model):
    drift = model.drift(model.sample_frame(50_000, 1))
    assert not drift.drifted, drift.verdict


def catalogue_sales(count, seed):
    """Most products are rare. Each has one maker, and `in_cents` is a formula."""
    rng = np.random.default_rng(seed)
    product = rng.zipf(1.2, count) % 700
    euros, cents = rng.integers(24, size=count), rng.integers(100, size=count)
    columns = {
        "product": [f"p{k}" for k in product],
        "maker": [f"m{k * 7 % 150}" for k in product],
        "euros": euros,
        "cents": cents,
        "in_cents": 100 * euros + cents,
    }
    return pd.DataFrame(columns)


@pytest.mark.parametrize("seed", range(2))
def test_rare_labels_lookups_and_formulas_raise_no_alarm(seed):
    model = typed(catalogue_sales(800, seed))
    assert {"determines", "linear"} <= {rule["kind"] for rule in model.rules}
    assert model.drift(catalogue_sales(5000, 10 + seed)).p_value > 0.01


def test_another_unit_is_told_with_its_factor_and_not_its_echoes(model, later):
    later.loc[(rows := some(0.05)), "weight"] *= 2.2
    drift = model.drift(later.round({"weight": 2}))
    assert [name for name, _ in causes(drift)] == ["weight"]
    assert drift.size == pytest.approx(rows.mean(), rel=0.25)
    factor = drift.columns[0].text.split(" of values are about ")[1].split(" times what")[0]
    assert float(factor) == pytest.approx(2.2, abs=0.15)


def test_a_bad_join(model, later):
    later.loc[some(0.3), "fee"] = later.fee[some(0.3)].to_numpy()[::-1]
    assert causes(model.drift(later)) == [("fee", "relation")]


def test_columns_that_follow_a_true_shift_are_not_blamed(model):
    rows = parcels(3 * ROWS, 1)
    rows = rows[(rows.kind == "paint") | (rows.index % 3 == 0)]
    assert causes(model.drift(rows)) == [("kind", "values")]


def test_a_column_that_goes_wholly_blank(model, later):
    drift = model.drift(later.assign(weight=np.nan))
    assert (causes(drift), drift.size) == ([("weight", "blanks")], pytest.approx(1, abs=0.01))


def test_blanks_do_not_hide_a_shift(model, later):
    later["warmth"] = (later.warmth + 6).round(1).mask(some(0.4))
    drift = model.drift(later)
    assert set(causes(drift)) == {("warmth", "values"), ("warmth", "blanks")}
    histogram = drift.columns[0].histogram
    assert (histogram.bins[-1], histogram.batch[-1]) == ("blank", pytest.approx(some(0.4).mean()))
    assert [sum(histogram.reference), sum(histogram.batch)] == pytest.approx([1, 1], abs=0.002)


@pytest.mark.parametrize(("sign", "side"), [(1, "over"), (-1, "under")])
def test_values_beyond_the_reference_are_not_told_by_the_median(model, later, sign, side):
    shifted = later.assign(warmth=(later.warmth + 2 * sign).round(1))
    assert "the median is about" in model.drift(shifted).verdict
    rows = some(0.25)
    later.loc[rows, "warmth"] = sign * np.geomspace(40, 4000, rows.sum()).round(1)
    assert f"{rows.mean():.0%} of values are {side} " in model.drift(later).verdict


def test_labels_precision_and_gaps_each_have_their_words(model, later):
    later.loc[some(0.04), "kind"] = "toys"
    later["warmth"] = later.warmth.round()
    later["arrived"] += pd.Timedelta(days=2)
    texts = {column.column: column.text for column in model.drift(later).columns}
    assert texts.keys() == {"kind", "warmth", "arrived"}
    assert "labels that were not seen" in texts["kind"]
    assert "days after sent" in texts["arrived"]
    assert any("multiples of 1," in column.text for column in model.drift(later).columns)


@pytest.mark.parametrize("column", ["net", "tax", "gross"])
def test_a_broken_rule_is_blamed_on_a_column_that_no_other_formula_clears(ledger_model, column):
    later = ledger(ROWS, 1)
    later.loc[some(0.05), column] += 0.5
    drift = ledger_model.drift(later.round({column: 2}))
    assert causes(drift) == [(column, "rule")]
    assert column in drift.verdict.partition(" of rows break the rule ")[2]


def test_too_few_rows_and_other_columns_get_a_clear_answer(model, later):
    few = model.drift(later[:5].assign(weight=1e6))
    assert (few.drifted, few.warnings[0].code) == (False, "few-rows")
    assert not model.drift([]).drifted
    other = later.drop(columns="items").assign(colour="red").astype({"sent": str, "arrived": str})
    for rows in (other, other.to_dict("records")):
        drift = model.drift(rows)
        assert not drift.drifted
        assert [notice.columns for notice in drift.warnings] == [("items",), ("colour",)]
    with pytest.raises(densiflow.QueryError, match="none of the model's columns"):
        model.drift(other[["colour"]])


def test_windows_by_month_and_by_label(model):
    rows = parcels(2400, 1, "2025-01-01").assign(depot=["north", "south"] * 1200)
    rows.loc[(rows.sent.dt.month == 3) & (rows.depot == "south"), "fee"] += 5
    months = model.drift(rows, by="sent", every="month").windows
    assert [(w.start[:10], w.end[:10]) for w in months if w.drifted] == [
        ("2025-03-01", "2025-04-01")
    ]
    assert [w.rows for w in months] == list(rows.groupby(rows.sent.dt.month).size())
    assert [w.label for w in model.drift(rows, by="depot").windows if w.drifted] == ["south"]
    weeks = model.drift(rows, by="sent", every="week").windows
    assert {pd.Timestamp(window.start).day_name() for window in weeks} == {"Monday"}
    with pytest.raises(densiflow.QueryError, match="give `every`"):
        model.drift(rows, by="sent")


def test_counts_add_up(model, later):
    parts, split = parts_of(model), drifting.Split()
    halves = [drifting.tally(parts, later[k : k + 300], split, None, k) for k in (0, 300)]
    halves = [drifting.Tally.from_plain(half.plain()) for half in halves]
    assert drifting.judged(parts, halves, split, drifting.Alarm()) == model.drift(later)


def test_an_untyped_model_sees_a_change_that_no_column_shows():
    model = densiflow.load(densiflow.fit(ring(2000, 0)[0], "kde").to_bytes())
    later = ring(ROWS, 1)[0]
    assert not model.drift(later).drifted
    later[:200, 0] = later[:200, 0][::-1].copy()
    assert [kind for _, kind in causes(model.drift(later))] == ["relation"]


def test_blanks_that_the_fit_dropped_are_still_usual():
    def rows(seed):
        values = ring(1000, seed)[0]
        values[::10, 0] = np.nan
        return values

    assert not densiflow.fit(rows(0), "mixture").drift(rows(1)).drifted


def test_a_model_that_was_stored_without_a_reference_says_so():
    model = densiflow.load(ROOT / "tests" / "data" / "format-1" / "every-part.safetensors")
    with pytest.raises(densiflow.UnsupportedError, match="Fit it again"):
        model.drift(model.sample(30, 0))
