"""How fast the service answers and takes uploads, each as a ratio to a baseline from the same run.

    python -m benchmarks.serving [--seconds 3] [--rounds 3]

It needs `wrk`, starts its own `rankfill serve` on loopback, and takes under two minutes. Each request
names a random user, and each figure is the median of its rounds.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from statistics import median

import httpx
import numpy as np
import polars as pl
from fastapi import FastAPI

from tests.support.processes import Serve, free_port, wait_for

USERS, ITEMS, RATINGS, UPLOADED = 5_000, 10_000, 200_000, 1_000_000
THROUGHPUT_CONNECTIONS, LATENCY_CONNECTIONS = 32, 8
SERVED = "/v1/datasets/served"
PREDICTION = SERVED + "/predictions?user=u%d&item=i%d"
TOP_TEN = SERVED + "/recommendations?user=u%d&k=10"

_SCRIPT = """
local requests, at = {}, 0
function init(arguments)
  for n = 1, 50000 do
    local path = string.format(arguments[1], math.random(0, USERS - 1), math.random(0, ITEMS - 1))
    requests[n] = wrk.format("GET", path)
  end
end
function request()
  at = at % #requests + 1
  return requests[at]
end
function done(summary, latency)
  local e = summary.errors
  print(string.format('{"rate": %f, "p99": %f, "errors": %d}', 1e6 * summary.requests / summary.duration,
    latency:percentile(99) / 1000, e.connect + e.read + e.write + e.status + e.timeout))
end
"""

baseline = FastAPI()


@baseline.get("/")
async def empty() -> None:
    return None


@dataclass(frozen=True)
class Load:
    rate: float
    p99: float
    """Milliseconds."""
    errors: int


class Wrk:
    def __init__(self, folder: Path, seconds: int) -> None:
        self._script = folder / "requests.lua"
        self._script.write_text(f"USERS, ITEMS = {USERS}, {ITEMS}\n{_SCRIPT}")
        self._seconds = seconds

    def __call__(self, url: str, path: str, connections: int) -> Load:
        options = ["-t1", f"-c{connections}", f"-d{self._seconds}s", "--timeout=10s", f"-s{self._script}"]
        output = subprocess.run(["wrk", *options, url, "--", path], capture_output=True, check=True).stdout
        return Load(**json.loads(output.splitlines()[-1]))


def ratings_csv(count: int, users: int, prefix: str) -> bytes:
    """Stars of rank 5 with noise. Degrees are skewed, and every user and item appears."""
    rng = np.random.default_rng(0)
    rows, cols = (np.r_[np.arange(n), (n * rng.random(count - n) ** 2).astype(int)] for n in (users, ITEMS))
    signal = np.einsum("kr,kr->k", rng.normal(size=(users, 5))[rows], rng.normal(size=(ITEMS, 5))[cols])
    stars = np.clip(np.round(3.5 + 0.35 * signal + 0.6 * rng.normal(size=count)), 1, 5)
    frame = pl.DataFrame({"user": rows, "item": cols, "value": stars}).sample(
        fraction=1, shuffle=True, seed=0
    )
    ids = {"user": prefix + pl.col("user").cast(pl.String), "item": "i" + pl.col("item").cast(pl.String)}
    return frame.with_columns(**ids).write_csv().encode()


@contextmanager
def empty_route() -> Iterator[str]:
    """On the same server, with the same settings, as the service."""
    port = free_port()
    options = [f"--port={port}", "--no-access-log", "--no-server-header", "--log-level=warning"]
    server = subprocess.Popen([sys.executable, "-m", "uvicorn", "benchmarks.serving:baseline", *options])
    url = f"http://127.0.0.1:{port}"

    def answers() -> bool:
        with suppress(httpx.TransportError):
            return httpx.get(url, trust_env=False).is_success
        return False

    try:
        wait_for(answers, "the empty route", 60)
        yield url
    finally:
        server.terminate()
        server.wait()


def timed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def report(what: str, measured: str, ratio: float, target: str, met: bool) -> None:
    print(f"{what:40}{measured:44}{ratio:5.2f}  {target:7} {'met' if met else 'MISSED'}", flush=True)


def throughput(service: Serve, wrk: Wrk, rounds: int) -> None:
    with empty_route() as url:
        targets = [(url, "/"), (service.url, PREDICTION), (service.url, TOP_TEN)]
        runs = [[wrk(*target, THROUGHPUT_CONNECTIONS) for target in targets] for _ in range(rounds)]
    assert not any(load.errors for run in runs for load in run), "a request failed"
    nothing, *rates = (median(load.rate for load in loads) for loads in zip(*runs, strict=True))
    for what, rate, least in zip(("One prediction", f"Top 10 of {ITEMS:,}"), rates, (0.5, 0.3), strict=True):
        measured = f"{rate:,.0f}/s; empty route {nothing:,.0f}/s"
        report(what, measured, rate / nothing, f">= {least}", rate >= least * nothing)


def upload(service: Serve, csv: bytes, rounds: int) -> None:
    def send() -> None:
        service.http.post("/v1/datasets/uploaded/ratings", content=csv).raise_for_status()

    reading = median(timed(lambda: pl.read_csv(csv)) for _ in range(rounds))
    sending = median(timed(send) for _ in range(rounds))
    service.http.delete("/v1/datasets/uploaded").raise_for_status()
    allowed = 5 * reading + 1
    measured = f"{sending:.2f} s; 5 x {reading:.3f} s + 1 s allowed"
    report(f"Durable upload of {UPLOADED:,}", measured, sending / allowed, "<= 1", sending <= allowed)


def disturbed_reads(service: Serve, wrk: Wrk, csv: bytes, rounds: int) -> None:
    """Each disturbance is repeated, with a short pause, for as long as the reads go on."""
    versions = cycle((1, 2))

    def read_during(disturb: Callable[[], httpx.Response] | None) -> Load:
        with ThreadPoolExecutor(1) as pool:
            reading = pool.submit(wrk, service.url, PREDICTION, LATENCY_CONNECTIONS)
            while disturb and not reading.done():
                time.sleep(0.3)
                disturb().raise_for_status()
            return reading.result()

    def swap() -> httpx.Response:
        return service.http.post(f"{SERVED}/models/{next(versions)}/activate")

    def add() -> httpx.Response:
        return service.http.post(f"{SERVED}/ratings", content=csv)

    idle = median(read_during(None).p99 for _ in range(rounds))
    for what, disturb in (
        ("Read p99 during model swaps", swap),
        ("Read p99 during uploads to the dataset", add),
    ):
        loads = [read_during(disturb) for _ in range(rounds)]
        p99, errors = median(load.p99 for load in loads), sum(load.errors for load in loads)
        measured = f"{p99:.1f} ms; idle {idle:.1f} ms; {errors} errors"
        report(what, measured, p99 / idle, "<= 5", p99 <= 5 * idle and not errors)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=int, default=3, help="of each run of wrk")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    if shutil.which("wrk") is None:
        sys.exit("This benchmark needs wrk: install the package of that name.")

    large = ratings_csv(UPLOADED, 20_000, "new")
    with tempfile.TemporaryDirectory() as folder, Serve(Path(folder) / "data") as service:
        service.http.put(SERVED, json={"auto_fit": False}).raise_for_status()
        service.http.post(f"{SERVED}/ratings", content=ratings_csv(RATINGS, USERS, "u")).raise_for_status()
        rank = [service.fit("served")["result"]["rank"] for _ in range(2)][-1]
        service.http.get(TOP_TEN % 0).raise_for_status()
        print(f"{USERS:,} users, {ITEMS:,} items, {RATINGS:,} ratings; the default fit chose rank {rank}")
        wrk = Wrk(Path(folder), arguments.seconds)
        throughput(service, wrk, arguments.rounds)
        upload(service, large, arguments.rounds)
        disturbed_reads(service, wrk, large, arguments.rounds)


if __name__ == "__main__":
    main()
