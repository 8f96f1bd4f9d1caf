"""The example evaluator and the published schema suit every kind of map."""

import runpy

import numpy as np
import pytest
from numpy.testing import assert_allclose

import densiflow
from densiflow._continuous.maps import MAPS
from densiflow._model.file import describe
from densiflow_service.routes.map_nodes import MapChain, Maps
from tests.engine.twins import examples
from tests.harness import ERUPTIONS, ROOT

pytestmark = pytest.mark.filterwarnings("ignore::densiflow.DataWarning")
EVALUATOR = runpy.run_path(str(ROOT / "examples" / "evaluate_maps.py"))


@pytest.mark.parametrize("n", [1, 2, 3, 5])
def test_each_map(n):
    rng = np.random.default_rng(n)
    maps, x = examples(n, rng), rng.normal(size=(20, n)) * 2
    x[0] = -7  # on a bound
    assert n == 1 or {own.kind for own in maps.values()} == {family.kind for family in MAPS}
    del maps["chain"]
    for name, own in maps.items():
        node = describe(own, np.ndarray.tolist)
        MapChain.model_validate({"kind": "chain", "maps": [node]})
        for found, expected in zip(EVALUATOR["forward"]([node], x), own.forward(x), strict=True):
            assert_allclose(found, expected, rtol=1e-9, atol=1e-9, err_msg=name)


def agrees(model, points):
    Maps.model_validate(maps := model.maps())
    assert_allclose(EVALUATOR["log_density"](maps, points), model.log_density(points), 1e-9, 1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"bounds": {"wait": [0, None], "duration": [1, 6]}},
        {"method": "mixture", "by": "kind"},
        {"method": {"name": "flow", "steps": 30, "start": "mixture"}},
    ],
    ids=["auto", "mixture", "flow"],
)
def test_fitted_models_also_far_away_and_outside(options):
    model = densiflow.fit(ERUPTIONS, **options)
    agrees(model, np.r_[model.sample(50, 0), [[5.9, 400], [1, 0], [-3, 50]]])


def test_a_rebased_density():
    inner = {"kind": "flow", "chain": {"kind": "chain", "maps": []}}
    basis = {"kind": "affine", "centre": [1.0], "matrix": [[0.5]]}
    Maps.model_validate(node := {"kind": "rebased", "basis": basis, "inner": inner})
    assert_allclose(np.exp(EVALUATOR["log_density"](node, np.ones((1, 1)))), (8 * np.pi) ** -0.5)
