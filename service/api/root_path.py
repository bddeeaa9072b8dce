"""Serving under a proxy's sub-path, such as /recs. The proxy strips it, and we add it to our links.

ASGI's own `root_path` does not fit: the routers expect it to be part of every request's path.
"""

import re
from collections.abc import Iterable

from starlette.types import Scope

_OUR_PATHS = re.compile(r"/|/(v1|static|docs|healthz|readyz|metrics|openapi\.json)(/.*)?", re.DOTALL)
_SCHEME_AND_HOST = re.compile(rb"^https?://[^/]*")


def without_root(scope: Scope, root: str) -> str:
    """The request's path. Accepting the prefix too keeps our links working where there is no proxy."""
    path: str = scope["path"]
    has_root = root and path.startswith(root) and _OUR_PATHS.fullmatch(path, len(root))
    return path[len(root) :] if has_root else path


def with_root(headers: Iterable[tuple[bytes, bytes]], root: str) -> list[tuple[bytes, bytes]]:
    """`Location` becomes a path alone, since the scheme and host that we see may not be the client's."""
    return [
        (name, root.encode() + _SCHEME_AND_HOST.sub(b"", value) if name == b"location" else value)
        for name, value in headers
    ]
