"""Whether Redis and the workers are healthy, for readiness checks, metrics and warnings."""

import math
from contextlib import suppress
from dataclasses import dataclass

from redis import ResponseError

from service.store import keys
from service.store.connection import Client, check_format, translate_errors
from service.store.jobs import Jobs
from service.store.requirements import check_server
from service.store.transaction import Conflict, Transaction

FIT_BUCKETS = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1000.0, 3000.0, math.inf)


@dataclass(frozen=True)
class QueueStats:
    queued: int
    running: int
    workers: int
    """Alive now. One that was killed is counted until its lease ends."""
    ended: dict[str, int]
    """Jobs ever ended, by status."""
    fit_buckets: list[int]
    """For each of `FIT_BUCKETS`, the fits that ever took at most that many seconds."""
    fit_seconds: float


def count_fit(transaction: Transaction, seconds: float) -> None:
    transaction.writes.hincrbyfloat(keys.TOTALS, "fit_seconds", seconds)
    for bound in FIT_BUCKETS:
        if seconds <= bound:
            transaction.writes.hincrby(keys.TOTALS, f"fits:{bound}", 1)


class Monitor:
    def __init__(self, redis: Client, jobs: Jobs) -> None:
        self._redis = redis
        self._jobs = jobs

    @translate_errors()
    def check_readable(self) -> None:
        """Raise unless Redis answers, and both it and its data are of a kind that we can use."""
        check_server(self._redis)
        check_format(self._redis.get(keys.FORMAT))

    @translate_errors()
    def upgrade_format(self) -> int | None:
        """Bring older data up to our format. Gives the format that it had, unless there was nothing to do.

        Format 2 only adds to format 1, so this is one write, and of several processes only one makes it.
        """
        found = self._redis.get(keys.FORMAT)
        if found is None or int(found) >= keys.FORMAT_VERSION:
            return None
        transaction = Transaction(self._redis, when_full=True)
        transaction.require(found, "GET", keys.FORMAT)
        with suppress(Conflict):
            transaction.commit()  # Every transaction stores our format's number.
            return int(found)
        return None

    @translate_errors()
    def check_ready(self) -> None:
        """Raise the 503 or 507 that a write would get now."""
        check_server(self._redis)  # It may have been down at the start, or have changed since.
        # A script with a shebang is refused like a write when Redis is full, read-only or out of disk.
        check_format(self._redis.eval("#!lua\nreturn redis.call('GET', KEYS[1])", 1, keys.FORMAT))

    @translate_errors()
    def durability_warnings(self) -> list[str]:
        """The ways in which this Redis could lose a write that it has acknowledged."""
        wanted = {
            "appendonly": ("yes", "a restart loses recent writes"),
            "appendfsync": ("always", "a power cut loses recent writes"),
            "maxmemory-policy": ("noeviction", "it discards data when it is full"),
        }
        try:
            found = self._redis.config_get(*wanted)
        except ResponseError:
            return [
                "Redis hides its configuration: check appendonly, appendfsync and maxmemory-policy yourself"
            ]
        return [
            f"Redis has {name} {found.get(name)}, so {risk}: set {name} {value}"
            for name, (value, risk) in wanted.items()
            if found.get(name) != value
        ]

    def workers(self) -> int:
        return len(self.worker_names())

    @translate_errors()
    def worker_names(self) -> list[str]:
        """Each live worker, as a host name, a slash, and a random part."""
        return [name.decode() for name in self._redis.zrangebyscore(keys.WORKERS, self._now(), "+inf")]

    @translate_errors()
    def stats(self) -> QueueStats:
        statuses = [job.status for job in self._jobs.open()]
        totals = {name.decode(): float(value) for name, value in self._redis.hgetall(keys.TOTALS).items()}
        return QueueStats(
            queued=statuses.count("queued"),
            running=statuses.count("running"),
            workers=self.workers(),
            ended={status: int(totals.get(status, 0)) for status in ("succeeded", "failed", "cancelled")},
            fit_buckets=[int(totals.get(f"fits:{bound}", 0)) for bound in FIT_BUCKETS],
            fit_seconds=totals.get("fit_seconds", 0.0),
        )

    @translate_errors()
    def announce(self, worker: str, seconds: float) -> None:
        """A heartbeat: count `worker` as alive for this long; 0 takes it off the list."""
        now, transaction = self._now(), Transaction(self._redis, when_full=True)
        transaction.writes.zadd(keys.WORKERS, {worker: now + seconds}).zremrangebyscore(keys.WORKERS, 0, now)
        transaction.commit()

    def _now(self) -> float:
        """By Redis's clock, the one that all machines share."""
        seconds, microseconds = self._redis.time()
        return float(seconds + microseconds / 1e6)
