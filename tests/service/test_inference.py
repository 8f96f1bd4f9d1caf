"""The Open Inference Protocol's finer points."""

import json

import numpy as np
import pytest
import tritonclient.http as triton
from numpy.testing import assert_allclose

from tests.harness import ERUPTIONS


def tensor(name, data, datatype="FP64"):
    return {"name": name, "shape": list(np.shape(data)), "datatype": datatype, "data": data}


def infer(service, model, *inputs, status=200):
    return service.json("POST", f"/v2/models/{model}/infer", status, json={"inputs": inputs})


def test_minus_infinity_is_the_lowest_number(service):
    model = service.fit(ERUPTIONS, method="histogram", columns=["wait"])
    logs, densities = (o["data"] for o in infer(service, model, tensor("wait", [-1]))["outputs"])
    assert (logs, densities) == ([np.finfo(float).min], [0])


def test_a_tensors_name_counts(service, eruptions):
    whole = infer(service, eruptions, tensor("points", [[2, 55]]))
    assert infer(service, eruptions, tensor("wait", [55]), tensor("duration", [[2]])) == whole
    assert (
        "lacks 'duration'"
        in infer(service, eruptions, tensor("wait", [2, 55]), status=400)["error"]
    )
    assert (
        "comes twice" in infer(service, eruptions, *[tensor("wait", [2])] * 2, status=400)["error"]
    )


@pytest.mark.parametrize(("declared", "sent"), [(8, 16), (24, 24), (16, 24), (16, 8)])
def test_binary_data_size_counts(service, eruptions, declared, sent):
    described = {
        "name": "points",
        "shape": [1, 2],
        "datatype": "FP64",
        "parameters": {"binary_data_size": declared},
    }
    head = json.dumps({"inputs": [described]}).encode()
    headers = {"Inference-Header-Content-Length": str(len(head))}
    found = service.json(
        "POST", f"/v2/models/{eruptions}/infer", 400, content=head + bytes(sent), headers=headers
    )
    assert "bytes" in found["error"]


def test_a_typed_model_takes_strings(service):
    model = service.fit(ERUPTIONS, types="auto", method={"name": "auto", "effort": "fast"})
    rows = [[2.0, 55, "short"], [4.4, 80, "long"], [4.4, 80, None]]
    expected = service.ask(model, "eval", points=rows)["log_density"]
    with triton.InferenceServerClient(service.url.removeprefix("http://")) as client:
        listed = client.get_model_metadata(model)["inputs"]
        assert [entry["datatype"] for entry in listed] == ["FP64", "FP64", "BYTES"]
        for binary in (False, True):
            inputs = [triton.InferInput(entry["name"], [3], entry["datatype"]) for entry in listed]
            for own, cells in zip(inputs, zip(*rows, strict=True), strict=True):
                kind = object if own.datatype() == "BYTES" else float
                own.set_data_from_numpy(np.array([cell or "" for cell in cells], kind), binary)
            assert_allclose(client.infer(model, inputs).as_numpy("log_density"), expected)
