"""A fit sharded over a local Ray cluster of two one-CPU nodes, against the same job in one worker.

    python -m benchmarks.cluster [memory] [time] [1M] [10M]

`memory` uses four shards and `time` two. Both also give the test RMSE and the traffic. The default is both
at 10M ratings, which takes a few minutes. It needs the `ray` extra and Linux, and `time` an idle machine.
"""

import re
import sys
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from benchmarks.ratings import Split, generated
from service.settings import Settings
from service.store import Store
from tests.cluster.nodes import two_nodes
from tests.support.processes import RedisServer, Worker, wait_for
from tests.support.ratings import predictions

NAME = "benchmark"
PARTS = {"memory": 4, "time": 2}
SIZES = {"1M": 1_000_000, "10M": 10_000_000}
MB = 1e6


@dataclass(frozen=True)
class Run:
    result: dict[str, Any]
    rmse: float
    worker_growth: int
    """The worker's peak resident bytes, less those when it was idle."""
    shards: dict[str, Any]


def resident(worker: Worker, field: str) -> int:
    status = Path(f"/proc/{worker.process.pid}/status").read_text()
    return int(re.findall(rf"{field}:\s+(\d+)", status)[0]) * 1024


def load(store: Store, count: int) -> Split:
    """Store the training ratings, compacted, and return the split with its ids as text."""
    split = generated(count)
    train, test = (part.cast({"user": str, "item": str}) for part in (split.train, split.test))
    store.datasets.configure(NAME, {"auto_fit": False})
    store.ratings.append(NAME, train.with_columns(timestamp=pl.lit(None, pl.Float64)))
    store.compaction.run(store.datasets.require(NAME))
    for side in ("user", "item"):
        test = test.join(train.select(side).unique(), side, "semi")
    return Split(train, test)


def run(store: Store, worker: Worker, split: Split, **options: Any) -> Run:
    """One cold fit in a new worker. Its seconds include reading, the actors' start and publishing."""
    with worker:
        worker.wait_for_log("worker ready")
        idle = resident(worker, "VmRSS")
        job = store.jobs.submit_fit(NAME, {"warm_start": False, **options})
        wait_for(lambda: store.jobs.get(job.id).finished, "the fit", 1800)
        job = store.jobs.get(job.id)
        assert job.status == "succeeded", job.error
        growth, logged = resident(worker, "VmHWM") - idle, worker.logged("shards fitted")
    return Run(job.result, split.rmse(predictions(store, NAME, split.test)), growth, (logged or [{}])[0])


def report(part: str, local: Run, sharded: Run) -> None:
    figures, seconds = sharded.shards, sharded.result["seconds"]
    steps, shards = figures["steps"], sharded.result["shards"]
    print(f"{shards} shards: RMSE {sharded.rmse:.5f} ({sharded.rmse - local.rmse:+.5f}), {steps} steps")
    print(
        f"  over the whole job, a step: {figures['calls'] / steps:.0f} calls, "
        f"{figures['traffic'] / steps / shards / MB:.1f} MB to and from each actor, "
        f"{figures['journal'] / steps / MB:.1f} MB of replay log"
    )
    starting, fitting = (
        [actor[f"{what}_cpu_seconds"] for actor in figures["actors"]] for what in ("start", "fit")
    )
    print(f"  CPU: {max(starting):.1f} s to start an actor, {sum(fitting):.1f} s for all of them to fit")
    if part == "time":
        threads = {actor["threads"] for actor in figures["actors"]}
        print(f"  {seconds:.1f} s on {threads} thread each, {seconds / local.result['seconds']:.2f}x local")
    else:
        for actor in figures["actors"]:
            growth = actor["peak_bytes"] - actor["idle_bytes"]
            print(
                f"  an actor: {growth / MB:.0f} MB above its idle {actor['idle_bytes'] / MB:.0f}, "
                f"{growth / local.worker_growth:.0%} of local"
            )
        print(f"  the worker: {sharded.worker_growth / MB:.0f} MB above idle")


def measure(count: int, parts: list[str]) -> None:
    with RedisServer() as redis, closing(Store(Settings(redis_url=redis.url))) as store:
        split = load(store, count)
        stored = redis.client.info("memory")["used_memory"]
        local = run(store, Worker(redis.url, threads=2), split, engine="local")
        model = sum(array.nbytes for array in store.models.load(NAME, 1)[1].model.to_arrays().values())
        print(
            f"{len(split.train):,} ratings, {stored / MB:.0f} MB in Redis, a model of {model / MB:.0f} MB\n"
            f"local, two threads: RMSE {local.rmse:.5f}, {local.result['iterations']} steps at rank "
            f"{local.result['rank']}, {local.result['seconds']:.1f} s, "
            f"{local.worker_growth / MB:.0f} MB above idle"
        )
        with two_nodes() as cluster:
            for part in parts:
                worker = Worker(redis.url, env=cluster.environment, ray_address=cluster.address)
                report(part, local, run(store, worker, split, engine="ray", shards=PARTS[part]))


if __name__ == "__main__":
    asked = sys.argv[1:]
    if set(asked) - {*PARTS, *SIZES}:
        sys.exit(__doc__)
    for size in [size for size in SIZES if size in asked] or ["10M"]:
        measure(SIZES[size], [part for part in PARTS if part in asked] or list(PARTS))
