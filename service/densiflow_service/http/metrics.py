"""Prometheus metrics. Those of jobs live in Redis, so every API process reports the same."""

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from itertools import accumulate
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from redis import RedisError

from densiflow_service.cache import ModelCache
from densiflow_service.monitoring.watcher import Watcher
from densiflow_service.queries.lanes import Lanes
from densiflow_store.errors import UnavailableError
from densiflow_store.queue import DURATION_BUCKETS
from densiflow_store.records import FINISHED
from densiflow_store.store import Store

_LATENCY_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 5, 30, float("inf"))
_OF_A_WINDOW = (
    ("drift_size", "size", "The share of rows that changed in a monitor's latest window"),
    ("drift_p_value", "p_value", "That window's p-value"),
    ("drift_window_end_seconds", "end", "When it ended, as Unix time"),
)


def _label(edge: float) -> str:
    return "+Inf" if edge == float("inf") else str(float(edge))


class Metrics:
    def __init__(self, store: Store, cache: ModelCache, lanes: Lanes, watcher: Watcher) -> None:
        self._watcher = watcher
        self._store, self._cache, self._lanes = store, cache, lanes
        self._latencies: dict[tuple[str, str, int], list[float]] = {}  # counts, and then the sum
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def observe(self, method: str, route: Any, status: int, seconds: float) -> None:
        """Only the event loop calls this, so it does without the client library's locks."""
        known = route is not None and method in (getattr(route, "methods", None) or ())
        key = (method, route.path, status) if known else ("", "unmatched", status)
        if (counts := self._latencies.get(key)) is None:
            counts = self._latencies[key] = [0.0] * (len(_LATENCY_BUCKETS) + 1)
        counts[bisect_left(_LATENCY_BUCKETS, seconds)] += 1
        counts[-1] += seconds

    def _jobs(self) -> list[Metric]:
        queue = self._store.queue
        totals = queue.totals()
        outcomes = CounterMetricFamily("densiflow_jobs", "Finished jobs.", labels=["status"])
        durations = HistogramMetricFamily(
            "densiflow_job_seconds", "A job's last attempt.", labels=["status"]
        )
        for status in FINISHED:
            buckets = [(_label(e), totals.get(f"{status}:{e}", 0.0)) for e in DURATION_BUCKETS]
            outcomes.add_metric([status], buckets[-1][1])
            durations.add_metric([status], buckets, totals.get(f"{status}:seconds", 0.0))
        return [
            outcomes,
            durations,
            GaugeMetricFamily(
                "densiflow_queue_depth", "Jobs waiting for a worker.", queue.rq.count
            ),
            GaugeMetricFamily("densiflow_workers", "Live workers.", queue.worker_count()),
        ]

    def _drift(self) -> Iterator[Metric]:
        for name, field, about in _OF_A_WINDOW:
            gauge = GaugeMetricFamily(f"densiflow_{name}", f"{about}.", labels=["model"])
            for monitor, window in self._watcher.latest.items():
                value = getattr(window, field)
                gauge.add_metric([monitor], value.timestamp() if field == "end" else float(value))
            yield gauge

    def collect(self) -> Iterator[Metric]:
        labels = ["method", "route", "status"]
        latency = HistogramMetricFamily(
            "densiflow_request_seconds", "Time to answer.", labels=labels
        )
        edges = list(map(_label, _LATENCY_BUCKETS))
        for key, counts in list(self._latencies.items()):
            latency.add_metric(
                list(map(str, key)), list(zip(edges, accumulate(counts), strict=False)), counts[-1]
            )
        yield latency
        waiting = GaugeMetricFamily(
            "densiflow_queries_waiting", "Queries waiting for their turn.", labels=["lane"]
        )
        for lane in self._lanes.all:
            waiting.add_metric([lane.name], lane.waiting)
        yield waiting
        yield from self._drift()
        cache = self._cache
        yield CounterMetricFamily(
            "densiflow_model_cache_hits", "Queries of a loaded model.", cache.hits
        )
        yield CounterMetricFamily("densiflow_model_cache_misses", "Models loaded.", cache.misses)
        yield GaugeMetricFamily(
            "densiflow_model_cache_bytes", "Memory of loaded models.", cache.size
        )
        if self._store.outbox.is_on:
            with suppress(UnavailableError):
                count = len(self._store.outbox.names())
                yield GaugeMetricFamily("densiflow_webhooks_waiting", "Undelivered events.", count)
        try:
            jobs = self._jobs()
        except RedisError:
            jobs = []
        yield GaugeMetricFamily("densiflow_queue_up", "Whether Redis answers.", bool(jobs))
        yield from jobs

    def text(self) -> bytes:
        return generate_latest(self._registry)
