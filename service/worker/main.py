"""The worker process: rq's loop around our runner."""

import logging
import signal
import threading
from contextlib import closing, suppress
from types import FrameType

from rq import Queue, SimpleWorker, worker_registration
from rq.exceptions import StopRequested
from rq.job import Job as RqJob
from rq.serializers import JSONSerializer

from rankfill.errors import ServiceError
from service.compiling import compile_kernels
from service.settings import Settings
from service.store import Store
from service.store.connection import Client, connect, translate_errors
from service.worker.background import BackgroundTasks
from service.worker.runner import Runner

logger = logging.getLogger(__name__)


class Worker:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        self._settings = settings
        self._busy = threading.Lock()
        self._in_job = False
        self.stopping = threading.Event()
        self._runner = Runner(store, settings, self.stopping)

    def run(self) -> None:
        """Take jobs until SIGTERM or SIGINT. Survives any outage of Redis."""
        with (
            closing(self._runner),
            suppress(StopRequested),
            BackgroundTasks(self._store, self._settings, self._busy),
        ):
            signal.signal(signal.SIGTERM, self.stop)
            signal.signal(signal.SIGINT, self.stop)
            logger.info("preparing the solver; the first start compiles it, which takes a while")
            compile_kernels()
            logger.info("worker ready")
            self._listen()
        logger.info("worker stopped")

    def _listen(self) -> None:
        """rq's loop ends on most of Redis's errors, so start it again and again, and log each new cause."""
        last_cause = None
        while not self.stopping.is_set():
            try:
                with translate_errors(), connect(self._settings, self._store.primary) as connection:
                    self._store.monitor.check_ready()
                    _Listener(self, self._store.jobs.rq_queue.name, connection).work(logging_level="ERROR")
                last_cause = None
            except ServiceError as error:
                if error.detail != last_cause:
                    logger.warning("cannot take jobs: %s", error)
                last_cause = error.detail
            self.stopping.wait(0.5)

    def stop(self, signum: int, frame: FrameType | None) -> None:
        """A running job sees the flag and is requeued. An idle worker has to be woken."""
        if not self.stopping.is_set():
            self.stopping.set()
            if not self._in_job:
                raise StopRequested

    def take(self, job_id: str) -> None:
        with self._busy:
            self._in_job = True
            try:
                self._runner.run(job_id)
            finally:
                self._in_job = False


class _Listener(SimpleWorker):
    """Waits for messages, and runs their jobs in this process, where the kernels are already compiled.

    Leases and retries are the store's. rq's own recovery takes locks that outlive a killed worker by minutes.
    """

    max_connection_wait_time = 2.0

    def __init__(self, worker: Worker, queue: str, connection: Client) -> None:
        # rq waits for a message 15 seconds less than `worker_ttl` at a time.
        super().__init__(queue, connection=connection, serializer=JSONSerializer, worker_ttl=20)
        self._worker = worker

    def execute_job(self, job: RqJob, queue: Queue) -> None:
        self._worker.take(job.id)

    def request_stop(self, signum: int, frame: FrameType | None) -> None:
        self._worker.stop(signum, frame)

    def check_for_suspension(self, burst: bool) -> None:
        if self._worker.stopping.is_set():
            raise StopRequested

    @property
    def should_run_maintenance_tasks(self) -> bool:
        return False

    def register_birth(self) -> None:
        worker_registration.clean_worker_registry(self.queues[0])  # Of those that were killed.
        super().register_birth()  # type: ignore[no-untyped-call]

    def subscribe(self) -> None:
        """rq's remote commands work by killing a child process, and there is none."""
