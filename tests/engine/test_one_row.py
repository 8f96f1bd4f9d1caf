"""A few rows of plain values take a short path, which must give the long one's answers."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import densiflow
from densiflow._model.model import parts_of
from densiflow._model.plain_rows import plain_rows
from densiflow._model.view import sample_table
from tests.harness import ROOT
from tests.laws import codes, typed

COUNT = 40  # more than take the short path


@pytest.fixture(scope="module")
def orders():
    frame = pd.read_csv(ROOT / "examples" / "orders.csv")
    return frame.assign(is_heavy=frame["weight_kg"] > 2)


@pytest.fixture(scope="module")
def model(orders):
    return typed(orders)


@pytest.fixture(scope="module")
def rows(orders):
    """As JSON gives them: with blanks, broken rules, and numbers beyond the fitted range."""
    rng, some = np.random.default_rng(0), orders[:COUNT].copy()
    some.loc[::7, "total"] *= 100
    return json.loads(some.mask(rng.random(some.shape) < 0.1).to_json(orient="records"))


def test_which_rows_take_the_short_path(model, rows):
    schema = parts_of(model).schema
    assert all(plain_rows(schema, [row]) for row in rows)
    assert plain_rows(schema, rows) is None


def test_densities(model, rows):
    alone = [model.log_density([row])[0] for row in rows]
    assert_allclose(alone, model.log_density(rows), rtol=1e-12)


@pytest.mark.parametrize("time", ["T00:00:00.000", "T23:30:00.000Z", " 23:30Z", "T12:00:00.25"])
def test_dates_as_programs_write_them(model, rows, time):
    timed = [row | {"ordered": row["ordered"] and row["ordered"][:10] + time} for row in rows]
    alone = [model.log_density([row])[0] for row in timed]
    assert_allclose(alone, model.log_density(timed), rtol=1e-12)


def test_outliers_and_their_reasons(model, rows):
    together = model.outliers(rows, explain=True)
    for k, row in enumerate(rows):
        alone = model.outliers([row], explain=True)
        assert alone.score[0] == pytest.approx(together.score[k], rel=1e-12)
        assert alone.reasons == [together.reasons[k]]


@pytest.mark.parametrize("column", ["price", "delivered", "product", "is_heavy"])
def test_predictions(model, rows, column):
    field = "probabilities" if model.types[column]["type"] == "category" else "quantiles"
    alone = [getattr(model.predict(column, [row]), field)[0].tolist() for row in rows]
    assert alone == getattr(model.predict(column, rows), field).tolist()


def test_fills(model, rows):
    alone = pd.concat([pd.DataFrame(model.impute([row])) for row in rows], ignore_index=True)
    assert alone.to_dict("list") == model.impute(rows)


def test_unusual_cells_get_the_same_errors_and_warnings(model, rows):
    assert "unseen-labels" in codes(model.predict("price", [rows[0] | {"product": "kites"}]))
    with pytest.raises(densiflow.QueryError, match="'price'"):
        model.log_density([rows[0] | {"price": "a lot"}])
    with pytest.raises(densiflow.QueryError, match="'cost'"):
        model.log_density([rows[0] | {"cost": 3}])


def test_a_frame_of_samples_is_what_pandas_makes_of_their_cells(model):
    table = sample_table(model.view(), 500, 0, blanks=True)
    pd.testing.assert_frame_equal(model.sample_frame(500, 0), pd.DataFrame(table.to_dict()))
