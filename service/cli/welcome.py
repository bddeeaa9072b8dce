"""What `serve` does once it listens: say where to go next and, if asked, load the example shop."""

import logging
import shutil
import sys
import threading
from contextlib import suppress
from pathlib import Path

from rankfill.errors import ServiceError
from service.cli.examples.shop import DATASET
from service.cli.options import Connection
from service.settings import Settings

logger = logging.getLogger(__name__)

PENDING = "example-pending"
"""A file in a new data directory until its shop is stored. If a start is cut short, the next one goes on."""


def welcome(url: str, settings: Settings, *, example: bool, is_new: bool) -> None:
    """Only a data directory that `is_new` gets the shop, so nobody's data is replaced or brought back."""
    pending = settings.data_dir.expanduser() / PENDING
    wanted = example and not settings.redis_url
    if wanted and is_new:
        pending.touch()
    _tell(f"Dashboard      {url}/", f"API reference  {url}/docs")
    if wanted and pending.exists():
        _tell(f"Next comes an invented shop, {DATASET}. A first start compiles for a minute or two.")
        connection = Connection(url, settings.api_key)
        threading.Thread(target=_load_shop, args=(connection, pending), daemon=True).start()
    else:
        to_here = "" if url == Connection.url else f" --url {url}"
        _tell(f"Next, drop a file on the dashboard, or load an example: {_program()} demo --shop{to_here}")


def _load_shop(connection: Connection, pending: Path) -> None:
    from service.cli.connection import opened, page_of
    from service.cli.examples.loading import load_shop

    try:
        with opened(connection, DATASET) as remote:
            load_shop(remote)
            remote.fit(on_progress=lambda _: pending.unlink(missing_ok=True))
            _tell(f"The shop is ready. Click through it at {page_of(remote)}/session")
    except ServiceError as error:
        if error.code == "dataset_exists":
            pending.unlink(missing_ok=True)
        elif error.code not in ("unreachable", "connection_lost"):  # Those mean that the service is stopping.
            logger.warning("the example shop is not ready: %s", error.detail)


def _program() -> str:
    """As it can be typed: `make run` starts one that is not on the PATH."""
    return (
        sys.argv[0] if Path(sys.argv[0]).name == "rankfill" and not shutil.which("rankfill") else "rankfill"
    )


def _tell(*lines: str) -> None:
    with suppress(OSError):  # Nobody reads the output, which is no reason to stop serving.
        print("".join(f"\n  {line}" for line in lines) + "\n\n", end="", flush=True)
