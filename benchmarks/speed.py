"""How fast fits are, each as a ratio to a peer or a baseline from the same run, on the same threads.

    python -m benchmarks.speed [job] [reach] [warm] [scale]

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
from benchmarks.ratings import REAL_SETS, Split, generated, hold_out, real
from benchmarks.scenarios import Dataset
from solver import Options, fit
from solver.resources import compile_kernels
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


def scale() -> None:
    seconds = []
    for count in (1_000_000, 10_000_000):
        ratings = generated(count).train
        with RedisServer() as redis, tempfile.TemporaryDirectory() as directory:
            with Serve(directory, redis_url=redis.url) as server:
                server.wait_for_log("worker ready")
                idle = redis.client.info("memory")["used_memory"]
                dataset = Dataset(server, ratings)
                stored = (redis.client.info("memory")["used_memory"] - idle) / len(ratings)
                took, result = timed(partial(dataset.fit, warm_start=False), 3 if count < 10_000_000 else 1)
                status = Path(f"/proc/{server.child('worker').pid}/status").read_text()
            peak = int(re.findall(r"VmHWM:\s+(\d+)", status)[0]) * 1024 / 1e9
        seconds.append(took)
        print(
            f"{count:,} ratings: {took:.1f} s, {result['iterations']} steps at rank {result['rank']}, "
            f"worker peak {peak:.2f} GB, Redis {stored:.1f} bytes a rating"
        )
    print(f"10M takes {seconds[1] / seconds[0]:.1f}x the time of 1M")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (job, reach, warm, scale)}
    if set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
