"""Clocks and memory gauges."""

import threading
import time
from contextlib import contextmanager

import numpy as np
from threadpoolctl import threadpool_limits

from densiflow._numerics.threads import without_threads


def timed(function, *arguments, **options):
    """The result, and the seconds that it took."""
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def fastest(function, repeats=5):
    """The least seconds of several calls, after one that warms up."""
    function()
    return min(timed(function)[1] for _ in range(repeats))


def relative_speed(model, peer, rows):
    """Of a model's `log_density` over a peer's, each on one thread, at 10,000 of these rows."""
    points = np.resize(rows, (10_000, rows.shape[1]))
    with threadpool_limits(1), without_threads():
        return fastest(lambda: peer(points)) / fastest(lambda: model.log_density(points))


@contextmanager
def sampled(gauge, interval=0.01):
    """A list that fills with the gauge's readings while the block runs."""
    readings, done = [gauge()], threading.Event()

    def watch():
        while not done.wait(interval):
            readings.append(gauge())

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield readings
    finally:
        done.set()
        watcher.join()
