"""Sends a fit to its engine: this process, or a Ray cluster."""

import sys
from dataclasses import replace

from service.memory import allowed_memory
from service.settings import Settings
from service.store import Job, Store
from service.worker.cluster.connection import Cluster
from service.worker.fitting import FitRequest, Fitted, estimate_unread, fit_locally
from service.worker.watchdog import Watchdog
from solver.memory import memory_limit


def fit(store: Store, settings: Settings, cluster: Cluster, job: Job, watchdog: Watchdog) -> Fitted:
    request, limits = FitRequest.of(job), settings.limits
    placement, options = request.placement, request.options
    placement.check(options.method)
    if options.rank != "auto":
        limits.check("max_rank", options.rank, f"rank {options.rank}")

    if placement.may_shard(options.method, settings):
        with memory_limit(sys.maxsize):  # Shards come before a lower rank.
            memory_ratio = estimate_unread(store, request) / allowed_memory(limits)
        if placement.engine == "ray" or memory_ratio > 1:
            with cluster.connected(watchdog.check):
                from service.worker.cluster.sharding import count_shards, fit_sharded

                shards = placement.shards or count_shards(memory_ratio)
                fitted = fit_sharded(store, settings, request, shards, watchdog.on_step, watchdog.check)
            return replace(fitted, result={**fitted.result, "engine": "ray", "shards": shards})
    with memory_limit(allowed_memory(limits)):
        fitted = fit_locally(store, request, limits, watchdog.on_step)
    return replace(fitted, result={**fitted.result, "engine": "local", "shards": 1})
