import gc
import io
import warnings

import pandas as pd
import pytest
from typer.testing import CliRunner

import densiflow
from densiflow_cli import output
from densiflow_cli.main import app
from tests.harness import ERUPTIONS, Service, free_port
from tests.laws import readings, spoiled_ledger, typed, visits

pytest.register_assert_rewrite("tests.dashboard.pages")


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("service")) as running:
        yield running
        failures = [line for line in running.log.read_text().splitlines() if '"traceback"' in line]
    assert not failures


@pytest.fixture(scope="session")
def eruptions(service):
    """The id of a model of the example table's `duration` and `wait`."""
    return service.fit(ERUPTIONS)


@pytest.fixture(scope="session")
def ledger_job(service):
    """The finished fit of `laws.spoiled_ledger`."""
    dataset = service.upload(spoiled_ledger().encode())
    fields = {"types": "auto", "method": {"name": "auto", "effort": "fast"}}
    return service.outcome(service.submit(dataset, rules=["discount <= 0.5"], **fields))


@pytest.fixture(scope="session")
def clinic():
    with warnings.catch_warnings(action="ignore"):
        return densiflow.load(typed(visits(250, 0), groups="auto", order="seen").to_bytes())


@pytest.fixture(scope="session")
def sensor():
    return densiflow.load(typed(readings(700, 0), order="time").to_bytes())


@pytest.fixture
def two_threads(monkeypatch):
    """`make test` gives each test process one."""
    monkeypatch.setenv("DENSIFLOW_THREADS", "2")


@pytest.fixture(scope="session")
def command():
    """Runs it in this process, which has the engine loaded. By default no service is at its URL."""
    nowhere = f"http://127.0.0.1:{free_port()}"

    def command(*words, code=0, stdin=None, url=nowhere, key=None):
        output._warn_once.cache_clear()
        env = {"DENSIFLOW_URL": url, "DENSIFLOW_API_KEY": key}
        done = CliRunner().invoke(app, list(map(str, words)), stdin, env, catch_exceptions=False)
        assert done.exit_code == code, done.stderr
        done.table = lambda **how: pd.read_csv(io.BytesIO(done.stdout_bytes), **how)
        return done

    return command


def pytest_collection_modifyitems(items):
    """Those that mostly wait go first, so that those that compute fill the cores beside them. Of
    those, the longest go first, so that the processes end together."""
    waiting = ("worker", "dashboard", "service", "test_", "cli")
    longest = (
        "methods",
        "awkward",
        "queries",
        "scale",
        "accuracy",
        "whole",
        "sklearn",
        "basis",
        "row",
    )
    first = [
        *(f"tests/{name}" for name in waiting),
        *(f"tests/engine/test_{name}" for name in longest),
    ]
    items.sort(key=lambda item: [*map(item.nodeid.startswith, first), True].index(True))


def pytest_collection_finish():
    gc.freeze()  # or the collector walks every imported library, again and again
