import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

import densiflow
from densiflow.sklearn import DensityEstimator, Imputer, OutlierDetector
from tests.laws import banana

NOT_FOR_DENSITIES = {
    "check_sample_weight_equivalence_on_dense_data": "its table is too wide for its rows",
}


@parametrize_with_checks([DensityEstimator()], expected_failed_checks=lambda _: NOT_FOR_DENSITIES)
@pytest.mark.slow
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_in_a_pipeline_and_a_grid_search():
    pipeline = make_pipeline(StandardScaler(), DensityEstimator())
    search = GridSearchCV(pipeline, {"densityestimator__method": ["kde", "mixture"]}, cv=3).fit(
        banana(600, 0)[0]
    )
    assert search.best_params_ == {"densityestimator__method": "mixture"}
    assert search.best_estimator_[-1].sample(5, random_state=0).shape == (5, 2)


@pytest.mark.parametrize("key", ["wait", 1])
def test_bounds_by_name_or_position(key):
    frame = pd.DataFrame(
        np.random.default_rng(0).exponential(size=(100, 2)), columns=["size", "wait"]
    )
    estimator = DensityEstimator("kde", bounds={key: [0, None]}).fit(frame)
    assert (
        np.isfinite(estimator.score_samples(frame.assign(wait=[-1] + [1] * 99))).tolist()
        == [False] + [True] * 99
    )


# The checks are of the interface, and fit many tiny tables. This budget ends each fit's training.
BRIEFLY = {"effort": "fast", "time_budget_seconds": 1e-9}


@parametrize_with_checks([OutlierDetector(**BRIEFLY), Imputer(**BRIEFLY)])
def test_scikit_learns_checks_of_the_table_estimators(estimator, check):
    check(estimator)


@pytest.mark.parametrize("kind", [OutlierDetector, Imputer])
def test_column_names_are_checked(kind):
    check_dataframe_column_names_consistency(kind.__name__, kind(**BRIEFLY))


def animals(rows, seed):
    """A frame with text and blanks, and the same without the blanks."""
    rng = np.random.default_rng(seed)
    heavy, length = rng.random(rows) < 0.5, rng.uniform(10, 20, rows)
    columns = {
        "kind": np.where(heavy, "seal", "otter"),
        "length": length,
        "mass": 2 * length + 50 * heavy + rng.normal(size=rows),
    }
    whole = pd.DataFrame(columns, index=rng.permutation(rows))
    gaps = rng.integers(12, size=(rows, 1)) == np.arange(3)
    return whole.mask(gaps), whole


def test_the_imputer_in_a_pipeline():
    (train, truth), (test, answers) = animals(300, 0), animals(200, 1)
    encoder = make_column_transformer((OneHotEncoder(), ["kind"]), remainder="passthrough")
    pipeline = make_pipeline(Imputer(effort="fast"), encoder, LinearRegression())
    assert pipeline.fit(train, truth.mass).score(test, answers.mass) > 0.99
    filled = pipeline[0].transform(test)
    pd.testing.assert_frame_equal(filled.mask(test.isna()), test)
    assert list(filled.kind) == list(answers.kind)
    with pytest.warns(UserWarning, match="feature names"):
        assert pipeline[0].transform(test.to_numpy()).tolist() == filled.to_numpy().tolist()
    draws = [pipeline[0].set_params(draw=True, random_state=s).transform(test) for s in (1, 2)]
    assert (draws[0] != draws[1]).mass.equals(test.mass.isna())


def test_the_detector_finds_a_typo_in_its_own_table_and_in_new_rows():
    frame, later = animals(300, 0)[0], animals(1000, 1)[0]
    frame.iloc[7], later.iloc[7] = ["otter", 15.0, 80.0], ["seal", 12.0, 24.0]  # the other's mass
    pipeline = make_pipeline(OutlierDetector(effort="fast", types={0: "category"}))
    assert pipeline.fit_predict(frame)[7] == -1
    unseen = pipeline[0].model_.outliers(frame, fitted=True)
    np.testing.assert_allclose(np.exp(pipeline.score_samples(frame)), unseen)
    assert unseen.argmin() == 7
    flagged = pipeline.predict(later) == -1
    assert flagged[7]
    assert flagged.mean() < 0.03


def test_contamination_sets_the_share():
    frame = animals(100, 0)[0]
    assert (OutlierDetector(contamination=0.1, **BRIEFLY).fit_predict(frame) == -1).sum() == 10
    with pytest.raises(ValueError, match="contamination"):
        OutlierDetector(contamination=0.9).fit(frame)


def test_rows_that_tie_are_flagged_together():
    rows = np.repeat([[a, b] for a in range(4) for b in range(4)], 20, axis=0)
    detector = OutlierDetector(contamination=0.02, **BRIEFLY)
    with pytest.warns(densiflow.DataWarning, match=r"6\.2% of the rows .* 2\.0%"):
        flagged = detector.fit_predict(rows) == -1
    scores = detector.score_samples(rows)
    assert list(flagged) == list(scores == scores.min())
