"""Events, catalogue changes, reads and automatic refits together, while processes are killed at random.

    python -m benchmarks.soak [--minutes 20] [--seed 0]

The API, the worker and the Valkey of one `rankfill serve` get SIGKILL in turn. A second API and a second
worker share the load and are never killed, since a kill would hide a leak. The oldest users are deleted as
new ones come, so the data keeps its size. Each user's events are checked just before that, or at the end.

It fails if an acknowledged write is lost or doubled, on any refusal but a 503, or if memory keeps growing.
"""

import argparse
import itertools
import random
import statistics
import sys
import tempfile
import time
from collections import Counter, defaultdict, deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from threading import Event, Lock

import psutil
import redis

from benchmarks.kills import Sender, kill
from service.runtime.valkey import EmbeddedValkey
from service.settings import Settings
from service.store import Store
from tests.support.processes import Api, Serve, Worker, free_port

NAME, TARGETS = "soak", ("api", "worker", "valkey")
ITEMS, CATEGORIES = 1000, 20
WRITERS, USERS_PER_WRITER = 3, 300
BATCH_SIZES = (1, 1, 3, 10, 100)
"""Each user's events come in these batches. The last is too large for the group commit."""
SECONDS_BETWEEN_KILLS = (5, 25)
MOST_GROWTH = 1.15
"""Of a median memory, from the run's middle third to its last. The first third is for warming up."""
# Short enough that refits, compaction and pruning reach their steady state within the first third.
SETTINGS = {
    "auto_fit_wait_seconds": 10,
    "compact_seconds": 10,
    "job_lease_seconds": 3,
    "keep_idempotency_seconds": 60,
    "keep_jobs_seconds": 60,
}


class Shop:
    """Clients that remember what they were told. Each event's value is a serial number."""

    def __init__(self, urls, seed):
        self.senders = [Sender(url, f"/v1/datasets/{NAME}") for url in urls]
        self.seed, self.over = seed, Event()
        self.users = [deque() for _ in range(WRITERS)]
        """For each writer, from the oldest: a user, and the serial numbers that were acknowledged."""
        self.prices = dict.fromkeys((f"i{n}" for n in range(ITEMS)), 0)
        self.done, self.faults, self._counting = Counter(), [], Lock()
        self._serials = itertools.count(1)

    def count(self, what, times=1):
        with self._counting:
            self.done[what] += times

    def send(self, *request, **options):
        """Through either API, so that each must see the other's writes."""
        return random.choice(self.senders).send(*request, **options)

    def get(self, path, **query):
        """With a key, so that it is repeated until it is answered."""
        return self.send("GET", path, "read", params=query)

    def open(self):
        dice = random.Random(self.seed)
        rows = [[f"c{n % CATEGORIES}", 0] for n in range(ITEMS)]
        table = {"ids": list(self.prices), "columns": ["category", "price"], "values": rows}
        self.send("PUT", "/features/items", "catalogue", json=table)
        for users in self.users:
            for _ in range(USERS_PER_WRITER):
                users.append(self.visit(dice, [sum(BATCH_SIZES)]))

    def visit(self, dice, sizes):
        user, taste, serials = f"u{next(self._serials)}", dice.randrange(CATEGORIES), []
        for size in sizes:
            events = [
                {
                    "user": user,
                    "item": f"i{int(ITEMS / CATEGORIES * dice.random() ** 2) * CATEGORIES + taste}",
                    "event": dice.choice(("view", "view", "view", "purchase")),
                    "value": next(self._serials),
                }
                for _ in range(size)
            ]
            if self.send("POST", "/events", f"event-{events[0]['value']}", json={"events": events}):
                serials += [event["value"] for event in events]
        return user, serials

    def write(self, writer):
        dice, users = random.Random(f"{self.seed}/{writer}"), self.users[writer]
        while not self.over.wait(dice.uniform(0, 0.5)):
            users.append(self.visit(dice, dice.sample(BATCH_SIZES, len(BATCH_SIZES))))
            user, serials = users.popleft()
            self.check_events(user, serials)
            self.send("DELETE", "/events", f"delete-{user}", params={"user": user})
            self.check_events(user, [])

    def check_events(self, user, serials):
        if page := self.get("/events", user=user, limit=2 * sum(BATCH_SIZES)):
            found, wanted = Counter(event["value"] for event in page["events"]), Counter(serials)
            if found != wanted:
                lost, extra = (wanted - found).total(), (found - wanted).total()
                self.faults.append(f"{user}: {lost} events lost, and {extra} doubled or back after deletion")
            self.count("events checked", len(serials))

    def reprice(self):
        dice = random.Random(f"{self.seed}/prices")
        while not self.over.wait(0.2):
            item, price = f"i{dice.randrange(ITEMS)}", next(self._serials)
            self.check_price(item)
            change = {"ids": [item], "columns": ["price"], "values": [[price]]}
            if self.send("POST", "/features/items", f"price-{price}", json=change):
                self.prices[item] = price
                self.count("catalogue changes")

    def check_price(self, item):
        if page := self.get("/features/items", id=item):
            prices = [row["features"]["price"] for row in page["features"]]
            if prices != [self.prices[item]]:
                self.faults.append(f"{item}: its price is {prices}, not {self.prices[item]}")

    def read(self, reader):
        dice = random.Random(f"{self.seed}/reader/{reader}")
        while not self.over.wait(0.02):
            user, item = dice.choice(self.users)[-1][0], f"i{dice.randrange(ITEMS)}"
            path, body = dice.choice(
                [
                    ("/recommendations", {"user": user}),
                    ("/recommendations", {"events": [item], "filter": {"category": "c1"}}),
                    ("/related", {"item": item}),
                    ("/popular", {}),
                ]
            )
            if reply := self.send("POST", path, json=body):
                self.count("lists read")
                if not reply["items"] and path != "/related":
                    self.faults.append(f"{path} gave nothing for {body}")

    def check_the_rest(self):
        for user, serials in itertools.chain(*self.users):
            self.check_events(user, serials)
        for item in self.prices:
            self.check_price(item)
        stored, expected = self.get("")["events"], sum(len(own) for _, own in itertools.chain(*self.users))
        if stored != expected:
            self.faults.append(f"the dataset counts {stored} events, not {expected}")


def watch_memory(processes, store, over):
    """A sample a second, in bytes, by name."""
    samples = defaultdict(list)
    while not over.wait(1):
        for name, process in processes.items():
            samples[name].append(psutil.Process(process.process.pid).memory_info().rss)
        with suppress(redis.RedisError):
            if not (info := store.redis.info())["loading"]:
                samples["Valkey"].append(info["used_memory"])
    return samples


def by_thirds(samples):
    count = len(samples)
    return [statistics.median(samples[count * part // 3 : count * (part + 1) // 3]) for part in range(3)]


def kill_at_random(server, seconds, dice):
    """Each target once, in a random order, and so on again."""
    kills, end = Counter(), time.monotonic() + seconds
    for target in itertools.chain.from_iterable(
        dice.sample(TARGETS, len(TARGETS)) for _ in itertools.count()
    ):
        time.sleep(max(min(dice.uniform(*SECONDS_BETWEEN_KILLS), end - time.monotonic()), 0))
        if time.monotonic() >= end:
            break
        kill(server, target)
        kills[target] += 1
    return kills


def soak(directory, seconds, seed):
    """Print what happened, and return the faults."""
    url = EmbeddedValkey(directory).url
    with (
        Serve(directory, port=free_port(), **SETTINGS) as server,
        Api(url, **SETTINGS) as api,
        Worker(url, **SETTINGS) as worker,
        closing(Store(Settings(redis_url=url))) as store,
        ThreadPoolExecutor(WRITERS + 4) as pool,
    ):
        shop = Shop((server.url, api.url), seed)
        shop.open()
        server.fit(NAME)
        memory = pool.submit(watch_memory, {"second API": api, "second worker": worker}, store, shop.over)
        clients = [pool.submit(shop.write, writer) for writer in range(WRITERS)]
        clients += [pool.submit(shop.reprice), pool.submit(shop.read, 0), pool.submit(shop.read, 1)]
        try:
            kills = kill_at_random(server, seconds, random.Random(seed))
        finally:
            shop.over.set()
        for client in clients:
            client.result()
        shop.check_the_rest()
        ended, logs = store.monitor.stats().ended, server.output + api.output + worker.output

    print(f"kills: {dict(kills)}; jobs: {ended}")
    print(f"{dict(shop.done)}; a 503 or no answer: {sum(each.unanswered for each in shop.senders)}")
    faults = shop.faults + [fault for sender in shop.senders for fault in sender.faults]
    checks = {
        "a job failed": ended["failed"],
        "nothing was refitted automatically": ended["succeeded"] < 2,
        "a process logged a traceback": "Traceback" in logs,
    }
    for name, samples in memory.result().items():
        _, middle, last = thirds = by_thirds(samples)
        print(f"{name}, median MB by thirds: {', '.join(f'{size / 1e6:.1f}' for size in thirds)}")
        checks[f"the memory of the {name} grew {last / middle:.2f} times"] = last > MOST_GROWTH * middle
    if "Traceback" in logs:
        print(next(line for line in logs.splitlines() if "Traceback" in line))
    return faults + [what for what, happened in checks.items() if happened]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as directory:
        faults = soak(Path(directory), 60 * arguments.minutes, arguments.seed)
    print(f"faults: {len(faults)}", *faults[:20], sep="\n")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
