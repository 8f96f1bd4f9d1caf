"""Kinds of data that break density estimators, for every method."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import densiflow
from densiflow._methods import METHODS
from tests.laws import banana, codes, integral

SHORT_FLOW = {
    "name": "flow",
    "steps": 200,
    "points_per_map": 60,
    "anneal": True,
    "start": "columns",
}


@pytest.fixture(params=METHODS)
def fit(request):
    method = SHORT_FLOW if request.param == "flow" else request.param
    return lambda rows, **options: densiflow.fit(rows, method, **options)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def message(model, code):
    return next(notice.message for notice in model.warnings if notice.code == code)


def test_a_column_that_is_three_times_another(fit, rng):
    a, b = rng.normal(size=(2, 200))
    model = fit({"a": a, "b": b, "triple": 3 * a})
    assert "'triple' is a linear function of 'a'" in message(model, "dependent-column")
    if model.method != "adaptive-kde":
        assert model.columns == ("a", "b")
        with pytest.raises(densiflow.DataError, match=r"function of 'a'.*Leave out 'triple'"):
            fit({"a": a, "triple": 3 * a}, columns=["a", "triple"])


@pytest.mark.parametrize("shape", [(3, 200), (5, 8)])
def test_too_few_rows(fit, rng, shape):
    with pytest.raises(
        densiflow.DataError, match=f"read as {shape[0]} rows of {shape[1]} columns.*transpose"
    ):
        fit(rng.normal(size=shape))


def test_constant_and_row_number_columns(fit, rng):
    table = {"n": np.arange(1, 101), "x": rng.normal(size=100), "same": np.full(100, 0.1)}
    model = fit(table)
    assert (model.columns, codes(model)) == (("x",), ["row-number-column", "constant-column"])
    with pytest.raises(densiflow.DataError, match="'same' is constant"):
        fit(table, columns=["x", "same"])


@pytest.mark.parametrize("others", [[1, 3, 7], [0.3, 2.71, 5.9]])
def test_no_interquartile_range(fit, others):
    assert np.isfinite(fit([2] * 16 + others).log_density([2, *others])).all()


def test_a_point_mass(fit, rng):
    model = fit(np.r_[np.zeros(900), rng.exponential(size=100)])
    assert "90% of its rows are exactly 0" in message(model, "point-mass")
    assert np.isfinite(model.log_density([0, 0.5])).all()
    assert model.probability({"x0": [-0.4, 0.4]}).values[0] > 0.88


@pytest.mark.parametrize("step", [1, 0.1])
def test_rounded_values_leave_no_spikes(fit, rng, step):
    model = fit(np.round(rng.normal(20, 3, 3000)) * step)
    assert f"'x0' to {step}" in message(model, "rounded-columns")
    at = np.arange(15, 25, 0.25)
    errors = model.log_density(at * step) - stats.norm(20 * step, 3 * step).logpdf(at * step)
    assert np.ptp(errors.reshape(-1, 4).mean(axis=0)) < 0.2  # on the values, and between them
    assert np.abs(errors).mean() < 0.2


def test_repeated_rows_do_not_inflate_the_score(fit, rng):
    rows = rng.normal(size=(150, 2))
    model = fit(rng.permutation(np.repeat(rows, rng.integers(5, 15, 150), axis=0)))
    assert "repeated-rows" in codes(model)
    assert model.held_out.log_likelihood < stats.norm.logpdf(rows).sum(axis=1).mean() + 0.1
    assert model.held_out.standard_error > 0.05


@pytest.mark.parametrize("factors", [[1e-9, 1e-9], [1, 1e9]])
def test_units_shift_the_log_density_exactly(fit, factors):
    rows = banana(300, 0)[0]
    expected = fit(rows).log_density(rows) - np.log(factors).sum()
    assert_allclose(fit(rows * factors).log_density(rows * factors), expected, atol=1e-8)


@pytest.mark.slow
def test_the_default_flow_ignores_units_too():
    rows = banana(100, 0)[0]
    scaled = densiflow.fit(rows * [1, 1e9], "flow").log_density(rows * [1, 1e9])
    assert_allclose(scaled, densiflow.fit(rows, "flow").log_density(rows) - np.log(1e9), atol=1e-8)


def test_map_coordinates(fit):
    rows = 50 * banana(300, 0)[0]
    assert_allclose(fit(rows + 4e6).log_density(rows + 4e6), fit(rows).log_density(rows), atol=1e-4)


def test_values_on_a_bound(fit, rng):
    model = fit(np.r_[np.zeros(4), rng.exponential(size=400)], bounds={"x0": [0, None]})
    assert abs(model.log_density([0])[0]) < 4
    assert model.log_density([-1e-12])[0] == -np.inf
    assert integral(model, [(0, 40)], 200_000) == pytest.approx(1, abs=0.01)
    assert model.sample(5000, 0).min() >= 0


def test_rows_outside_the_bounds(fit):
    with pytest.raises(densiflow.DataError, match="'x0' has 3 rows outside its bounds"):
        fit(np.linspace(-2.5, 20.5, 24), bounds={"x0": [0, None]})


def test_only_the_ratios_of_weights_matter(fit, rng):
    rows, weights = banana(300, 0)[0], rng.integers(0, 5, 300)
    model = fit(rows, weights=weights)
    assert "zero-weights" in codes(model)
    for other in (
        fit(rows, weights=1000 * weights),
        fit(rows[weights > 0], weights=weights[weights > 0]),
    ):
        assert_allclose(other.log_density(rows), model.log_density(rows), atol=1e-10)


def test_hopeless_weights(fit, rng):
    rows = rng.normal(size=100)
    with pytest.raises(densiflow.DataError, match=r"effective row count is 1\.0"):
        fit(rows, weights=np.r_[1e9, np.ones(99)])
    with pytest.raises(densiflow.DataError, match=r"effective row count is 1\.0"):
        fit(rows, weights=np.r_[1, np.zeros(99)])
    with pytest.raises(densiflow.DataError, match="Row 8 has the negative weight -1"):
        fit(rows, weights=np.where(np.arange(100) == 7, -1, 1))


@pytest.mark.parametrize("wild", [60, 1e12])
def test_one_wild_row(fit, wild):
    rows = banana(999, 0)[0]
    model = fit(np.r_[rows, [[wild, 0]]])
    assert "row 1000" in message(model, "wild-rows")
    assert_allclose(model.log_density(rows), fit(rows).log_density(rows))


def test_far_queries(fit):
    model = fit(banana(300, 0)[0])
    values = model.log_density([[100, 0], [-100, 150], [0, -150]])
    assert (
        np.isneginf(values) if model.method == "histogram" else np.isfinite(values) & (values < -15)
    ).all()
    assert not np.isnan(model.log_density([[1e308, -1e308], [1e160, 0], [5e-324, 0]])).any()


def test_a_point_is_the_same_in_any_batch(fit, rng):
    model, points, order = fit(banana(300, 0)[0]), banana(50, 1)[0], rng.permutation(50)
    together = model.log_density(points)
    assert_array_equal(model.log_density(points[order]), together[order])
    assert_array_equal([model.log_density([point])[0] for point in points], together)


def test_missing_values(fit):
    rows = banana(100, 0)[0].tolist()
    rows[0][0], rows[1][1], rows[2][1] = None, np.nan, np.inf
    model = fit(rows)
    assert model.rows == (100 if model.method == "auto" else 97)
    assert fit(rows, missing="drop").rows == 97
    assert "3 rows" in message(model, "missing-values")


@pytest.mark.parametrize(
    ("points", "words"),
    [
        ([[0, 0], [1, np.inf]], "Row 2, column 'x1': 'inf' is not a finite number"),
        ([[0, 0], ["3", 0]], "Row 2, column 'x0': '3'"),
        ([[0, 0], [1, 2, 3]], "Row 2 has 3 values"),
        ([0, 0], "Row 1 must be a list"),
        ([{"x0": 1, "y": 2}], "Row 1 has the unknown column 'y'"),
    ],
)
def test_bad_queries(points, words):
    with pytest.raises(densiflow.QueryError, match=words):
        densiflow.fit(banana(50, 0)[0], "kde").log_density(points)


@pytest.mark.slow
def test_a_million_samples_from_a_sharp_peak(fit, rng):
    model = fit(np.r_[rng.normal(0, 1e-4, 300), rng.normal(0, 1, 200)])
    samples = model.sample(1_000_000, 0)
    assert np.isfinite(samples).all()
    if model.steps is not None:
        some = samples[np.abs(samples[:, 0]) < 5][:50_000]
        assert_allclose(model.inverse(model.transform(some)[0]), some, atol=1e-7)


def test_a_weighted_model_reloads_identically(fit, rng):
    rows = banana(200, 0)[0]
    model = fit(rows, weights=rng.exponential(size=200))
    assert_array_equal(densiflow.load(model.to_bytes()).log_density(rows), model.log_density(rows))


def test_a_vast_grid_is_refused(rng):
    with pytest.raises(densiflow.QueryError, match="cells"):
        densiflow.fit(rng.normal(size=(50, 6)), "kde").grid(size=200)


FAULTS = {
    "plain": lambda x, rng: x,
    "rounded": lambda x, rng: np.round(x),
    "binary": lambda x, rng: 1.0 * (x > 1),
    "zeros": lambda x, rng: np.maximum(x - 1, 0),
    "cauchy": lambda x, rng: x / rng.normal(size=len(x)),
    "spread": lambda x, rng: np.exp(12 * x),
    "tiny": lambda x, rng: 1e-120 * x,
    "offset": lambda x, rng: 1e15 + x,
    "gaps": lambda x, rng: np.where(x > 0.5, np.nan, x),
    "far apart": lambda x, rng: 1e-7 * x + (x > 0),
    "nearly constant": lambda x, rng: 1.0 * (np.arange(len(x)) == 3),
}


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from([SHORT_FLOW | {"start": "sharpness"}, *(m for m in METHODS if m != "flow")]),
    st.lists(st.sampled_from(list(FAULTS)), min_size=1, max_size=3),
    st.sampled_from([9, 10, 14, 40, 120]),
    st.sets(st.sampled_from(["repeats", "weights", "bounds", "related"])),
    st.integers(0, 99),
)
def test_any_awkward_table_gives_a_finite_density_or_a_refusal(method, faults, count, extras, seed):
    rng = np.random.default_rng(seed)
    shared = rng.normal(size=count) if "related" in extras else 0
    rows = np.column_stack(
        [
            FAULTS[f](shared + rng.normal(size=count) / (1 + 999 * ("related" in extras)), rng)
            for f in faults
        ]
    )
    rows = rows[rng.integers(0, count // 3, count)] if "repeats" in extras else rows
    weights = rng.exponential(size=count) ** 2 if "weights" in extras else None
    bounds = {"x0": [np.nan_to_num(rows[:, 0]).min(), None]} if "bounds" in extras else None
    try:
        model = densiflow.fit(rows, method, weights=weights, bounds=bounds)
    except densiflow.DataError as error:
        refusal = str(error)
    else:
        samples = densiflow.load(model.to_bytes()).sample(200, 0)
        assert np.isfinite(
            [model.held_out.log_likelihood, np.median(model.log_density(samples))]
        ).all()
        assert np.isfinite(samples).all()
        return
    assert any(word in refusal for word in ("rows", "row count", "olumn"))


@pytest.mark.parametrize("bounds", [None, {"x0": [0, 1], "x1": [0, 1]}])
@pytest.mark.parametrize("method", [{"name": "auto", "effort": "fast"}, "kde"], ids=str)
def test_later_rows_of_coarse_columns_match_the_held_out_ones(method, bounds):
    rng = np.random.default_rng(0)
    rows, later = (np.c_[rng.random((m, 2)) < 0.3, rng.normal(size=m)] for m in (3000, 20_000))
    model = densiflow.fit(rows, method, bounds=bounds)
    gap = model.score(later).log_likelihood - model.held_out.log_likelihood
    assert abs(gap) < 3 * model.held_out.standard_error
    assert 0.005 < np.mean(model.outliers(later) < 0.01) < 0.015
    assert ("counts-on-bound" in {notice.code for notice in model.warnings}) == bool(bounds)


def test_no_spike_just_inside_a_bound():
    model = densiflow.fit(np.random.default_rng(0).random(2000), bounds={"x0": [0, 1]})
    assert np.abs(model.log_density([0, 1e-9, 1e-6, 1 - 1e-9, 1])).max() < np.log(10)
