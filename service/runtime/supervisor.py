"""`rankfill serve`: keeps an API, a worker and perhaps a Valkey running, and stops them in order."""

import logging
import math
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial

from rankfill.errors import ServiceError
from service.runtime.listening import listen, local_url_of, url_of
from service.runtime.processor import ADVICE
from service.runtime.valkey import EmbeddedValkey
from service.settings import Settings

logger = logging.getLogger(__name__)

_GRACE_SECONDS = 8
_VALKEY_GRACE_SECONDS = 60
_LONGEST_PAUSE_SECONDS = 2
_STABLE_SECONDS = 30


class _Child:
    """Restarted after a kill, but not after an illegal instruction, or `max_errors` errors in short runs."""

    def __init__(
        self, name: str, spawn: Callable[[], subprocess.Popen[bytes]], max_errors: float = 3
    ) -> None:
        self._max_errors = max_errors
        self._errors = 0
        self._name = name
        self._spawn = spawn
        self._pause = 0.0
        self._restart_at: float | None = None
        self._start()

    def _start(self) -> None:
        self.process = self._spawn()
        self._started_at = time.monotonic()
        self._restart_at = None

    def keep_alive(self) -> None:
        if (code := self.process.poll()) is None:
            return
        now = time.monotonic()
        if self._restart_at is None:
            stable = now - self._started_at > _STABLE_SECONDS
            self._errors = self._errors + 1 if code > 0 and not stable else 0
            if code == -signal.SIGILL:
                detail = f"the {self._name} used an instruction that this processor lacks; {ADVICE}"
                raise ServiceError("unsupported_processor", detail, 500)
            if code == os.EX_CONFIG or self._errors >= self._max_errors:
                raise ServiceError(
                    "cannot_start", f"the {self._name} cannot start, for the reason above", 500
                )
            logger.warning("the %s ended; starting it again", self._name, extra={"exit_code": code})
            self._pause = 0.0 if stable else min(2 * self._pause + 0.1, _LONGEST_PAUSE_SECONDS)
            self._restart_at = now + self._pause
        elif now >= self._restart_at:
            try:
                self._start()
            except OSError as error:
                logger.warning("cannot start the %s: %s", self._name, error)
                self._restart_at = now + _LONGEST_PAUSE_SECONDS


class Supervisor:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._stopping = False

    def run(self, on_listening: Callable[[str], None]) -> None:
        """`on_listening` gets the URL at which this machine reaches the API, and must return at once."""
        for signum in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            if signum != signal.SIGHUP or signal.getsignal(signum) != signal.SIG_IGN:  # Respect nohup.
                signal.signal(signum, lambda *_: setattr(self, "_stopping", True))
        settings = self._settings
        stores: list[_Child] = []
        roles: list[_Child] = []
        with ExitStack() as stack:
            listener = stack.enter_context(listen(settings))
            if not settings.redis_url:
                valkey = EmbeddedValkey(settings.data_dir, settings.max_store_bytes)
                stack.enter_context(valkey.reserved())
                stack.callback(_stop, stores, _VALKEY_GRACE_SECONDS)
                # Valkey exits for as long as its disk is full, and that can be mended while we wait.
                stores.append(_Child("Valkey server", valkey.spawn, max_errors=math.inf))
                valkey.wait_until_ready(stores[0].process, lambda: self._stopping)
                logger.info("keeping data in %s", valkey.directory)
                settings = settings.model_copy(update={"redis_url": valkey.url})
            stack.callback(_stop, roles, _GRACE_SECONDS)
            # The socket stays open here, so requests wait, and are not refused, while the API starts.
            roles.append(_Child("API", partial(_spawn_role, "api", settings, listener)))
            roles.append(_Child("worker", partial(_spawn_role, "worker", settings)))
            logger.info("listening", extra={"url": url_of(listener)})
            on_listening(local_url_of(listener))
            while not self._stopping:
                for child in (*stores, *roles):
                    child.keep_alive()
                time.sleep(0.05)
            listener.close()
        logger.info("stopped")


def _spawn_role(role: str, settings: Settings, *sockets: socket.socket) -> subprocess.Popen[bytes]:
    descriptors = [listener.fileno() for listener in sockets]
    # -P keeps a `service` folder in the user's working directory from shadowing ours.
    command = [sys.executable, "-P", "-m", "service.runtime.child", role, *map(str, descriptors)]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=descriptors, bufsize=0)
    assert process.stdin is not None
    with suppress(BrokenPipeError):
        process.stdin.write(settings.model_dump_json().encode() + b"\n")
    return process


def _stop(children: list[_Child], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    for child in children:
        child.process.terminate()
    for child in children:
        try:
            child.process.wait(max(deadline - time.monotonic(), 0))
        except subprocess.TimeoutExpired:
            child.process.kill()
            child.process.wait()
