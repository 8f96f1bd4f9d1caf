"""Rules, `check` and `repair` by route, by job and by command."""

import io

import pandas as pd
import pytest

from tests.laws import LEDGER_SLIPS, ledger_text, spoiled_ledger


@pytest.fixture(scope="module")
def fitted(ledger_job):
    return ledger_job["model_id"], ledger_job["request"]["dataset_id"]


def applied(service, model, dataset, question, query=None, **options):
    fields = {"kind": "apply", "model": model, "question": question, "options": options}
    job = service.outcome(service.submit(dataset, **fields))
    assert job["status"] == "succeeded", job
    return service.http.get(f"/v1/datasets/{job['result']['dataset_id']}/file", params=query).text


def test_a_models_rules(service, fitted):
    rules = {r["expression"]: r for r in service.json("GET", f"/v1/models/{fitted[0]}")["rules"]}
    assert [text for text, rule in rules.items() if rule["declared"]] == ["discount <= 0.5"]
    assert rules["gross = net + tax"]["exceptions"] == 1


def test_a_bad_rule_is_refused_with_its_cause(service, fitted):
    request = {"dataset_id": fitted[1], "types": "auto", "rules": ["__import__('os') = 1"]}
    assert "no function" in service.json("POST", "/v1/jobs", 422, json=request)["detail"]
    refusal = service.json("POST", "/v1/jobs", 422, json=request | {"rules": ["net = tax"]})
    assert "300 rows of 300 break it, such as rows 1, 2" in refusal["detail"]


def test_check_and_repair(service, fitted):
    model, dataset = fitted
    checked = service.ask(model, "check", dataset_id=dataset)
    assert checked["verdict"] == "2 cells to check"
    assert {(cell["row"], cell["column"]) for cell in checked["findings"]} == set(LEDGER_SLIPS)
    repaired = service.ask(model, "repair", dataset_id=dataset)
    assert repaired["changes"] == checked["findings"]
    truth = pd.read_csv(io.StringIO(ledger_text()))
    mended = pd.DataFrame(repaired["points"], columns=repaired["columns"])
    assert mended[["gross", "town"]].equals(truth[["gross", "town"]])


def test_by_jobs(service, fitted):
    findings = pd.read_csv(io.StringIO(applied(service, *fitted, "check", keep=["price"])))
    assert set(zip(findings.row, findings.column, strict=True)) == set(LEDGER_SLIPS)
    assert list(findings.price) == list(pd.read_csv(io.StringIO(ledger_text())).price[findings.row])
    mended = applied(service, *fitted, "repair", {"as_written": True}, as_written=True)
    assert mended == ledger_text()
    nothing = applied(service, fitted[0], service.upload(ledger_text().encode()), "check")
    assert nothing == "row,column,value,suggestion,probability,kind,reason\n"


def test_blanks_that_a_rule_explains_are_filled_unless_kept(service, fitted):
    header, *lines = ledger_text().splitlines()
    cells = next(line for line in lines if line.endswith("no,")).split(",")
    points = [dict(zip(header.split(","), cells, strict=True)) | {"reason": None}]
    filled = service.ask(fitted[0], "impute", points=points)
    assert filled["points"][0][-1] in ("damaged", "late")
    assert "inapplicable-filled" in [notice["code"] for notice in filled["warnings"]]
    for rows in (points, service.ask(fitted[0], "sample", count=9, seed=0)["points"]):
        kept = service.ask(fitted[0], "impute", points=rows, inapplicable="keep")["points"]
        assert {row[-1] for row in kept if row[-2] == "no"} == {None}


def test_the_command(command, service, fitted, tmp_path):
    (file := tmp_path / "ledger.csv").write_text(spoiled_ledger())
    words, mended = ("--model", fitted[0], "--strict"), tmp_path / "mended.csv"
    run = command("check", file, *words, "--fitted", "--fix", mended, url=service.url, code=1)
    assert set(zip(run.table().row - 1, run.table().column, strict=True)) == set(LEDGER_SLIPS)
    assert mended.read_text() == ledger_text()
    assert "Nothing looks wrong" in command("check", mended, *words, url=service.url).stderr
    run = command("check", mended, *words, "--rule", "price < 70", url=service.url, code=1)
    assert len(run.table()) == (pd.read_csv(mended).price >= 70).sum()
