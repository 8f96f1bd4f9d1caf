import gc

import pytest

from tests.harness import ERUPTIONS, Service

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


def pytest_collection_modifyitems(items):
    """Those that mostly wait go first, so that those that compute fill the cores beside them."""
    first = ("tests/worker", "tests/dashboard", "tests/service", "tests/test_", "tests/cli")
    items.sort(key=lambda item: [*map(item.nodeid.startswith, first), True].index(True))


def pytest_collection_finish():
    gc.freeze()  # or the collector walks every imported library, again and again
