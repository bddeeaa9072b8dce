"""How fast fits are, each as a ratio to a peer or a baseline from the same run, on the same threads.

    python -m benchmarks.speed [job] [reach] [warm] [scale] [logs] [long]

It needs the `bench` extra and an otherwise idle Linux machine, and takes about five minutes.
"""

import re
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks import peers, scenarios
from benchmarks.logs import LOGS
from benchmarks.next_item_peers import Coded, fit_als
from benchmarks.ratings import REAL_SETS, Split, generated, hold_out, real
from benchmarks.scenarios import Dataset
from service.compiling import compile_kernels
from solver import Options, fit
from tests.support.events import many_events
from tests.support.processes import RedisServer, Serve

CMFREC = partial(peers.cmfrec, k=50, use_cg=True, niter=15)


def timed(work: Callable[[], Any], rounds: int = 3) -> tuple[float, Any]:
    """The median seconds, and the last result."""
    seconds = []
    for _ in range(rounds):
        started, result = time.perf_counter(), work()
        seconds.append(time.perf_counter() - started)
    return median(seconds), result


def as_text(split: Split) -> Split:
    return Split(*(part.cast({"user": str, "item": str}) for part in (split.train, split.test)))


def job() -> None:
    """From submitting the default job to seeing it succeed, against cmfrec's fit alone."""
    split = generated(1_000_000)
    problem, (rows, cols, _) = split.indexed()
    theirs, predict = timed(lambda: CMFREC(problem))
    with tempfile.TemporaryDirectory() as directory, Serve(directory) as server:
        dataset = Dataset(server, split.train)
        ours, _ = timed(lambda: dataset.fit(warm_start=False))
        errors = f"{dataset.rmse(as_text(split).test):.4f} against {split.rmse(predict(rows, cols)):.4f}"
    print(f"default job at 1M: {ours:.2f} s, {ours / theirs:.2f}x cmfrec's {theirs:.2f} s; RMSE {errors}")


def reach() -> None:
    """A whole `solver.fit`, without features, at the least `max_iterations` that matches the peer's RMSE."""
    compile_kernels()
    for name in REAL_SETS:
        split = real(name)
        problem, (rows, cols, _) = split.indexed()
        for label, peer, rounds in (("cmfrec", CMFREC, 3), ("myFM", peers.myfm, 1)):
            theirs, predict = timed(partial(peer, problem), rounds)
            goal = split.rmse(predict(rows, cols))
            for steps in range(1, 25):
                work = partial(fit, problem, Options(max_iterations=steps))
                if split.rmse(work().model.predict(rows, cols)) <= goal:
                    ours = timed(work)[0]
                    print(
                        f"{name}: {label}'s {goal:.4f} at step {steps}, {ours / theirs:.3f}x {theirs:.2f} s"
                    )
                    break
            else:
                print(f"{name}: {label}'s {goal:.4f} is not reached")


def warm() -> None:
    """The job's own `seconds`, after 1% more ratings."""
    with tempfile.TemporaryDirectory() as directory, Serve(directory) as server:
        for name in REAL_SETS:
            ratio = median(scenarios.warm_refit(server, name)["time ratio"] for _ in range(3))
            print(f"{name}: a warm refit takes {ratio:.2f}x a cold fit")
        arrivals = hold_out(generated(1_000_000).train, 0.01)
        dataset = Dataset(server, arrivals.train)
        dataset.fit()
        dataset.post(arrivals.test)
        ratio = dataset.fit()["seconds"] / dataset.fit(warm_start=False)["seconds"]
        print(f"generated 1M: a warm refit takes {ratio:.2f}x a cold fit")


def worker_peak(server: Serve) -> float:
    """In GB."""
    status = Path(f"/proc/{server.child('worker').pid}/status").read_text()
    return int(re.findall(r"VmHWM:\s+(\d+)", status)[0]) * 1024 / 1e9


def scale() -> None:
    seconds = []
    for count in (1_000_000, 10_000_000):
        ratings = generated(count).train
        with (
            RedisServer() as redis,
            tempfile.TemporaryDirectory() as directory,
            Serve(directory, redis_url=redis.url) as server,
        ):
            server.wait_for_log("worker ready")
            idle = redis.client.info("memory")["used_memory"]
            dataset = Dataset(server, ratings)
            stored = (redis.client.info("memory")["used_memory"] - idle) / len(ratings)
            took, result = timed(partial(dataset.fit, warm_start=False), 3 if count < 10_000_000 else 1)
            peak = worker_peak(server)
        seconds.append(took)
        print(
            f"{count:,} ratings: {took:.1f} s, {result['iterations']} steps at rank {result['rank']}, "
            f"worker peak {peak:.2f} GB, Redis {stored:.1f} bytes a rating"
        )
    print(f"10M takes {seconds[1] / seconds[0]:.1f}x the time of 1M")


def logs() -> None:
    """Whole jobs on real logs, cold and after 1% more events, against implicit's ALS fit alone."""
    with tempfile.TemporaryDirectory() as directory, Serve(directory) as server:
        server.wait_for_log("worker ready")
        for name in ("beauty", "online-retail"):
            log, dataset, runs = LOGS[name], Dataset(server, None), []
            rows, step = log.rows(), len(log.rows()) // 100
            users, items = (rows[side].rank("dense").to_numpy() - 1 for side in ("user", "item"))
            coded = Coded(users, items, rows["timestamp"].to_numpy(), (users.max() + 1, items.max() + 1))
            dataset.call("PUT", "", json={"exclude_seen": not log.repeats})
            if catalogue := log.items():
                dataset.call("PUT", "/features/items", content=catalogue)
            dataset.post(rows[: -3 * step], "events")
            for more in rows[-3 * step :].iter_slices(step):
                als = timed(partial(fit_als, coded.pattern(len(rows)), iterations=15), 1)[0]
                cold = timed(partial(dataset.fit, warm_start=False), 1)[0]
                dataset.post(more, "events")
                runs.append((als, cold / als, timed(dataset.fit, 1)[0] / als))
            als, cold, warm = map(median, zip(*runs, strict=True))
            print(f"{name}: a cold job takes {cold:.1f}x implicit ALS's {als:.1f} s, a warm one {warm:.2f}x")


def long() -> None:
    """Cold jobs on generated logs. The longer has ten times the users, and the same 50,000 items."""
    seconds = []
    for count in (1_000_000, 10_000_000):
        with tempfile.TemporaryDirectory() as directory, Serve(directory) as server:
            dataset = Dataset(server, None)
            for part in many_events(count, count // 50, 50_000).iter_slices(2_500_000):
                dataset.post(part, "events")
            server.wait_for_log("worker ready")
            seconds.append(timed(dataset.fit, 1)[0])
            print(f"{count:,} events: {seconds[-1]:.1f} s, worker peak {worker_peak(server):.2f} GB")
    print(f"10M takes {seconds[1] / seconds[0]:.1f}x the time of 1M")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (job, reach, warm, scale, logs, long)}
    if set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
