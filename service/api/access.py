"""Who may call what: keys when they are set, and otherwise a guard against other sites' web pages."""

import hashlib
import hmac
import ipaddress
import re
from collections.abc import Iterable, Mapping
from functools import lru_cache

from rankfill.errors import ServiceError

HEALTH = frozenset({"/healthz", "/readyz"})
PAGES = frozenset({"/", "/docs"})
"""With the files under STATIC, these hold no data. A browser must load them before it can ask for a key."""
STATIC = "/static"

_SAFE_METHODS = frozenset({"GET", "HEAD"})
_QUERIES_BY_POST = re.compile(
    r"/v1/datasets/[^/]+/(predictions|recommendations(/batch)?|popular|related|similar)"
)


class Access:
    def __init__(self, admin_key: str | None, read_key: str | None, hosts: Iterable[str]) -> None:
        self._admin = _digest(admin_key.encode()) if admin_key else None
        self._reader = _digest(read_key.encode()) if read_key else None
        self._hosts = frozenset(host.lower() for host in hosts)

    def check(self, method: str, path: str, headers: Mapping[bytes, bytes]) -> None:
        """Raise a 401 or a 403 unless the request is allowed."""
        if path in HEALTH:
            return
        if self._admin or self._reader:
            self._check_key(method, path, headers.get(b"authorization", b""))
            return
        host = headers.get(b"host", b"").decode("latin-1").lower()
        self._check_host(host)
        if method not in _SAFE_METHODS:
            self._check_origin(host, headers)

    def _check_key(self, method: str, path: str, authorization: bytes) -> None:
        if method in _SAFE_METHODS and (path in PAGES or path.startswith(f"{STATIC}/")):
            return
        scheme, _, key = authorization.partition(b" ")
        if scheme.lower() != b"bearer":
            raise ServiceError("unauthorized", "send the key as the header 'Authorization: Bearer KEY'", 401)
        given = _digest(key.strip())
        is_admin, is_reader = _same(given, self._admin), _same(given, self._reader)
        if not (is_admin or is_reader):
            raise ServiceError("unauthorized", "the key in the Authorization header is not valid", 401)
        if not (is_admin or _only_reads(method, path)):
            raise ServiceError("read_only_key", "this key can only read; changes need the admin key", 403)

    def _check_host(self, host: str) -> None:
        """Stops DNS rebinding: a page whose name resolves to this machine still sends that name as Host."""
        name, local = _host_name(host)
        if not (local or name in self._hosts or "*" in self._hosts):
            raise ServiceError(
                "host_not_allowed",
                f"without a key, this service does not answer to the name {name[:100]!r}; "
                "set RANKFILL_API_KEY, or add the name to RANKFILL_ALLOWED_HOSTS",
                403,
            )

    def _check_origin(self, host: str, headers: Mapping[bytes, bytes]) -> None:
        """A proxy may have changed Host. Another site's page cannot forge the headers that stand in."""
        site, origin = headers.get(b"sec-fetch-site"), headers.get(b"origin", b"").decode("latin-1").lower()
        if site == b"same-origin":
            return
        if site not in (b"cross-site", b"same-site"):
            if origin in ("", f"http://{host}", f"https://{host}"):
                return
            outer = headers.get(b"x-forwarded-host", b"").decode("latin-1").lower().partition(",")[0].strip()
            if outer and origin in (f"http://{outer}", f"https://{outer}"):
                self._check_host(outer)
                return
        raise ServiceError(
            "origin_not_allowed",
            "without a key, this service takes changes only from its own pages, and the request's Origin is "
            "another site; a proxy must pass on the browser's Host, or send it as X-Forwarded-Host",
            403,
        )


@lru_cache(maxsize=64)
def _host_name(host: str) -> tuple[str, bool]:
    """The name without its port, and whether it is one that no outside DNS server can control."""
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0].rstrip(".")
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return name, name in ("", "localhost") or name.endswith(".localhost")
    return name, True


def _only_reads(method: str, path: str) -> bool:
    return method in _SAFE_METHODS or (method == "POST" and _QUERIES_BY_POST.fullmatch(path) is not None)


def _digest(key: bytes) -> bytes:
    # Digests all have one length, so the comparison does not give away the key's.
    return hashlib.sha256(key).digest()


def _same(given: bytes, expected: bytes | None) -> bool:
    return expected is not None and hmac.compare_digest(given, expected)
