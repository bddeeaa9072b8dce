"""The API's listening socket."""

import errno
import ipaddress
import socket
import time

from rankfill.errors import ServiceError
from service.settings import Settings

# Long enough for the API of a killed `serve` to notice, and let go of the port.
_PORT_WAIT_SECONDS = 3


def listen(settings: Settings) -> socket.socket:
    try:
        found = socket.getaddrinfo(
            settings.host.strip("[]") or None, settings.port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE
        )
    except (socket.gaierror, UnicodeError) as error:
        raise ServiceError("invalid_option", f"cannot listen on {settings.host!r}: {error}") from error
    family, _, _, _, address = min(found, key=lambda choice: choice[0] != socket.AF_INET)
    check_exposure(str(address[0]), settings)

    deadline = time.monotonic() + _PORT_WAIT_SECONDS
    while True:
        try:
            return socket.create_server(address, family=family, backlog=2048)
        except OSError as error:
            taken = error.errno == errno.EADDRINUSE
            if not taken or time.monotonic() > deadline:
                cause = "it is in use; choose another with --port" if taken else error.strerror
                detail = f"cannot listen on port {settings.port} of {settings.host}: {cause}"
                raise ServiceError("cannot_listen", detail, 500) from error
        time.sleep(0.1)


def check_exposure(address: str, settings: Settings) -> None:
    if not (ipaddress.ip_address(address).is_loopback or settings.api_key or settings.allow_no_key):
        raise ServiceError(
            "key_required",
            f"listening on {address} without a key would let anyone who can reach it read and delete "
            "everything: set RANKFILL_API_KEY, or pass --allow-no-key",
        )


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def local_url_of(listener: socket.socket) -> str:
    """The same, with loopback in place of an address that means every interface."""
    return url_of(listener).replace("//0.0.0.0:", "//127.0.0.1:").replace("//[::]:", "//[::1]:")
