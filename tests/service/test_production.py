"""Tags, filters, guards, history and appended rows, over HTTP."""

import json

import pandas as pd
import pytest

from tests.harness import ERUPTIONS


@pytest.fixture(scope="module")
def file(service, eruptions):
    return service.http.get(f"/v1/models/{eruptions}/file").content


def imported(service, file, **params):
    return service.json("POST", "/v1/models", 201, content=file, params=params)["id"]


def ids(service, folder, **filters):
    return [item.get("id") or item["name"] for item in service.everything(folder, **filters)]


def test_filters(service, file):
    odd = "Größe *[x]: 50%"
    params = {"name": "Northern Geysers", "tag": f"site:{odd}"}
    dataset = service.json(
        "POST", "/v1/datasets", 201, content=ERUPTIONS.read_bytes(), params=params
    )
    fields = {"method": "kde", "alias": "Findable", "tags": {"site": odd, "stage": "trial"}}
    job = service.outcome(service.submit(dataset["id"], **fields))
    fitted, other = job["model_id"], imported(service, file, tag=f"site:{odd}")
    site, made = f"site:{odd}", service.json("GET", f"/v1/models/{other}")["created_at"]
    for folder, filters, expected in [
        ("datasets", {"tag": site}, [dataset["id"]]),
        ("datasets", {"q": "ern gey"}, [dataset["id"]]),
        ("models", {"tag": site, "limit": 1}, [other, fitted]),
        ("models", {"tag": [site, "stage:trial"]}, [fitted]),
        ("models", {"tag": "site:Größe *"}, []),
        ("models", {"tag": site, "before": made}, [fitted]),
        ("models", {"dataset_id": dataset["id"]}, [fitted]),
        ("models", {"dataset_id": "ds_absent"}, []),
        ("models", {"q": "FINDAB"}, [fitted]),
        ("models", {"q": "northern"}, [fitted]),
        ("jobs", {"model_id": fitted, "status": "succeeded"}, [job["id"]]),
        ("jobs", {"q": "findable", "dataset_id": dataset["id"], "tag": site}, [job["id"]]),
        ("jobs", {"tag": site, "status": "failed"}, []),
        ("aliases", {"model_id": fitted, "tag": site}, ["Findable"]),
    ]:
        assert ids(service, folder, **filters) == expected, (folder, filters)
    for query in ("dataset_id=", "tag=site", "before=yesterday", "before=2025-01-01T00:00:00"):
        service.json("GET", f"/v1/models?{query}", 422)
    [notice] = json.loads(service.http.get("/v1/models?datset_id=1").headers["Densiflow-Warnings"])
    assert "'datset_id'" in notice["message"]


def test_tags_are_merged_and_an_expiry_is_set_and_lifted(service, file):
    model = imported(service, file, tag=["a:1", "b:2"])
    path, later = f"/v1/models/{model}", "2999-01-01T00:00:00Z"
    assert service.json("GET", path)["expires_at"] is None
    service.json("PATCH", path, json={"expires_at": later})
    service.json("PATCH", path, json={"tags": {"a": None, "c": "3"}})
    info = service.json("GET", path)
    assert (info["tags"], info["expires_at"]) == ({"b": "2", "c": "3"}, later)
    assert (ids(service, "models", tag="a:1"), ids(service, "models", tag="c:3")) == ([], [model])
    assert service.json("PATCH", path, json={"expires_at": None})["expires_at"] is None
    assert "no colon" in service.json("PATCH", path, 422, json={"tags": {"a:b": "c"}})["detail"]
    table = {"columns": ["x"], "rows": [[1]], "tags": {"from": "json"}}
    assert service.json("POST", "/v1/datasets", 201, json=table)["tags"] == {"from": "json"}


def test_a_protected_alias(service, file, eruptions):
    model, path = imported(service, file, alias="guarded"), "/v1/aliases/guarded"
    service.json("PUT", path, json={"protected": True})
    fit = {"dataset_id": service.upload(ERUPTIONS), "alias": "guarded"}
    for method, route, body in [
        ("DELETE", path, {}),
        ("DELETE", f"/v1/models/{model}", {}),
        ("POST", "/v1/jobs", {"json": fit}),
        ("POST", "/v1/models?alias=guarded", {"content": file}),
    ]:
        assert "protected" in service.json(method, route, 409, **body)["detail"]
    for route in ("", "/report", "/maps", "/file"):
        assert service.http.get(f"/v1/models/guarded{route}").headers["Densiflow-Model"] == model
    moved = service.json("PUT", path, json={"model_id": eruptions})
    assert (moved["protected"], [visit["model_id"] for visit in moved["history"]]) == (
        True,
        [model],
    )
    service.json("PUT", path, json={"protected": False})
    assert service.http.delete(path).status_code == 204


def test_rollbacks_walk_back(service, file):
    models, path = [imported(service, file, alias="walked") for _ in range(4)], "/v1/aliases/walked"
    etag, once = service.http.get(path).headers["ETag"], {"Idempotency-Key": "once"}
    for headers in (once | {"If-Match": etag}, once | {"If-Match": etag}):
        assert service.json("POST", f"{path}/rollback", headers=headers)["model_id"] == models[2]
    service.json("POST", f"{path}/rollback", 412, headers={"If-Match": etag})
    assert service.json("POST", f"{path}/rollback")["model_id"] == models[1]
    assert service.json("GET", "/v1/models/walked")["id"] == models[1]
    service.http.delete(f"/v1/models/{models[0]}")
    assert "deleted" in service.json("POST", f"{path}/rollback", 409)["detail"]

    service.http.delete(path)
    service.json("PUT", path, 412, json={"model_id": models[3]}, headers={"If-Match": "*"})
    assert service.json("PUT", path, json={"model_id": models[3]})["history"] == []
    service.json("POST", f"{path}/rollback", 409)
    service.json("PUT", path, 412, json={"model_id": models[2]}, headers={"If-Match": '"1"'})


OLD = "code;price;note;spare\n01067;1,50;a;\n10115;2,25;b;\n80331;3,00;c;\n"


def appended(service, content, status=201):
    path = f"/v1/datasets/{(old := service.upload(OLD.encode()))}/append"
    new = service.json("POST", path, status, content=content)
    assert service.http.get(f"/v1/datasets/{old}/file?as_written=true").text == OLD
    return new


@pytest.mark.parametrize(
    "line", ["04109;4,50;d;x", "04109;ask;7;", ";;d;2"], ids=["plain", "a word", "blanks"]
)
def test_appended_rows_come_back_as_they_were_written(service, line):
    new = appended(service, f"code;price;note;spare\n{line}\n".encode())
    assert (
        service.http.get(f"/v1/datasets/{new['id']}/file?as_written=true").text == f"{OLD}{line}\n"
    )
    price = new["columns"][1]
    assert (new["rows"], price["type"], price["min"]) == (4, "number", 1.5)


def test_rows_are_appended_by_name_from_any_format(service):
    rows = pd.DataFrame({"spare": [None], "note": ["d"], "price": [9.5], "code": ["04109"]})
    new = appended(service, rows.to_parquet())
    text = service.http.get(f"/v1/datasets/{new['id']}/file?as_written=true").text
    assert text == f"{OLD}04109;9,5;d;\n"
    assert new["columns"][1]["max"] == 9.5
    refusal = appended(service, b"code,cost,note,spare\n1,2,a,b\n", 422)
    assert "lacks 'price' and also has 'cost'" in refusal["detail"]
