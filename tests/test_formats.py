"""What each released format stored still opens, whole, and gives the same answers."""

import json
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

import densiflow
from tests.harness import ROOT, Service

DATA = ROOT / "tests" / "data"


def holds(found, recorded, tolerance=0):
    """Later releases may add fields."""
    if isinstance(recorded, dict):
        return all(holds(found[name], value, tolerance) for name, value in recorded.items())
    if isinstance(recorded, list):
        return len(found) == len(recorded) and all(
            holds(*pair, tolerance) for pair in zip(found, recorded, strict=True)
        )
    # Networks compute in single precision, which processors round differently.
    is_rounded = tolerance and isinstance(recorded, float)
    return found == (pytest.approx(recorded, rel=tolerance) if is_rounded else recorded)


def check_reports(service, names):
    """An untyped model had none. It gets one from its dataset, while that is there."""
    models = [service.json("GET", f"/v1/models/{name}") for name in names]
    untyped = [model for model in models if not model["types"] and model["dataset_id"]]
    assert untyped
    for model in untyped:
        report = service.json("GET", f"/v1/models/{model['id']}/report")
        assert [column["name"] for column in report["columns"]] == model["columns"]
    file = service.http.get(f"/v1/models/{untyped[0]['id']}/file").content
    imported = service.http.post("/v1/models", content=file).json()["id"]
    assert "Fit it again" in service.http.get(f"/v1/models/{imported}/report").json()["detail"]
    service.http.delete(f"/v1/models/{imported}")


@pytest.mark.parametrize("name", ["patients", "series"])
def test_a_stored_model_of_groups(name):
    folder = DATA / "format-4"
    model = densiflow.load(folder / f"{name}.safetensors")
    expected = json.loads((folder / "groups.json").read_text())[name]
    assert_allclose(model.log_density(expected["points"]), expected["log_density"], rtol=1e-4)
    assert_allclose(model.outliers(expected["points"]), expected["outliers"], rtol=1e-3)
    assert (model.groups, model.order) == (expected["groups"], expected["order"])
    assert len(model.sample(30, 0)) == 30


@pytest.mark.parametrize("folder", sorted(DATA.glob("format-*")), ids=lambda folder: folder.name)
def test_a_stored_folder(folder, tmp_path):
    expected = json.loads((folder / "expected.json").read_text())
    for name in {"every-part"} | ({"rebased"} & expected.keys()):
        assert_allclose(
            densiflow.load(folder / f"{name}.safetensors").log_density(expected["points"]),
            expected[name],
            rtol=expected.get("tolerance", 1e-9),
        )
    shutil.copytree(folder / "store", tmp_path / "data" / "store")
    with Service(tmp_path) as service:
        for path, recorded in expected["records"].items():
            assert holds(service.json("GET", path), recorded), path
        for model, values in expected["log_density"].items():
            found = service.ask(model, "eval", points=expected["points"])["log_density"]
            assert_allclose(np.array(found, float), np.array(values, float), rtol=1e-9)
        for model, route, fields, recorded in expected.get("answers", []):
            assert holds(service.ask(model, route, **fields), recorded, 1e-4), route
        if folder.name in ("format-1", "format-2"):
            assert not any(
                item["tags"]
                for kind in ("datasets", "jobs", "models")
                for item in service.everything(kind)
            )
            for alias in service.everything("aliases"):
                path = f"/v1/aliases/{alias['name']}"
                assert service.json("GET", path)["history"] == []
                service.json("PUT", path, json={"model_id": service.everything("models")[0]["id"]})
                service.http.post(f"{path}/rollback")
                assert service.json("GET", path)["model_id"] == alias["model_id"]
        for dataset in service.everything("datasets"):
            assert all(column["inferred"] for column in dataset["columns"])
        for model in service.everything("models"):
            rules = service.json("GET", f"/v1/models/{model['id']}")["rules"]
            if service.http.get(f"/v1/datasets/{model['dataset_id']}").is_success:
                drift = service.ask(model["id"], "drift", dataset_id=model["dataset_id"])
                assert drift["columns"]
                assert not drift["drifted"] or model["weights"] or "weight" in str(model), drift
            assert all(rule["expression"] and rule["exceptions"] >= 0 for rule in rules)
        if folder.name in ("format-1", "format-2"):
            check_reports(service, list(expected["log_density"]))
        assert service.outcome(expected["pending"])["status"] == "succeeded"
        assert len(service.everything("models")) == len(list(folder.glob("store/models/*"))) + 1
