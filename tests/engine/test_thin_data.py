"""Uncertainty where the data are thin: a small group, a new label, rare labels, the future."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import densiflow
from tests.laws import codes

pytestmark = pytest.mark.filterwarnings("ignore::densiflow.DataWarning")
START = np.datetime64("2023-01-01")


@pytest.fixture(params=range(2))
def rng(request):
    return np.random.default_rng(request.param)


def fitted(table, **options):
    return densiflow.fit(table, types="auto", seed=0, **options)


def interval(model, column, rows):
    return model.predict(column, rows, quantiles=[0.05, 0.95]).quantiles.T


def coverage(model, column, rows):
    low, high = interval(model, column, rows)
    return np.mean((low <= rows[column]) & (rows[column] <= high))


def test_a_small_noisy_group_and_a_quiet_one_are_each_covered(rng):
    def draw(group, count):
        """Scaled exactly, or the luck of sixty rows would move a coverage by three points."""
        x, noise = rng.normal(size=count), stats.zscore(rng.normal(size=count))
        deviation = {"quiet": 0.3, "usual": 1, "noisy": 4}[group]
        return pd.DataFrame({"group": group, "x": x, "y": 2 * x + deviation * noise})

    rows = pd.concat([draw("quiet", 450), draw("usual", 990), draw("noisy", 60)])
    model = fitted(rows.sample(frac=1, random_state=0))
    for group in ("quiet", "usual", "noisy"):
        assert coverage(model, "y", draw(group, 4000)) == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize("shops", [8, 60])
def test_a_new_label_is_as_uncertain_as_labels_differ(rng, shops):
    def draw(names, effects):
        x, noise = rng.normal(size=(2, len(names)))
        return pd.DataFrame({"shop": names, "x": x, "y": x + effects + 0.5 * noise})

    effects, which = rng.normal(size=shops), rng.integers(shops, size=1500)
    effects = 3 * (effects - effects.mean()) / effects.std(ddof=1)
    model = fitted(draw([f"shop {k}" for k in which], effects[which]))
    new = draw(["new shop"] * 4000, rng.normal(0, 3, 4000))
    assert coverage(model, "y", new) == pytest.approx(0.9, abs=0.06)
    assert "unseen-labels" in codes(model.predict("y", new))


def test_rare_labels_have_their_own_prices(rng):
    log_prices, shares = rng.normal(3, 0.6, 555), rng.dirichlet(np.ones(555))

    def draw(count):
        which = rng.choice(555, count, p=shares)
        prices = np.exp(log_prices[which] + rng.normal(0, 0.1, count)).round(2)
        names = [f"product {k}" for k in which]
        return pd.DataFrame({"product": names, "items": rng.poisson(2, count), "price": prices})

    rows, new = draw(3000), draw(6000)
    groups = np.log(rows["price"]).groupby(rows["product"])
    new = new[new["product"].isin(rows["product"])]
    medians = fitted(rows).predict("price", new, quantiles=[0.5]).quantiles[:, 0]
    errors = (np.log(medians / new["price"])) ** 2
    group_errors = (new["product"].map(groups.mean()) - np.log(new["price"])) ** 2
    for chosen in (new["price"] > 0, new["product"].map(groups.size()) < 4):
        assert np.sqrt(errors[chosen].mean() / group_errors[chosen].mean()) < 1.03


def sales(rng, days, slope=0.05):
    dates, noise = START + days, rng.normal(0, 2, len(days))
    return pd.DataFrame(
        {
            "ordered": dates.astype(str),
            "shipped": (dates + rng.integers(1, 6, len(days))).astype(str),
            "region": rng.choice(["north", "south"], len(days)),
            "amount": (100 + slope * days + noise).round(2),
        }
    )


@pytest.mark.parametrize("slope", [0.05, -0.05, 0])
def test_a_trend_past_the_last_date(rng, slope):
    model = fitted(sales(rng, rng.integers(730, size=1500), slope))
    now, later = (sales(rng, rng.integers(*days, 1000), slope) for days in ((0, 720), (850, 910)))
    assert coverage(model, "amount", later) > 0.88
    widths = [np.diff(interval(model, "amount", rows), axis=0).mean() for rows in (now, later)]
    assert 1.05 < widths[1] / widths[0] < 5
    assert codes(model.predict("amount", now)) == []
    assert set(codes(model.predict("amount", later))) == {"extrapolation"}
    judged = model.outliers(later, explain=False)
    assert np.mean(judged.tail_probability < 0.01) < 0.01
    assert set(codes(judged)) == {"extrapolation"}


def test_a_later_date_excuses_no_mistake(rng):
    model = fitted(sales(rng, rng.integers(730, size=1500)))
    now, later = sales(rng, np.array([100, 100])), sales(rng, np.array([850, 850]))
    now.loc[0, "shipped"], now.loc[1, ["ordered", "shipped"]] = "2025-04-12", "2032-04-12"
    later["amount"] *= [10, 0.1]
    judged = model.outliers(pd.concat([now, later]), explain=True)
    assert judged.tail_probability.max() < 0.005
    assert [judged.reasons[k][0].column for k in (0, 2, 3)] == ["shipped", "amount", "amount"]


@pytest.mark.slow
@pytest.mark.parametrize("is_label", [False, True])
def test_pooled_imputations_have_the_true_standard_error(is_label):
    """With 70% of y blank at random and x unrelated, its mean is as certain as the rest make it.
    Draws from one fixed law would claim 0.70 of that error."""
    rng, ratios = np.random.default_rng(0), []
    for _ in range(12):
        x, y = rng.normal(size=(2, 600))
        y = np.where(rng.random(600) < 0.7, np.nan, y > 0 if is_label else y)
        table = pd.DataFrame({"x": x, "y": y})
        model = fitted(table)
        draws = np.array([model.impute(table, draw=True, seed=k)["y"] for k in range(20)], float)
        within, between = draws.var(axis=1).mean() / 600, draws.mean(axis=1).var(ddof=1)
        ratios.append((within + 1.05 * between) / (np.nanvar(y) / np.isfinite(y).sum()))
    assert np.sqrt(np.mean(ratios)) == pytest.approx(1, abs=0.15)


def test_fitted_rows_are_predicted_as_if_unseen(rng):
    shop = rng.integers(300, size=900)
    prices = rng.normal(size=300)[shop] + rng.normal(size=900)
    table = pd.DataFrame({"shop": [f"shop {k}" for k in shop], "price": prices})
    model = fitted(table, method={"name": "auto", "target": ["price"]})
    seen, unseen = (
        np.abs(model.predict("price", table, fitted=held).quantiles[:, 1] - prices).mean()
        for held in (False, True)
    )
    assert seen < np.sqrt(2 / np.pi) < unseen  # the error of knowing each shop's true mean
    assert model.details["targets"]["price"]["error"] == pytest.approx(unseen)
    with pytest.raises(densiflow.UnsupportedError, match="Only a typed model"):
        densiflow.fit(table[["price"]], "kde").predict("price", table[["price"]], fitted=True)


@pytest.mark.parametrize(
    ("extra", "named"),
    [
        (lambda t: {"tax": (0.2 * t.y + 0.001 * t.x).round(2)}, [("tax",)]),
        (lambda t: {"cube": t.y**3}, [("cube",)]),
        (lambda t: {"rest": t.y - t.z}, [("z", "rest")]),
        (lambda t: {"hint": t.y + t.z}, [("z", "hint")]),
        (lambda t: {"hint": t.y + np.sin(999 * t.z)}, []),
    ],
    ids=["rounded", "bent", "difference", "sum", "merely useful"],
)
def test_what_gives_a_target_away_is_named(extra, named):
    table = pd.DataFrame(np.random.default_rng(0).normal(0, 2, (400, 3)), columns=["x", "y", "z"])
    model = fitted(table.assign(**extra(table)), method={"name": "auto", "target": ["y"]})
    assert [notice.columns for notice in model.warnings if notice.code == "giveaway"] == named
