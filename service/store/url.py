"""Checks a Redis URL at once. redis-py would fail at the first command, or use database 0 in silence."""

import re
from urllib.parse import parse_qsl, urlencode, urlsplit

import redis
import redis.asyncio

from rankfill.errors import ServiceError

# The store sets these itself, and would misread replies or repeat writes under other values.
_RESERVED = ("decode_responses", "retry", "redis_connect_func", "parser_class", "credential_provider")


def check_url(url: str | None) -> None:
    """No message quotes the URL or an option's value, since either can hold a password."""
    if not url:
        raise _refusal("no Redis is named: give --redis-url or RANKFILL_REDIS_URL")
    address, _, query = url.partition("?")
    options = parse_qsl(query)
    # An @ in an option's name is the end of a password that holds a question mark.
    if not _is_usable(address) or any("@" in name for name, _ in options):
        raise _malformed()
    parts = urlsplit(address)
    if parts.scheme != "unix" and not re.fullmatch(r"/?[0-9]*/?", parts.path):
        raise _malformed()
    for name, value in options:
        if name in _RESERVED or not _is_usable(f"{address}?{urlencode({name: value})}"):
            if "@" in value:
                raise _malformed()
            raise _refusal(
                f"the Redis URL's option {name[:40]!r} is unknown, has a bad value, "
                f"or does not apply to {parts.scheme}://"
            )


def _is_usable(url: str) -> bool:
    """Whether both clients can make a connection object of it. Nothing is sent."""
    try:
        for pool in (
            redis.BlockingConnectionPool.from_url(url),
            redis.asyncio.BlockingConnectionPool.from_url(url),
        ):
            pool.connection_class(**pool.connection_kwargs)
    except (TypeError, ValueError, AttributeError, redis.RedisError):
        return False
    return True


def _malformed() -> ServiceError:
    return _refusal(
        "the Redis URL must look like redis://:PASSWORD@HOST:PORT/NUMBER, rediss://... or unix:///PATH, "
        "with special characters in the password percent-encoded"
    )


def _refusal(detail: str) -> ServiceError:
    return ServiceError("invalid_option", detail)
