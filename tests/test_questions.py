"""A question is declared once: the file that docs/architecture.md shows works on every surface."""

import ast
import inspect
import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import densiflow
from densiflow import hosting
from densiflow_client import Client
from tests.harness import ERUPTIONS, ROOT, Service

# As if the file stood in `declared/`, where the other tests would see it.
ADDING_THE_FOLDER = """
import os
from densiflow import _questions
_questions.declared.__path__.append(os.path.dirname(__file__) + "/more")
_questions.QUESTIONS.update(_questions._found())
"""


@pytest.mark.slow
def test_the_new_question_of_the_docs_reaches_every_surface(tmp_path, command):
    [source] = re.findall(r"```python\n(.*?)```", (ROOT / "docs/architecture.md").read_text(), re.S)
    (tmp_path / "more").mkdir()
    (tmp_path / "more/radius.py").write_text(source)
    (tmp_path / "sitecustomize.py").write_text(ADDING_THE_FOLDER)
    settings = {"api_keys": "f" * 32, "query_keys": "q" * 32, "max_query_seconds": 30}
    with (
        Service(tmp_path, PYTHONPATH=tmp_path, **settings) as service,
        Client(service.url, "f" * 32) as client,
    ):
        model = client.fit(ERUPTIONS, "mixture", columns=["duration", "wait"])
        rows = pd.read_csv(ERUPTIONS)
        expected = np.linalg.norm(densiflow.load(model.to_bytes()).transform(rows)[0], axis=1)

        assert_allclose(model.ask("radius", rows)["radius"], expected)
        with Client(service.url, "q" * 32) as guest:
            assert len(guest.model(model.id).ask("radius", rows)["radius"]) == len(rows)
        answers = client.apply(model, "radius", ERUPTIONS, keep=["wait"])
        assert_allclose(
            pd.read_csv(client.download(answers, tmp_path / "a.csv"))["radius"], expected
        )
        for verb in ("ask", "apply"):
            printed = command(verb, model.id, "radius", ERUPTIONS, url=service.url, key="f" * 32)
            assert_allclose(printed.table()["radius"], expected)
        assert "Radii" in service.json("GET", "/openapi.json")["components"]["schemas"]


def test_the_command_asks_questions_that_have_no_rows(command, service, eruptions):
    fields = ["--set", "column=wait", "--set", "values=[70]", "--set", 'given={"duration": 4}']
    printed = command("ask", eruptions, "cdf", *fields, url=service.url).stdout
    assert json.loads(printed) == service.ask(
        eruptions, "cdf", column="wait", values=[70], given={"duration": 4}
    )


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (densiflow.fit, hosting.FitOptions),
        (densiflow.compare, hosting.CompareOptions),
        (densiflow.cluster, hosting.ClusterOptions),
    ],
)
def test_the_library_takes_the_options_that_a_job_does(function, options):
    arguments = inspect.signature(function).parameters.keys() - {"rows", "names", "progress"}
    assert arguments == options.model_fields.keys()


def test_hosting_offers_only_what_a_host_uses():
    used = set()
    for package in ("store", "worker", "service", "cli"):
        for file in (ROOT / package).rglob("*.py"):
            imports = (
                n for n in ast.walk(ast.parse(file.read_text())) if isinstance(n, ast.ImportFrom)
            )
            used |= {
                name.name for n in imports if n.module == "densiflow.hosting" for name in n.names
            }
    assert used == set(hosting.__all__)


def test_questions_reach_for_nothing_private():
    for file in (ROOT / "engine/densiflow/_questions").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr):
                assert ast.unparse(node.value) == "self", f"{file.name}: {ast.unparse(node)}"
