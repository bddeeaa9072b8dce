"""A container's health check: `api` asks /readyz, and `worker` asks Redis whether this host has a worker."""

import http.client
import socket
import sys

from service.settings import Settings


def api_is_ready() -> bool:
    connection = http.client.HTTPConnection("127.0.0.1", Settings().port, timeout=4)
    connection.request("GET", "/readyz")
    return connection.getresponse().status == 200


def worker_is_alive() -> bool:
    from service.store import Store

    names = Store(Settings()).monitor.worker_names()
    return any(name.partition("/")[0] == socket.gethostname() for name in names)


if __name__ == "__main__":
    try:
        sys.exit(0 if {"api": api_is_ready, "worker": worker_is_alive}[sys.argv[1]]() else "not ready")
    except Exception as error:
        sys.exit(f"not ready: {error}")
