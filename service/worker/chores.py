"""What every worker does in the background, whether or not it is running a job."""

import logging
import socket
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress

from service.errors import ServiceError
from service.settings import Settings
from service.store import Store

logger = logging.getLogger(__name__)

_ROUND_SECONDS = 1.0
_PRUNE_SECONDS = 60.0


class Chores:
    """`busy` is held during a job. Compaction takes it too, so that their memory never adds up."""

    def __init__(self, store: Store, settings: Settings, busy: threading.Lock) -> None:
        self._store = store
        self._settings = settings
        self._name = f"{socket.gethostname()}/{uuid.uuid4().hex}"
        self._busy = busy
        self._over = threading.Event()
        self._announcing = threading.Lock()

    def __enter__(self) -> "Chores":
        rounds = {
            self._announce: self._settings.job_lease_seconds / 5,
            self._schedule: _ROUND_SECONDS,
            self._compact: _ROUND_SECONDS,
            self._store.upkeep.prune: _PRUNE_SECONDS,
        }
        for chore, seconds in rounds.items():
            threading.Thread(target=self._repeat, args=(chore, seconds), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        with suppress(ServiceError):
            self._announce()

    def _repeat(self, chore: Callable[[], None], seconds: float) -> None:
        trouble = None
        while not self._over.is_set():
            started = time.monotonic()
            try:
                chore()
                trouble = None
            except Exception as error:
                if str(error) != trouble:
                    unexpected = not isinstance(error, ServiceError)
                    name = chore.__name__.strip("_")
                    logger.warning("cannot %s: %s", name, error, exc_info=unexpected)
                trouble = str(error)
            # With very many datasets a round is slow, and must still leave the processor to the fit.
            self._over.wait(max(seconds, min(4 * (time.monotonic() - started), 2 * seconds)))

    def _announce(self) -> None:
        with self._announcing:
            lease = 0 if self._over.is_set() else self._settings.job_lease_seconds
            self._store.monitor.announce(self._name, lease)

    def _schedule(self) -> None:
        try:
            self._store.upkeep.queue_refits(self._store.datasets.heads())
        finally:
            self._store.queue.recover()

    def _compact(self) -> None:
        upkeep, failure = self._store.upkeep, None
        for name in [head.name for head in self._store.datasets.heads() if upkeep.compaction_is_due(head)]:
            with self._busy:
                head = self._store.datasets.head(name)
                if head and upkeep.compaction_is_due(head) and upkeep.take_compaction_turn():
                    try:
                        if self._store.ratings.compact(head):
                            logger.info("compacted", extra={"dataset": name, "revision": head.revision})
                    except ServiceError as error:
                        failure = error  # One damaged or outsized dataset must not hold up the others.
                    finally:
                        upkeep.end_compaction_turn()
        if failure:
            self._over.wait(self._settings.compact_seconds)
            raise failure
