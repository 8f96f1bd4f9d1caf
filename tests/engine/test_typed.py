"""A typed model is a probability law, and every question is about that one law."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
import safetensors.numpy
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import densiflow
from tests.engine.test_file import packed, places
from tests.laws import typed

SHOPS, COUNTS = ["north", "south", "web"], np.arange(20)


def draw(count, seed):
    """A label; a count whose mean depends on it; and a fee that is 0 or gamma."""
    rng = np.random.default_rng(seed)
    shop = rng.choice(3, count, p=[0.5, 0.3, 0.2])
    items = rng.poisson(1 + 2 * shop)
    fee = np.where(rng.random(count) < 0.3 + 0.2 * shop, 0, rng.gamma(4 + items))
    return pd.DataFrame({"shop": np.array(SHOPS)[shop], "items": items, "fee": fee})


def truth(frame):
    shop = frame["shop"].map(SHOPS.index).to_numpy()
    free, items, fee = 0.3 + 0.2 * shop, frame["items"], frame["fee"]
    fees = np.where(fee == 0, free, (1 - free) * stats.gamma(4 + items).pdf(fee))
    return np.log(np.array([0.5, 0.3, 0.2])[shop] * stats.poisson(1 + 2 * shop).pmf(items) * fees)


@pytest.fixture(scope="module")
def model():
    return densiflow.fit(draw(4000, 0).assign(key=[f"k{i}" for i in range(4000)]), types="auto")


@pytest.fixture(scope="module")
def cells(model):
    """Every combination of values, with its probability by brute force."""
    fees = np.r_[0, np.arange(0.01, 40, 0.02)]
    frame = pd.DataFrame(itertools.product(SHOPS, COUNTS, fees), columns=["shop", "items", "fee"])
    return frame.assign(p=np.exp(model.log_density(frame)) * np.where(frame["fee"] == 0, 1, 0.02))


def test_it_adds_up_to_one(cells):
    assert cells["p"].sum() == pytest.approx(1, abs=2e-3)


def test_samples_come_as_often_as_eval_says(model, cells):
    def binned(frame):
        return [
            frame["shop"],
            np.minimum(frame["items"], 7),
            np.minimum(np.ceil(frame["fee"] / 3), 5),
        ]

    samples = model.sample_frame(40_000, 0)
    expected = cells.groupby(binned(cells))["p"].sum() * len(samples)
    found = samples.groupby(binned(samples)).size().reindex(expected.index, fill_value=0)
    assert (np.abs(found - expected) < 4.5 * np.sqrt(expected + 1)).all()


def test_it_is_near_the_truth_and_its_held_out_score_is_honest(model):
    later = draw(20_000, 1)
    assert np.mean(truth(later) - model.log_density(later)) < 0.04
    gap = model.score(later).log_likelihood - model.held_out.log_likelihood
    assert abs(gap) < 3 * model.held_out.standard_error


@pytest.mark.parametrize(
    ("given", "query"),
    [
        ({}, "p >= 0"),
        ({"shop": "web"}, "shop == 'web'"),
        ({"shop": ["south", "web"]}, "shop != 'north'"),
        ({"fee": [8, None]}, "fee >= 8"),
        ({"fee": 0, "shop": ["north"]}, "fee == 0 and shop == 'north'"),
    ],
    ids=str,
)
def test_conditions_agree_with_brute_force(model, cells, given, query):
    own = cells.query(query).groupby("items")["p"].sum()
    chances = (own / own.sum()).to_numpy()
    assert_allclose(model.cdf("items", COUNTS, given=given).values, chances.cumsum(), atol=0.04)
    assert_allclose(
        np.exp(model.log_density(COUNTS, given=given, columns=["items"])), chances, atol=0.04
    )
    assert model.probability({"items": [2, 4]}, given=given).values[0] == pytest.approx(
        chances[2:5].sum(), abs=0.04
    )
    assert (
        abs(model.quantile("items", 0.5, given=given).values[0] - (chances.cumsum() < 0.5).sum())
        <= 1
    )
    drawn = model.sample(4000, 0, given=given, columns=["items"])
    assert drawn.mean() == pytest.approx(chances @ COUNTS, rel=0.08)


def test_a_box_with_labels_and_a_grid(model, cells):
    inside = cells.query("shop != 'web' and items <= 2 and 0 < fee < 5")["p"].sum()
    box = {"shop": ["north", "south"], "items": [None, 2], "fee": [1e-9, 5]}
    assert model.probability(box).values[0] == pytest.approx(inside, abs=0.015)
    grid = model.grid(["items"], 100, ranges={"items": [0, 19]})
    assert_array_equal(grid.axes[0], COUNTS)
    assert grid.density.values.sum() == pytest.approx(1, abs=1e-3)


def test_an_unknown_value_is_integrated_out(model, cells):
    points = [{"shop": "web", "items": None, "fee": 0}, {"shop": None, "items": 2, "fee": None}]
    expected = [cells.query(q)["p"].sum() for q in ("shop == 'web' and fee == 0", "items == 2")]
    answer = model.view().log_density(points)
    assert_allclose(np.exp(answer.values), expected, rtol=0.1)
    assert (answer.method, answer.warnings[0].code) == ("learned-conditional", "unknown-values")


def test_values_that_cannot_be(model):
    found = model.log_density(
        [["web", 2.5, 1.0], ["moon", 2, 1.0], ["web", -3, 1.0], ["web", 2, 1e200]]
    )
    assert found[0] == -np.inf
    assert (np.isfinite(found[1:]) & (found[1:] < -15)).all()


def test_the_transform_is_normal_and_inverts(model):
    later = draw(2000, 2).query("fee > 0")
    moved = model.transform(later)[0]
    back = pd.DataFrame(model.inverse(moved), columns=later.columns, index=later.index)
    assert (back[["shop", "items"]] == later[["shop", "items"]]).mean().min() > 0.995
    assert np.median(np.abs(back["fee"] - later["fee"])) < 1e-4
    normal = np.random.default_rng(0).normal(size=(4000, 3))
    assert np.mean(model.inverse(normal)[:, 0] == "north") == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda m: m.cdf("shop", ["web"]), "a category.*Ask `probability`"),
        (lambda m: m.grid(["shop", "fee"]), "A grid is of numbers.*`eval`"),
        (lambda m: m.quantile("key", 0.5), "is an id"),
        (lambda m: m.classify(draw(1, 0)), "Ask `predict`"),
        (lambda m: m.maps(), "Ask `transform`"),
        (lambda m: m.sample(1, given={"shop": "moon"}), "No category 'moon'"),
        (lambda m: m.sample(1, given={"fee": [900, None]}), "all but impossible"),
        (lambda m: m.log_density([["web", "many", 0, "k"]]), "Row 1, column 'items': 'many'"),
        (
            lambda m: m.log_density([{"shop": "web", "itmes": 1, "fee": 0}]),
            "unknown column 'itmes'",
        ),
    ],
)
def test_refusals_say_what_to_ask(model, ask, words):
    with pytest.raises(densiflow.DensiflowError, match=words):
        ask(model)


def test_a_row_is_the_same_in_any_batch_and_after_reloading(model):
    rows = draw(70, 3)
    together = densiflow.load(model.to_bytes()).log_density(rows)
    assert_allclose(
        [model.log_density(rows[i : i + 1])[0] for i in range(0, 70, 9)], together[::9], rtol=1e-6
    )


def test_the_thread_count_changes_nothing(monkeypatch):
    files = set()
    for threads in "13":
        monkeypatch.setenv("DENSIFLOW_THREADS", threads)
        files.add(typed(draw(200, 0), seed=4).to_bytes())
    assert len(files) == 1


def test_it_holds_no_rows_and_no_keys(model):
    fees, stored = draw(4000, 0)["fee"].to_numpy(), model.to_bytes()
    numbers = np.concatenate([array.ravel() for array in safetensors.numpy.load(stored).values()])
    assert np.isin(fees[fees > 0], numbers).sum() <= 0.02 * len(fees)
    assert b"k1234" not in stored
    keys = model.sample_frame(5000, 0)["key"]
    assert keys.is_unique
    assert keys.str.fullmatch(r"k\d+").all()
    assert not keys.isin([f"k{i}" for i in range(4000)]).any()


def test_weights_bounds_and_classes():
    frame = draw(1500, 0)
    weights = np.where(frame["shop"] == "web", 4, 1)
    model = typed(frame, weights=weights, by="shop", bounds={"items": [0, 14]})
    share = np.average(frame["shop"] == "web", weights=weights)
    assert np.mean(model.sample(5000, 0)[:, 0] == "web") == pytest.approx(share, abs=0.03)
    assert model.log_density([["web", 15, 0]])[0] == -np.inf
    assert model.classify([{"items": 0, "fee": 3.0}, {"items": 8, "fee": 0}]).labels == [
        "north",
        "web",
    ]


def ring(count):
    rng = np.random.default_rng(0)
    turn = rng.uniform(0, 2 * np.pi, count)
    return {
        "x": np.cos(turn) + rng.normal(0, 0.05, count),
        "y": np.sin(turn) + rng.normal(0, 0.05, count),
    }


def test_the_report_tells_a_good_model_from_a_poor_one(model):
    good = model.report()
    assert (good["grade"], good["gain"] > 0.3) == ("good", True)
    assert all(0.87 < column["coverage"] < 0.93 for column in good["columns"])
    assert 0.42 < good["nearness"]["samples_nearer"] < 0.58
    shares = good["columns"][0]["histogram"]
    assert_allclose([shares["data"], shares["samples"]], [[0.5, 0.3, 0.2]] * 2, atol=0.03)
    hurried = typed(ring(2000), time_budget_seconds=1e-9)
    assert "time-budget" in [notice.code for notice in hurried.warnings]
    assert hurried.report()["verdict"] == "Poor: it misses how 'x' and 'y' go together."


def test_on_few_smooth_rows_it_is_as_good_as_the_untyped_model():
    rows, later = ring(300), pd.DataFrame(ring(3000))
    model, plain = typed(rows), densiflow.fit(rows, {"name": "auto", "effort": "fast"})
    assert model.score(later).log_likelihood > plain.score(later).log_likelihood - 0.05
    grid = model.grid(size=150, ranges={"x": [-1.5, 1.5], "y": [-1.5, 1.5]})
    assert grid.density.values.sum() * (3 / 149) ** 2 == pytest.approx(1, abs=0.02)


@pytest.fixture(scope="module")
def small_file():
    frame = draw(60, 0)
    frame = frame.assign(
        twice=2 * frame["fee"], code=frame["shop"].str[0], more=frame["items"] + 1, same=1
    )
    return frame, typed(frame).to_bytes()


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(data=st.data())
def test_a_changed_file_is_usable_or_refused(small_file, data):
    frame, stored = small_file
    manifest = json.loads(
        json.loads(stored[8 : 8 + int.from_bytes(stored[:8], "little")])["__metadata__"][
            "densiflow"
        ]
    )
    arrays = safetensors.numpy.load(stored)
    if data.draw(st.booleans()):
        node, key = data.draw(st.sampled_from(list(places(manifest["density"]))))
        node[key] = data.draw(st.sampled_from([None, -1, 10**30, 1.5, "3", 64, [], {}, True]))
    else:
        array = arrays[name := data.draw(st.sampled_from(sorted(arrays)))]
        arrays[name] = data.draw(
            st.sampled_from([array[:-1], array[None], -array, array * 0, array + 70])
        ).copy()
    try:
        model = densiflow.load(packed(manifest, arrays))
    except densiflow.ModelFileError as error:
        reason = str(error)
    else:
        reason = None
        assert (model.log_density(frame) < np.inf).all()  # which NaN is not
        assert (((tails := model.outliers(frame)) >= 0) & (tails <= 1)).all()
        assert model.sample_frame(5, 0, blanks=False).notna().all(axis=None)
    assert reason is None or len(reason) > 20


def test_a_misspelt_label_is_not_ignored_in_silence(model):
    rows = [{"shop": "north", "items": 1}, {"shop": "nroth", "items": 1}]
    [notice] = model.predict("fee", rows).warnings
    assert (notice.code, notice.columns) == ("unseen-labels", ("shop",))
    assert "'nroth'" in notice.message


def test_an_ordering_states_the_least_gap_that_it_keeps():
    rng = np.random.default_rng(0)
    ordered = np.datetime64("2025-01-01") + rng.integers(300, size=200)
    table = {
        "ordered": ordered.astype(str),
        "sent": (ordered + rng.integers(3, 7, 200)).astype(str),
    }
    assert {rule["text"]: rule["expression"] for rule in typed(table).rules} == {
        "sent - ordered in (3, 4, 5, 6)": "sent - ordered in (3, 4, 5, 6)",
        "ordered < sent, by at least 3 days": "ordered + 3 <= sent",
    }
