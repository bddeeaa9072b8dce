"""The two kinds of process. Each imports only what it runs."""

import logging
import signal
import socket

import uvicorn

from rankfill.errors import ServiceError
from service.settings import Settings
from service.store import Store

logger = logging.getLogger(__name__)

_DRAIN_SECONDS = 5


def run_api(settings: Settings, listener: socket.socket) -> None:
    from service.api.app import create_app

    store = Store(settings)
    _check_store(store)
    store.close()
    config = uvicorn.Config(
        create_app(settings),
        log_config=None,
        access_log=False,
        ws="none",
        server_header=False,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=_DRAIN_SECONDS,
    )
    server = uvicorn.Server(config)
    for signum in (signal.SIGTERM, signal.SIGINT):
        # uvicorn raises the signal again once it has stopped, which would make a clean stop look like a kill.
        signal.signal(signum, lambda *_: setattr(server, "should_exit", True))
    server.run([listener])


def run_worker(settings: Settings) -> None:
    from service.worker.main import Worker

    store = Store(settings)
    _check_store(store)
    Worker(store, settings).run()


def _check_store(store: Store) -> None:
    """Refuse a Redis that can never work. One that is only down may be back in a moment."""
    try:
        store.monitor.check_readable()
        if (old := store.monitor.upgrade_format()) is not None:
            logger.info("upgraded the stored data", extra={"from_format": old})
        for warning in store.monitor.durability_warnings():
            logger.warning(warning)
    except ServiceError as error:
        if error.code in ("newer_format", "store_too_old", "store_unsupported", "store_refused"):
            raise
        logger.warning("%s; waiting for it", error.detail.rstrip("."))
