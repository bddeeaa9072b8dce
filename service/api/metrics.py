"""Prometheus metrics: this process's requests, and what the store says of the queue and the models."""

import asyncio
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from rankfill.errors import ServiceError
from service.settings import Settings
from service.store import FIT_BUCKETS, Store

_LATENCY_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)
_METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "DELETE"})
_REDIS_SECONDS = 1.5
"""Prometheus abandons a scrape after 10 seconds, so one cannot wait for Redis as long as a request does."""


class Metrics:
    def __init__(self, settings: Settings) -> None:
        # Connections and threads of its own: a frozen Redis ties up those that requests use.
        seconds = min(settings.redis_timeout_seconds, _REDIS_SECONDS)
        self._store = Store(settings.model_copy(update={"redis_timeout_seconds": seconds}))
        self._threads = ThreadPoolExecutor(4, "metrics")
        self._registry = CollectorRegistry()
        ProcessCollector(registry=self._registry)
        self._requests = Counter(
            "rankfill_requests", "Requests answered.", ["method", "route", "status"], registry=self._registry
        )
        self._latency = Histogram(
            "rankfill_request_duration_seconds",
            "Time from a request's arrival to the end of its reply.",
            ["method", "route"],
            buckets=_LATENCY_BUCKETS,
            registry=self._registry,
        )
        self._series: dict[tuple[str, str, int], tuple[Any, Any]] = {}

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        """`route` is a template, never a path, so that callers cannot add series."""
        labels = (method if method in _METHODS else "other", route, status)
        if labels not in self._series:
            self._series[labels] = (self._requests.labels(*labels), self._latency.labels(*labels[:2]))
        requests, latency = self._series[labels]
        requests.inc()
        latency.observe(seconds)

    async def render(self, cached_bytes: int) -> bytes:
        def text() -> bytes:
            return b"".join(
                map(generate_latest, (self._registry, _StoreCollector(self._store, cached_bytes)))
            )

        return await asyncio.wrap_future(self._threads.submit(text))

    def close(self) -> None:
        self._threads.shutdown(wait=False)
        self._store.close()


class _StoreCollector(Collector):
    def __init__(self, store: Store, cached_bytes: int) -> None:
        self._store = store
        self._cached_bytes = cached_bytes

    def collect(self) -> Iterator[Metric]:
        # The request metrics matter most when Redis is down, so a scrape must outlive it.
        try:
            found = [*self._queue(), self._model_ages()]
        except ServiceError:
            found = []
        yield GaugeMetricFamily("rankfill_store_up", "1 when Redis answers.", bool(found))
        yield GaugeMetricFamily(
            "rankfill_cache_bytes", "Estimated size of the datasets held.", self._cached_bytes
        )
        yield from found

    def _queue(self) -> Iterator[Metric]:
        stats = self._store.monitor.stats()
        yield GaugeMetricFamily("rankfill_queue_depth", "Jobs waiting for a worker.", stats.queued)
        yield GaugeMetricFamily("rankfill_jobs_running", "Jobs that a worker holds.", stats.running)
        yield GaugeMetricFamily("rankfill_workers", "Workers alive.", stats.workers)
        ended = CounterMetricFamily("rankfill_jobs_ended", "Jobs ended.", labels=["status"])
        for status, count in stats.ended.items():
            ended.add_metric([status], count)
        yield ended
        buckets = list(zip(map(floatToGoString, FIT_BUCKETS), stats.fit_buckets, strict=True))
        yield HistogramMetricFamily(
            "rankfill_fit_duration_seconds", "Time of each fit that succeeded.", buckets, stats.fit_seconds
        )

    def _model_ages(self) -> Metric:
        ages = GaugeMetricFamily(
            "rankfill_model_age_seconds", "Time since the active model was fitted.", labels=["dataset"]
        )
        for metadata in self._store.datasets.all_metadata():
            for info in self._store.models.versions(metadata.name) if metadata.model else ():
                if info.version == metadata.model:
                    ages.add_metric([metadata.name], time.time() - info.created_at)
        return ages
