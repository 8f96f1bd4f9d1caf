"""What queries leave to the garbage collector, and when it runs."""

import asyncio
import gc
import threading
import time
import weakref

import numpy as np
import pytest
from fastapi import Request

from densiflow import QueryError
from densiflow._numerics.threads import in_parallel
from densiflow.hosting import checkpoint
from densiflow_service.queries.lanes import CallerLeftError, Lanes
from densiflow_store.settings import Settings
from tests.harness import until


def never_end():
    while True:
        checkpoint()
        time.sleep(0.001)


def refuse():
    raise QueryError("No answer.")


async def hang_up():
    return {"type": "http.disconnect"}


@pytest.fixture
def _no_collections():
    gc.disable()
    yield
    gc.enable()


@pytest.mark.usefixtures("_no_collections")
@pytest.mark.parametrize(("end", "error"), [(never_end, CallerLeftError), (refuse, QueryError)])
def test_a_stopped_query_leaves_no_array_for_the_collector(end, error, monkeypatch):
    monkeypatch.setenv("DENSIFLOW_THREADS", "2")
    both_began, arrays = threading.Barrier(2), []

    def work(_turn):
        rows = np.zeros(2)
        arrays.append(weakref.ref(rows))

        def block(k):
            rows[k] = both_began.wait(timeout=30)
            end()

        in_parallel(block, range(2))

    with pytest.raises(error):
        asyncio.run(Lanes(Settings()).run(Request({"type": "http"}, hang_up), 0, work))
    until(lambda: arrays[0]() is None, seconds=5)


def test_full_collections_wait_for_the_end_of_a_heavy_query():
    usual = gc.get_threshold()

    def work(_turn):
        until(lambda: gc.get_threshold() != usual, seconds=5)
        return gc.get_threshold()

    async def stay():
        await asyncio.Event().wait()

    during = asyncio.run(Lanes(Settings()).run(Request({"type": "http"}, stay), 2**30, work))
    assert during[:2] == usual[:2]
    assert during[2] > 10**6
    assert gc.get_threshold() == usual
