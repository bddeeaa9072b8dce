"""Reaches the cluster that RANKFILL_RAY_ADDRESS names, starting a node on this machine if one is needed."""

import importlib.util
import logging
import os
import re
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from rankfill.errors import ServiceError
from solver.kernels.threads import get_threads

logger = logging.getLogger(__name__)

LOOPBACK_ONLY = {
    # Ray's one switch, on any system, for listening on loopback and not looking for an outside address.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_enable_metrics_collection": "0",
}
_START_SECONDS = 120


class OwnNode:
    """A Ray node that ends with this process, however that ends. Without `head` it starts a cluster."""

    def __init__(self, cpus: int, head: str | None = None) -> None:
        self._directory = tempfile.mkdtemp(prefix="ray-")  # Short, because Ray puts sockets deep inside.
        command = [sys.executable, "-P", "-m", f"{__package__}.node", self._directory, str(cpus)]
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self.process = subprocess.Popen(
            [*command, *([head] if head else [])],
            stdin=subprocess.PIPE,
            stdout=self._log,
            stderr=self._log,
            start_new_session=True,  # Ctrl-C is for the worker, which must first requeue its job.
        )

    def address(self, check: Callable[[], None] = lambda: None) -> str:
        """The cluster's address, once the node is up."""
        path, deadline = Path(self._directory, "address"), time.monotonic() + _START_SECONDS
        while not path.exists():
            check()
            if self.process.poll() is not None or time.monotonic() > deadline:
                self._log.seek(0)
                cause = self._log.read().decode(errors="replace").strip().rpartition("\n")[2]
                self.close()
                raise ServiceError("ray_unavailable", f"a Ray node did not start on this machine: {cause}")
            time.sleep(0.05)
        return path.read_text()

    def close(self) -> None:
        try:
            self.process.communicate(timeout=5)
        except subprocess.TimeoutExpired:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
        self._log.close()


class Cluster:
    """A node, once started, stays for later jobs. The connection does not, so no actor outlives its job."""

    def __init__(self, address: str | None) -> None:
        self._address = address
        self._node: OwnNode | None = None

    @contextmanager
    def connected(self, check: Callable[[], None]) -> Iterator[None]:
        """`check` raises once the job is no longer wanted."""
        address = self._reach(check)
        with _preserve_hooks():
            import ray
        try:
            try:
                with _preserve_hooks():
                    ray.init(address, configure_logging=False, log_to_driver=False)
            except Exception as error:
                detail = f"cannot join the Ray cluster at {address}: {error}"
                raise ServiceError("ray_unavailable", detail) from error
            yield
        finally:
            with _preserve_hooks():
                ray.shutdown()

    def close(self) -> None:
        if self._node:
            self._node.close()
            self._node = None

    def _reach(self, check: Callable[[], None]) -> str:
        missing = []
        if importlib.util.find_spec("ray") is None:
            missing.append("install it with `pip install 'rankfill[ray]'`")
        if self._address is None:
            missing.append("set RANKFILL_RAY_ADDRESS to a cluster's HOST:PORT, or to `local` to start one")
        if missing or self._address is None:
            detail = f"a sharded fit needs Ray, and this worker has none: {' and '.join(missing)}"
            raise ServiceError("ray_unavailable", detail)

        if self._node and self._node.process.poll() is not None:
            self.close()
        if self._address != "local":
            _check_reachable(self._address)
            # A driver talks to the cluster through a node on its own machine.
            if not self._node and not _has_node(self._address):
                self._node = OwnNode(0, self._address)
        elif not self._node:
            # The token keeps this machine's other users from running code through the cluster's ports.
            os.environ.update(LOOPBACK_ONLY, RAY_AUTH_MODE="token")
            os.environ.setdefault("RAY_AUTH_TOKEN", secrets.token_hex())
            logger.info("starting a local Ray cluster")
            self._node = OwnNode(get_threads())
        return self._node.address(check) if self._node else self._address


@contextmanager
def _preserve_hooks() -> Iterator[None]:
    """Ray replaces the signal handlers that stop a worker cleanly, and adds a field to every log line."""
    handlers = {signum: signal.getsignal(signum) for signum in (signal.SIGTERM, signal.SIGINT)}
    factory = logging.getLogRecordFactory()
    try:
        yield
    finally:
        logging.setLogRecordFactory(factory)
        with suppress(ValueError):  # Off the main thread, where Ray cannot have replaced them either.
            for signum, handler in handlers.items():
                signal.signal(signum, handler)


def _check_reachable(address: str) -> None:
    """Fail fast: Ray itself would keep retrying for many minutes."""
    host, _, port = address.rpartition(":")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
    except OSError as error:
        raise ServiceError(
            "ray_unavailable",
            f"no Ray cluster answers at {address} ({error}); start one, or correct RANKFILL_RAY_ADDRESS",
        ) from error


def _has_node(address: str) -> bool:
    """Whether this machine has a node of that cluster. Only the port is compared: hosts have aliases."""
    flag = re.compile(rf"--gcs-address=.*:{address.rpartition(':')[2]}")
    return any(
        process.info["name"] == "raylet" and any(map(flag.fullmatch, process.info["cmdline"] or ()))
        for process in psutil.process_iter(["name", "cmdline"])
    )
