import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from densiflow.sklearn import DensityEstimator
from tests.laws import banana

NOT_FOR_DENSITIES = {
    "check_sample_weight_equivalence_on_dense_data": "its table is too wide for its rows",
}


@parametrize_with_checks([DensityEstimator()], expected_failed_checks=lambda _: NOT_FOR_DENSITIES)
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
