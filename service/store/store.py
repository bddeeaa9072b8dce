"""`Store`, which holds the connections and every part of the store."""

from service.settings import Settings
from service.store.compaction import Compaction
from service.store.connection import connect, connect_async
from service.store.datasets import Datasets, require_unchanged
from service.store.events import Events
from service.store.failover import Primary
from service.store.features import Features
from service.store.group_commit import GroupCommit
from service.store.jobs import Jobs
from service.store.log import Log
from service.store.maintenance import Maintenance
from service.store.models import Models
from service.store.monitor import Monitor
from service.store.queue import WorkQueue
from service.store.ratings import Ratings
from service.store.transaction import Idempotency, Receipt, Transaction, replay, retrying
from service.store.url import check_url
from service.store.users import Users


class Store:
    """Safe to share between threads. It connects on first use, so Redis may be down when it is made."""

    def __init__(self, settings: Settings) -> None:
        check_url(settings.redis_url)
        self.primary = Primary()
        self.redis = redis = connect(settings, self.primary)
        self._async_reader = connect_async(settings, self.primary, reads_only=True)
        self._async_writer = connect_async(settings, self.primary, reads_only=False)
        self.datasets = Datasets(redis)
        self.log = Log(redis, self._async_reader)
        self.group_commit = GroupCommit(self._async_writer)
        self.features = Features(redis, self.datasets)
        self.ratings = Ratings(redis, self.datasets, self.log, self.features)
        self.events = Events(redis, self.datasets, self.log)
        self.users = Users(redis)
        self.compaction = Compaction(redis, settings, self.datasets, self.log, self.ratings, self.events)
        self.models = Models(redis, settings, self.datasets)
        self.jobs = Jobs(redis, settings, self.datasets)
        self.queue = WorkQueue(redis, settings, self.jobs, self.models)
        self.maintenance = Maintenance(redis, settings, self.datasets, self.models, self.jobs)
        self.monitor = Monitor(redis, self.jobs)

    def replay(self, dataset: str | None, once: Idempotency | None) -> Receipt | None:
        """The receipt of a write already made with this key. Writes check too; this only saves work."""
        return replay(self.redis, dataset, once)

    def delete_dataset(self, name: str, once: Idempotency | None = None) -> None:
        """Remove everything that a dataset holds, and its ended jobs. Its open jobs are cancelled.

        A repeat with the same key does nothing, even if the name is in use again.
        """

        def attempt() -> None:
            if replay(self.redis, None, once):
                return
            metadata = self.datasets.require(name)
            transaction = Transaction(self.redis, when_full=True)
            require_unchanged(transaction, metadata, "last_job")
            transaction.drop_dataset(name)
            for job in self.jobs.of_dataset(name):
                if job.finished:
                    self.jobs.remove(transaction, job)
                else:
                    reason = {"error": "its dataset was deleted", "error_code": "dataset_deleted"}
                    self.jobs.change(transaction, job, status="cancelled", **reason)
            transaction.commit(once=once)

        retrying(attempt)

    def close(self) -> None:
        self.redis.close()

    async def aclose(self) -> None:
        """Also close the connections of the event loop."""
        self.close()
        await self._async_reader.aclose()
        await self._async_writer.aclose()
