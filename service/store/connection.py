"""Connections to Redis, and what its failures mean to a user."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import redis
import redis.asyncio
import redis.asyncio.retry
from redis import exceptions
from redis.backoff import NoBackoff
from redis.retry import Retry

from rankfill.errors import ServiceError
from service.settings import Settings
from service.store import keys
from service.store.failover import Primary, following, following_async

# redis-py types each reply as "a value or an awaitable of it", which would need a cast at every call.
Client: TypeAlias = Any


def connect(settings: Settings, primary: Primary) -> Client:
    # A write whose reply was lost may have been applied, so nothing is sent twice.
    pool = _pool(redis.BlockingConnectionPool, settings, Retry(NoBackoff(), 0))
    pool.connection_class = following(primary, pool.connection_class)
    return redis.Redis.from_pool(pool)


def connect_async(settings: Settings, primary: Primary, *, reads_only: bool) -> Client:
    """With `reads_only`, a command on a connection that went stale in a restart is simply sent again."""
    retry = redis.asyncio.retry.Retry(
        NoBackoff(), int(reads_only), supported_errors=(exceptions.ConnectionError,)
    )
    pool = _pool(redis.asyncio.BlockingConnectionPool, settings, retry)
    pool.connection_class = following_async(primary, pool.connection_class)
    return redis.asyncio.Redis.from_pool(pool)


def _pool(kind: Any, settings: Settings, retry: object) -> Any:
    return kind.from_url(
        settings.redis_url,
        protocol=2,
        retry=retry,
        max_connections=128,
        timeout=settings.redis_timeout_seconds,
        socket_timeout=settings.redis_timeout_seconds,
        socket_connect_timeout=min(settings.redis_timeout_seconds, 3),
    )


@contextmanager
def translate_errors() -> Iterator[None]:
    """Turn Redis's errors into a 503 or a 507 that names the cause. Also works as a decorator."""
    try:
        yield
    except exceptions.RedisError as error:
        raise _explain(error) from error


def _explain(error: exceptions.RedisError) -> ServiceError:
    text = str(error)
    if isinstance(error, exceptions.OutOfMemoryError) or "used memory > 'maxmemory'" in text:
        remedy = "raise its maxmemory (RANKFILL_MAX_STORE_BYTES, for one that we ship), or delete a dataset"
        return ServiceError("store_full", f"Redis is full: {remedy}", 507)
    if "MISCONF" in text:
        return ServiceError("store_full", "Redis cannot write to its disk, which may be full", 507)
    if isinstance(error, exceptions.BusyLoadingError):
        return ServiceError("store_loading", "Redis is loading its data; try again shortly", 503)
    if isinstance(error, exceptions.ReadOnlyError | exceptions.MasterDownError):
        detail = "Redis is a replica: try again after the failover, or give the primary's address in its URL"
        return ServiceError("store_unavailable", detail, 503)
    if "not allowed in cluster mode" in text:
        return not_standalone("cluster")
    if "DB index is out of range" in text:
        detail = "Redis has no database of the number in its URL; one in cluster mode is not supported at all"
        return ServiceError("store_unsupported", detail, 503)
    if (
        isinstance(error, exceptions.AuthenticationError | exceptions.NoPermissionError)
        or "unauthenticated" in text
    ):
        return ServiceError("store_refused", f"Redis refused the user or password in its URL: {text}", 503)
    if isinstance(error, exceptions.ConnectionError | exceptions.TimeoutError):
        return ServiceError("store_unavailable", f"Redis does not answer: {text}", 503)
    # A pipeline's error quotes the failed command, data and all, before its cause.
    cause = text.rpartition("caused error: ")[2]
    return ServiceError("store_unavailable", f"Redis refused a command: {cause}", 503)


def not_standalone(mode: str) -> ServiceError:
    detail = f"this Redis runs in {mode} mode, which rankfill does not support: give it one ordinary primary"
    return ServiceError("store_unsupported", detail, 503)


def check_format(found: bytes | int | None, holder: str = "Redis") -> None:
    if found is not None and int(found) > keys.FORMAT_VERSION:
        raise ServiceError(
            "newer_format",
            f"{holder} holds data of format {int(found)}, and this rankfill reads up to format "
            f"{keys.FORMAT_VERSION}: upgrade rankfill",
            503,
        )
