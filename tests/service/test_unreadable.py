"""Whatever fits can be ranked, filled and scored, however its cells are spoiled."""

import csv
import io

import numpy as np
import pytest

from tests.engine.test_imperfect_files import FAST, as_file, visits

SPOILS = ["7O.5", "2011-02-30", "31/31/2011", "1.2.3", "=A1", "12 kg", "soon", "∞", "1e", "25:61"]


def with_spoils(seed):
    """The table, and its spoiled cells by row and column."""
    rng, frame = np.random.default_rng(seed), visits(150, seed).astype(object)
    frame["at"] = [f"{h:02}:{m:02}" for h, m in rng.integers([24, 60], size=(len(frame), 2))]
    frame["children"] = rng.poisson(40, len(frame)).astype(object)
    frame = frame.astype(object).mask(rng.random(frame.shape) < 0.03)
    cells = {}
    for row in rng.choice(len(frame), 8, replace=False).tolist():
        name = str(rng.choice(frame.columns))
        frame.loc[row, name] = cells[row, name] = str(rng.choice(SPOILS))
    return frame, cells


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.mark.parametrize(("seed", "fit"), [(0, {"types": "auto"}), (1, {"types": "auto"}), (2, {})])
def test_spoiled_tables_get_their_answers(service, seed, fit):
    frame, cells = with_spoils(seed)
    model = service.fit(as_file(frame), method=FAST, **fit)
    info = service.json("GET", f"/v1/models/{model}")
    modelled = {place: cell for place, cell in cells.items() if place[1] in info["columns"]}
    another = service.upload(as_file(frame))

    def by_query(question, **options):
        path, csv_please = f"/v1/models/{model}/{question}", {"Accept": "text/csv"}
        answer = service.http.post(path, content=as_file(frame), params=options, headers=csv_please)
        assert answer.status_code == 200, answer.text
        return rows_of(answer.text)

    def by_job(question, dataset=another, **options):
        job = service.submit(dataset, kind="apply", model=model, question=question, options=options)
        answers = service.outcome(job)["result"]["dataset_id"]
        return rows_of(service.http.get(f"/v1/datasets/{answers}/file").text)

    for ask in (by_query, by_job):
        ranked = ask("outliers", explain=True, unreadable="unknown")
        oddest = np.argsort([-float(row["score"]) for row in ranked])[: len(modelled)]
        named = {
            (k, ranked[k]["reason_column"]): ranked[k]["reason_value"].lstrip("'") for k in oddest
        }
        assert named == modelled
        filled = ask("impute", unreadable="unknown")
        assert {(k, name): filled[k][name].lstrip("'") for k, name in cells} == cells
        assert all(row[name] for row in filled for name in info["columns"])
        assert np.isfinite(
            [float(r["log_density"]) for r in ask("eval", unreadable="unknown")]
        ).all()

    assert len(by_job("outliers", info["dataset_id"])) == len(frame)
    assert service.ask(model, "score", dataset_id=info["dataset_id"])["log_likelihood"] < 0
    refused = service.ask(model, "outliers", 422, dataset_id=another, unreadable="refuse")
    assert "`unreadable`" in refused["detail"]
