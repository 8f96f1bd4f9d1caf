"""Choosing rows of a dataset."""

import numpy as np


def test_rows_by_position_and_by_size_across_row_groups(service):
    values = np.random.default_rng(0).normal(size=(140_000, 1))
    values[5], values[139_000] = np.nan, 9
    path = f"/v1/datasets/{service.upload(values)}/rows"
    at = [139_999, 0, 131_072, 0]
    assert service.json("GET", path, params={"at": at})["rows"] == values[at].tolist()
    column = service.json("GET", path, params={"limit": 1})["columns"][0]
    found = service.json("GET", path, params={"largest": column, "limit": 4})
    best = sorted(set(range(len(values))) - {5}, key=lambda k: -values[k, 0])[:4]
    assert (found["positions"], found["rows"]) == (best, values[best].tolist())


def test_spellings_and_refusals(service):
    dataset = service.upload(b"code,price,note\n01067,1.10,a\n10115,,b\n")
    path = f"/v1/datasets/{dataset}/rows"
    found = service.json("GET", f"{path}?spelled=true")["rows"]
    assert found == [["01067", "1.10", "a"], ["10115", None, "b"]]
    for query, words in {
        "at=2": "number of rows, 2",
        "at=0&largest=price": "only one of",
        "largest=note": "'note'",
        "largest=size": "no column 'size'",
    }.items():
        assert words in service.json("GET", f"{path}?{query}", 422)["detail"]


def test_rows_and_their_cdf_by_weight(service):
    dataset = service.upload(b"x,w\n" + b"1,9\n2,1\n3,0\n4,\n" * 250)
    path = f"/v1/datasets/{dataset}"
    drawn = [x for x, _ in service.json("GET", f"{path}/rows?weights=w")["rows"]]
    assert (set(drawn), len(drawn)) == ({1, 2}, 1000)
    assert 870 < drawn.count(1) < 930  # three deviations
    found = service.json("GET", f"{path}/ecdf?column=x&weights=w&values=1&values=2")
    assert [round(share, 9) for share in found["probability"]] == [0.9, 1]
