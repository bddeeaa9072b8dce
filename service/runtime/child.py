"""The entry point of the supervisor's children: `api FD` or `worker`.

Settings come as one line on standard input, where other users cannot read the keys.
The pipe then stays open, and closes when the supervisor dies, however it dies.
"""

import json
import logging
import os
import signal
import socket
import sys
import threading

from rankfill.errors import ServiceError
from service.logs import configure_logging
from service.runtime.processor import check_processor
from service.settings import Settings


def _stop_with_supervisor() -> None:
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)


def main(role: str, *descriptor: str) -> int:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # No traceback for Ctrl-C during the imports.
    if not (line := sys.stdin.readline()):
        return 0
    settings = Settings(**json.loads(line))
    threading.Thread(target=_stop_with_supervisor, daemon=True).start()
    configure_logging(settings, role)

    try:
        check_processor()
        from service.runtime.roles import run_api, run_worker

        if role == "api":
            run_api(settings, socket.socket(fileno=int(descriptor[0])))
        else:
            run_worker(settings)
    except ServiceError as error:
        logging.getLogger("service.runtime").error(error.detail)
        return os.EX_CONFIG
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
