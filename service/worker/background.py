"""What every worker does in the background, whether or not it is running a job."""

import logging
import socket
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress

from rankfill.errors import ServiceError
from service.settings import Settings
from service.store import Store

logger = logging.getLogger(__name__)

_POLL_SECONDS = 1.0
_PRUNE_SECONDS = 60.0


class BackgroundTasks:
    """`busy` is held during a job. Compaction takes it too, so that their memory never adds up."""

    def __init__(self, store: Store, settings: Settings, busy: threading.Lock) -> None:
        self._store = store
        self._settings = settings
        self._name = f"{socket.gethostname()}/{uuid.uuid4().hex}"
        self._busy = busy
        self._stopped = threading.Event()
        self._announcing = threading.Lock()

    def __enter__(self) -> "BackgroundTasks":
        periods = {
            self._announce: self._settings.job_lease_seconds / 5,
            self._schedule: _POLL_SECONDS,
            self._compact: _POLL_SECONDS,
            self._expire: _POLL_SECONDS,
            self._store.maintenance.prune: _PRUNE_SECONDS,
        }
        for task, seconds in periods.items():
            threading.Thread(target=self._repeat, args=(task, seconds), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        with suppress(ServiceError):
            self._announce()

    def _repeat(self, task: Callable[[], None], seconds: float) -> None:
        last_error = None
        while not self._stopped.is_set():
            started = time.monotonic()
            try:
                task()
                last_error = None
            except Exception as error:
                if str(error) != last_error:
                    unexpected = not isinstance(error, ServiceError)
                    name = task.__name__.strip("_")
                    logger.warning("cannot %s: %s", name, error, exc_info=unexpected)
                last_error = str(error)
            # With very many datasets a task is slow, so wait longer to leave the CPU to the fit.
            self._stopped.wait(max(seconds, min(4 * (time.monotonic() - started), 2 * seconds)))

    def _announce(self) -> None:
        with self._announcing:
            lease = 0 if self._stopped.is_set() else self._settings.job_lease_seconds
            self._store.monitor.announce(self._name, lease)

    def _schedule(self) -> None:
        try:
            self._store.maintenance.queue_refits(self._store.datasets.all_metadata())
        finally:
            self._store.queue.recover()

    def _expire(self) -> None:
        for metadata in self._store.datasets.all_metadata():
            self._store.events.expire(metadata)

    def _compact(self) -> None:
        compaction, failure = self._store.compaction, None
        for name in [
            metadata.name for metadata in self._store.datasets.all_metadata() if compaction.is_due(metadata)
        ]:
            with self._busy:
                metadata = self._store.datasets.metadata(name)
                if metadata and compaction.is_due(metadata) and compaction.acquire_lock():
                    try:
                        if compaction.run(metadata):
                            logger.info("compacted", extra={"dataset": name, "revision": metadata.revision})
                    except ServiceError as error:
                        failure = error  # One damaged or outsized dataset must not hold up the others.
                    finally:
                        compaction.release_lock()
        if failure:
            self._stopped.wait(self._settings.compact_seconds)
            raise failure
