"""How fast the service answers and takes uploads, each as a ratio to a baseline from the same run.

    python -m benchmarks.serving [ROW ...] [--seconds 3] [--rounds 3]

It needs `wrk`, starts its own `rankfill serve` on loopback. A row takes about a minute, and all are run
unless some are named. Each request names a random user, and each figure is the median of its rounds.
"""

import argparse
import asyncio
import itertools
import json
import math
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import httpx
import numpy as np
import polars as pl
import redis
from fastapi import FastAPI

from service.runtime.valkey import EmbeddedValkey
from service.store.keys import DatasetKeys
from tests.support.events import many_events
from tests.support.processes import Serve, free_port, wait_for

USERS, ITEMS, RATINGS, UPLOADED = 5_000, 10_000, 200_000, 1_000_000
THROUGHPUT_CONNECTIONS, LATENCY_CONNECTIONS, LIVE_CONNECTIONS = 32, 8, 16
STOCKED_ITEMS, LONG_LOG, BOT_EVENTS = 100_000, 10_000_000, 1_000_000
SERVED = "/v1/datasets/served"
PREDICTION = SERVED + "/predictions?user=u%d&item=i%d"
TOP_TEN = SERVED + "/recommendations?user=u%d&k=10"
ONE_ROW = {
    "ratings": '{"ratings": [["u%d", "i%d", 4]]}',
    "events": '{"events": [{"user": "u%d", "item": "i%d", "event": "view"}]}',
}

_SCRIPT = """
local requests, at = {}, 0
function init(arguments)
  for n = 1, 50000 do
    local user, item, path, body = math.random(0, USERS - 1), math.random(0, ITEMS - 1), unpack(arguments)
    if body then
      requests[n] = wrk.format("POST", path, nil, string.format(body, user, item))
    else
      requests[n] = wrk.format("GET", string.format(path, user, item))
    end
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

    def __call__(self, url: str, path: str, connections: int, *body: str) -> Load:
        """With a `body`, it POSTs that. The user and the item fill the body, or else the path."""
        options = ["-t1", f"-c{connections}", f"-d{self._seconds}s", "--timeout=10s", f"-s{self._script}"]
        output = subprocess.run(
            ["wrk", *options, url, "--", path, *body], capture_output=True, check=True
        ).stdout
        return Load(**json.loads(output.splitlines()[-1]))


def ratings_csv(count: int, users: int, prefix: str, items: int = ITEMS) -> bytes:
    """Stars of rank 5 with noise. Degrees are skewed, and every user and item appears."""
    rng = np.random.default_rng(0)
    rows, cols = (np.r_[np.arange(n), (n * rng.random(count - n) ** 2).astype(int)] for n in (users, items))
    signal = np.einsum("kr,kr->k", rng.normal(size=(users, 5))[rows], rng.normal(size=(items, 5))[cols])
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
    print(f"{what:48}{measured:44}{ratio:5.2f}  {target:7} {'met' if met else 'MISSED'}", flush=True)


def throughput(service: Serve, wrk: Wrk, rounds: int) -> None:
    with empty_route() as url:
        targets = [(url, "/"), (service.url, PREDICTION), (service.url, TOP_TEN)]
        runs = [[wrk(*target, THROUGHPUT_CONNECTIONS) for target in targets] for _ in range(rounds)]
    assert not any(load.errors for run in runs for load in run), "a request failed"
    nothing, *rates = (median(load.rate for load in loads) for loads in zip(*runs, strict=True))
    for what, rate, least in zip(("One prediction", f"Top 10 of {ITEMS:,}"), rates, (0.5, 0.25), strict=True):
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
    versions = itertools.cycle((1, 2))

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


def share(what: str, rates: list[float], baselines: list[float], baseline: str, least: float) -> None:
    """Report the median of each round's own ratio, since the machine's speed drifts."""
    ratio = median(rate / base for rate, base in zip(rates, baselines, strict=True))
    measured = f"{median(rates):,.0f}/s; {baseline} {median(baselines):,.0f}/s"
    report(what, measured, ratio, f">= {least}", ratio >= least)


def rate_of(load: Load) -> float:
    assert not load.errors, "a request failed"
    return load.rate


def single_writes(service: Serve, wrk: Wrk, rounds: int) -> None:
    for kind, body in ONE_ROW.items():
        path, health, writes = f"{SERVED}/{kind}", [], []
        for _ in range(rounds):
            health.append(rate_of(wrk(service.url, "/healthz", LIVE_CONNECTIONS)))
            writes.append(rate_of(wrk(service.url, path, LIVE_CONNECTIONS, body)))
        share(f"Single {kind}", writes, health, "/healthz", 0.25)


async def post_steadily(
    url: str, path: str, body: Callable[[], str], rate: float, over: Callable[[], bool]
) -> float:
    """POST on a schedule, over several connections so that one slow reply delays no other. Gives the rate."""
    address, began, due = httpx.URL(url), time.perf_counter(), itertools.count()
    sent = 0

    async def connection() -> None:
        nonlocal sent
        reader, writer = await asyncio.open_connection(address.host, address.port)
        while not over():
            await asyncio.sleep(began + next(due) / rate - time.perf_counter())
            text = body()
            head = f"POST {path} HTTP/1.1\r\nHost: {address.host}\r\nContent-Length: {len(text)}\r\n\r\n"
            writer.write((head + text).encode())
            reply = await reader.readuntil(b"\r\n\r\n")
            assert reply.startswith(b"HTTP/1.1 200"), reply
            await reader.readexactly(int(reply.partition(b"content-length:")[2].split()[0]))
            sent += 1
        writer.close()

    await asyncio.gather(*(connection() for _ in range(min(LIVE_CONNECTIONS, math.ceil(rate / 5)))))
    return sent / (time.perf_counter() - began)


def reads_beside(
    service: Serve, wrk: Wrk, path: str, body: Callable[[], str], rate: float
) -> tuple[float, float]:
    """The rates of top-10 reads and of the writes to `path` beside them, on the same dataset."""
    reads = TOP_TEN.replace("served", path.split("/")[3])
    with ThreadPoolExecutor(1) as pool:
        reading = pool.submit(wrk, service.url, reads, LIVE_CONNECTIONS)
        written = asyncio.run(post_steadily(service.url, path, body, rate, reading.done))
    return rate_of(reading.result()), written


def disturbed_share(
    service: Serve, wrk: Wrk, rounds: int, what: str, quiet: str, least: float, *writes: Any
) -> None:
    """Rounds alternate between idle reads of the dataset `quiet`, and `reads_beside` the `writes`."""
    runs = [
        (
            rate_of(wrk(service.url, TOP_TEN.replace("served", quiet), LIVE_CONNECTIONS)),
            *reads_beside(service, wrk, *writes),
        )
        for _ in range(rounds)
    ]
    idle, busy, written = (list(rates) for rates in zip(*runs, strict=True))
    share(f"Top 10 during {median(written):.0f} {what} a second", busy, idle, "idle", least)


def reads_under_writes(service: Serve, wrk: Wrk, rounds: int) -> None:
    """Idle reads go to an untouched twin, so that they do not pay for users whom the writes have changed."""
    dice = random.Random(0)
    for kind, row in ONE_ROW.items():
        serve_ratings(service, kind)

        def body(row: str = row) -> str:
            return row % (dice.randrange(USERS), dice.randrange(ITEMS))

        disturbed_share(service, wrk, rounds, kind, "served", 0.6, f"/v1/datasets/{kind}/{kind}", body, 300)
        service.http.delete(f"/v1/datasets/{kind}").raise_for_status()


def serve_stocked(service: Serve) -> str:
    """Half of the items have no rating, so the model places them by their features, stock included."""
    dataset, number = "/v1/datasets/stocked", pl.int_range(STOCKED_ITEMS)
    catalogue = pl.select(
        id=pl.format("i{}", number),
        title=pl.format("Product number {}", number),
        brand=pl.format("brand{}", number % 50),
        price=number % 997 / 10,
        stock=number % 13,
    )
    service.http.delete(dataset)
    service.http.put(dataset, json={"auto_fit": False}).raise_for_status()
    ratings = ratings_csv(RATINGS, USERS, "u", STOCKED_ITEMS // 2)
    service.http.post(f"{dataset}/ratings", content=ratings).raise_for_status()
    service.http.put(f"{dataset}/features/items", content=catalogue.write_csv()).raise_for_status()
    service.fit("stocked")
    service.http.get(f"{dataset}/recommendations?user=u0").raise_for_status()
    return dataset


def reads_with_rules(service: Serve, wrk: Wrk, rounds: int) -> None:
    """In the second row the filter's bound is a random number, so that no request repeats the last one's."""
    path = f"{serve_stocked(service)}/recommendations"
    rules = '"boost": [{"filter": {"brand": "brand7"}, "by": 2}], "max_per": {"brand": 2}'
    filters = {"a fixed": '{"stock": {"gt": 0}}', "a changing": '{"price": {"gt": 1.%d}, "stock": {"gt": 0}}'}
    bodies = [
        '{"user": "u%d"}',
        *(f'{{"user": "u%d", "filter": {each}, {rules}}}' for each in filters.values()),
    ]
    runs = [
        [rate_of(wrk(service.url, path, LIVE_CONNECTIONS, body)) for body in bodies] for _ in range(rounds)
    ]
    plain, *ruled = (list(rates) for rates in zip(*runs, strict=True))
    for kind, rates in zip(filters, ruled, strict=True):
        share(f"Top 10 with {kind} filter, a boost and a cap", rates, plain, "plain", 0.5)


def reads_under_stock_changes(service: Serve, wrk: Wrk, rounds: int) -> None:
    dataset, dice = serve_stocked(service), random.Random(0)

    def body() -> str:
        item, stock = f"i{dice.randrange(STOCKED_ITEMS)}", dice.randrange(13)
        return json.dumps({"ids": [item], "columns": ["stock"], "values": [[stock]]})

    disturbed_share(
        service, wrk, rounds, "stock changes", "stocked", 0.7, f"{dataset}/features/items", body, 5
    )


def long_log(service: Serve, rounds: int) -> None:
    """Ten million events, a tenth of them a bot's, beside the same rows as ratings and a log of 10,000."""
    log = many_events(LONG_LOG, users=200_000, items=50_000)
    log = log.with_columns(
        user=pl.when(pl.int_range(LONG_LOG) < BOT_EVENTS).then(pl.lit("bot")).otherwise("user")
    )
    log = log.sample(fraction=1, shuffle=True, seed=0)
    seconds = {"events": 0.0, "untyped": 0.0, "ratings": 0.0}
    for number, part in enumerate(log.cast({"timestamp": pl.Int64}).iter_slices(LONG_LOG // 4)):
        typed, plain = part.write_csv().encode(), part.drop("event").fill_null(1).write_csv().encode()
        loads = ("events", "events", typed), ("untyped", "events", plain), ("ratings", "ratings", plain)
        for name, route, csv in loads[:: (-1) ** number]:
            send = partial(service.http.post, f"/v1/datasets/{name}/{route}", content=csv)
            seconds[name] += timed(lambda send=send: send().raise_for_status())
    for name, what in (("untyped", "the ratings' own file"), ("events", "a column of types more")):
        share(
            f"Load of events, {what}",
            [LONG_LOG / seconds[name]],
            [LONG_LOG / seconds["ratings"]],
            "ratings",
            0.9,
        )
    for name in ("untyped", "ratings"):
        service.http.delete(f"/v1/datasets/{name}").raise_for_status()

    with redis.Redis.from_url(EmbeddedValkey(service.settings["data_dir"]).url) as client:
        owned = DatasetKeys("events")
        wait_for(lambda: not client.exists(owned.log), "compaction, which comes after a minute")
        keys = [*owned.all(), *client.smembers(owned.blobs)]
        each = sum(client.memory_usage(key, samples=0) or 0 for key in keys) / LONG_LOG
    report("Bytes in Redis for each event", f"{each:.1f}", each / 30, "<= 1", each <= 30)

    service.http.post("/v1/datasets/short/events", content=log[:10_000].write_csv()).raise_for_status()

    def write_and_read(name: str, user: str) -> None:
        path = f"/v1/datasets/{name}/events"
        for _ in range(200):
            service.http.post(path, json={"events": [{"user": user, "item": "i1"}]}).raise_for_status()
            service.http.get(path, params={"user": user, "limit": 20}).raise_for_status()

    cases = [("short", "u1"), ("events", "u1"), ("events", "bot")]
    runs = [[200 / timed(partial(write_and_read, *case)) for case in cases] for _ in range(rounds + 1)]
    short, *long = (list(rates) for rates in zip(*runs[1:], strict=True))
    for who, rates_of in zip(("a user", "the bot"), long, strict=True):
        share(f"A write and a read for {who}", rates_of, short, "in a short log", 0.8)


def serve_ratings(service: Serve, name: str = "served") -> None:
    """Store and fit the dataset that most rows read, in place of what an earlier row left of it."""
    path = f"/v1/datasets/{name}"
    service.http.delete(path)
    service.http.put(path, json={"auto_fit": False}).raise_for_status()
    service.http.post(f"{path}/ratings", content=ratings_csv(RATINGS, USERS, "u")).raise_for_status()
    for _ in range(2):
        service.fit(name)
    service.http.get(f"{path}/recommendations?user=u0").raise_for_status()


def uploads(service: Serve, wrk: Wrk, rounds: int) -> None:
    large = ratings_csv(UPLOADED, 20_000, "new")
    upload(service, large, rounds)
    disturbed_reads(service, wrk, large, rounds)


ROWS: dict[str, Callable[[Serve, Wrk, int], None]] = {
    "reads": throughput,
    "uploads": uploads,
    "writes": single_writes,
    "live": reads_under_writes,
    "stock": reads_under_stock_changes,
    "rules": reads_with_rules,
    "scale": lambda service, _, rounds: long_log(service, rounds),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(ROWS))
    parser.add_argument("--seconds", type=int, default=3, help="of each run of wrk")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"there is no row {min(unknown)}")
    if shutil.which("wrk") is None:
        sys.exit("This benchmark needs wrk: install the package of that name.")

    with tempfile.TemporaryDirectory() as folder, Serve(Path(folder) / "data") as service:
        wrk = Wrk(Path(folder), arguments.seconds)
        for row in arguments.rows or ROWS:
            if row not in ("stock", "rules", "scale"):
                serve_ratings(service)
            ROWS[row](service, wrk, arguments.rounds)


if __name__ == "__main__":
    main()
