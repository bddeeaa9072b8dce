"""SIGKILLs parts of `rankfill serve` at random moments, under writes, compaction and fits.

    python -m benchmarks.kills [--kills 100] [--seed 0]

Afterwards every acknowledged write must be there, no batch may be half there, no event may be there twice,
no merge of users may be half done, and no job may be left open.
"""

import argparse
import io
import itertools
import random
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from threading import Event

import httpx
import polars as pl

from rankfill.errors import ServiceError
from service.runtime.valkey import EmbeddedValkey
from service.settings import Settings
from service.store import Store
from service.store.keys import DatasetKeys
from tests.support.processes import Serve, free_port, has_ended, wait_for

TARGETS = ("api", "worker", "valkey", "everything")
DATASET = "/v1/datasets/kills"
KINDS = ("ratings", "events")
BATCH_SIZES = (1, 1, 5, 5, 20, 20, 100, 1500)


@dataclass
class Outcome:
    acknowledged: int
    rows: Counter
    unanswered: int
    compactions: int
    jobs: Counter
    rerun: int
    faults: list


class Sender:
    """Sends requests about one dataset. Any refusal but a 503 is a fault."""

    def __init__(self, url, dataset):
        self.http = httpx.Client(base_url=url, timeout=120, trust_env=False)
        self.dataset = dataset
        self.unanswered = 0
        self.faults = []

    def send(self, method, path, key=None, **request):
        """The reply's JSON, or None if it is unknown whether the write happened. With a key, retry."""
        while True:
            with suppress(httpx.TransportError):
                headers = {"Idempotency-Key": key} if key else {}
                reply = self.http.request(method, self.dataset + path, headers=headers, **request)
                if reply.is_success:
                    return reply.json()
                if reply.status_code != 503:
                    self.faults.append(f"{method} {path}: {reply.status_code} {reply.text}")
                    return None
            self.unanswered += 1
            time.sleep(0.1)
            if not key:
                return None


class Load(Sender):
    """Clients that remember what they were told. Each batch has a user of its own, and its size as values."""

    def __init__(self, url, seed):
        super().__init__(url, DATASET)
        self.seed = seed
        self.over = Event()
        self.sent = {}
        self.present, self.absent, self.described = set(), set(), set()
        self.revisions = []
        self.rows = Counter()
        self.jobs = set()

    def post(self, user, size, retry, kind="ratings"):
        self.sent[user] = size
        rows = [{"user": user, "item": f"i{n}", "value": size} for n in range(size)]
        if reply := self.send("POST", f"/{kind}", user if retry else None, json={kind: rows}):
            self.rows[kind] += size
            self.present.add(user)
            self.revisions.append(reply["revision"])

    def write(self, writer):
        dice = random.Random(f"{self.seed}/{writer}")
        for number in itertools.count():
            if self.over.wait(dice.uniform(0, 0.1)):
                return
            user = f"w{writer}-{number}"
            kind = dice.choice(KINDS)
            self.post(user, dice.choice(BATCH_SIZES), writer % 2 == 0, kind)
            if (fate := dice.random()) > 0.8:
                self.merge(user)
            elif fate < 0.3:
                self.present.discard(user)
                route = dice.choice(("/ratings", f"/{kind}"))
                # A write that got no answer could still be on its way, so only a known one is judged.
                known = self.send("DELETE", route, f"delete-{user}", params={"user": user})
                if known and any(known.values()):
                    self.absent.add(user)

    def merge(self, user):
        """With no key: a merge is repeated until it is answered, which must be safe by itself."""
        merged, known = f"merged-{user}", user in self.present
        self.sent[merged] = self.sent[user]
        self.present.discard(user)
        while not self.send("POST", "/users/merge", json={"from": user, "into": merged}) and not self.faults:
            pass
        if known:
            self.present.add(merged)
            self.absent.add(user)

    def describe(self):
        for number in itertools.count():
            if self.over.wait(0.3):
                return
            if self.send("POST", "/features/items", json={"ids": [f"i{number}"], "values": [[number % 7]]}):
                self.described.add(f"i{number}")

    def fit(self, store):
        for number in itertools.count():
            if self.over.wait(0.1):
                return
            with suppress(ServiceError):
                if len(store.jobs.open()) < 2:
                    options = {"rank": 2, "max_iterations": 5}
                    if job := self.send("POST", "/jobs", f"fit-{number}", json=options):
                        self.jobs.add(job["id"])


def kill(server, target):
    """Kill the target, and return once it is running again."""
    if target == "everything":
        server.kill()
        server.start()
        return
    victim = wait_for(lambda: server.child(target), f"the {target}")
    victim.kill()
    wait_for(lambda: has_ended(victim) and server.child(target), f"a new {target}")


def judge(server, store, load):
    exports = (server.http.get(f"{DATASET}/{kind}", headers={"Accept": "text/csv"}) for kind in KINDS)
    rows = pl.concat(
        pl.read_csv(
            io.BytesIO(export.raise_for_status().content),
            infer_schema=False,
            columns=["user", "item", "value"],
        )
        for export in exports
    ).cast({"value": pl.Float64})
    found = dict(rows.group_by("user").len().rows())
    features = store.features.read("kills", "items")[1]
    jobs = store.jobs.of_dataset("kills")
    revisions = [info.revision for info in store.models.versions("kills")]
    owned = store.redis.smembers(DatasetKeys("kills").blobs)
    checks = {
        "acknowledged batches lost": load.present - set(found),
        "deleted users back": load.absent & set(found),
        "batches half stored": {user for user, count in found.items() if count != load.sent[user]},
        "events doubled": set(rows.filter(rows.is_duplicated())["user"]),
        "wrong values": {user for user, value in rows["user", "value"].rows() if value != load.sent[user]},
        "acknowledged features lost": load.described - set(features.ids if features else ()),
        "revisions given twice": {r for r, count in Counter(load.revisions).items() if count > 1},
        "jobs lost or doubled": load.jobs ^ {job.id for job in jobs},
        "jobs failed": {j.error for j in jobs if j.error_code not in (None, "too_many_attempts")},
        "models out of order": revisions if revisions != sorted(revisions, reverse=True) else (),
        "blobs leaked or missing": owned ^ set(store.redis.keys("rankfill:blob:*")),
    }
    return [f"{what}: {sorted(which)[:5]}" for what, which in checks.items() if which]


def run_kills(directory, targets, seed, **settings):
    dice = random.Random(seed)
    with (
        Serve(directory, port=free_port(), compact_records=10, **settings) as server,
        closing(Store(Settings(redis_url=EmbeddedValkey(directory).url))) as store,
        ThreadPoolExecutor(6) as pool,
    ):
        load = Load(server.url, seed)
        server.http.put(DATASET, json={"auto_fit": False}).raise_for_status()
        for size in (5, 20):
            load.post(f"first-{size}", size, retry=True)
        clients = [pool.submit(load.write, writer) for writer in range(4)]
        clients += [pool.submit(load.describe), pool.submit(load.fit, store)]
        try:
            for target in targets:
                wait_until_working(server, load)
                time.sleep(dice.uniform(0, 1.5))
                kill(server, target)
            wait_until_working(server, load)
        finally:
            load.over.set()
        for client in clients:
            client.result()
        load.jobs.add(server.fit("kills", rank=2, max_iterations=5)["id"])
        wait_for(lambda: not store.compaction.is_due(store.datasets.require("kills")), "compaction")
        jobs = store.jobs.of_dataset("kills")
        return Outcome(
            acknowledged=len(load.revisions),
            rows=load.rows,
            unanswered=load.unanswered,
            compactions=server.output.count('"compacted"'),
            jobs=Counter(job.error_code or job.status for job in jobs),
            rerun=sum(job.attempts > 1 for job in jobs),
            faults=load.faults + judge(server, store, load),
        )


def wait_until_working(server, load):
    """Until writes succeed and the worker has started, so that each kill interrupts real work."""
    written = len(load.revisions)
    wait_for(lambda: len(load.revisions) > written, "writes to succeed")
    wait_for(
        lambda: server.output.rfind('"worker ready"') > server.output.rfind("the worker ended"), "the worker"
    )
    server.wait_for_log("worker ready")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    targets = random.Random(arguments.seed).choices(TARGETS, k=arguments.kills)
    with tempfile.TemporaryDirectory() as directory:
        outcome = run_kills(Path(directory), targets, arguments.seed, job_lease_seconds=2)
    print(f"kills: {dict(Counter(targets))}")
    print(f"rows acknowledged: {dict(outcome.rows)}")
    print(f"batches acknowledged: {outcome.acknowledged}; requests without an answer: {outcome.unanswered}")
    print(
        f"compactions: {outcome.compactions}; jobs: {dict(outcome.jobs)}, {outcome.rerun} of them run again"
    )
    print(f"faults: {len(outcome.faults)}", *outcome.faults, sep="\n")
    return bool(outcome.faults)


if __name__ == "__main__":
    sys.exit(main())
