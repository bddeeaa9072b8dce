"""Follows the primary when the Redis URL comes to lead to another server.

A failover leaves open connections on the old primary, which has become a replica: it refuses writes and
serves stale reads. Only a new connection resolves the address again.
"""

import time
from contextlib import suppress
from typing import Any

from redis import exceptions

CONNECTION_SECONDS = 60
"""Bounds the stay on an old primary that refuses nothing, as it will for a process that only reads."""

_DEMOTED = (exceptions.ReadOnlyError, exceptions.MasterDownError)


class Primary:
    """What the connections of one store have learnt about the server at its URL."""

    def __init__(self) -> None:
        self.replication_id: bytes | None = None
        """Changes at each failover and restart. Either may have lost writes, whose revisions are reused."""
        self._doubted_at = 0.0

    def doubt(self) -> None:
        """Have every connection that is open now reconnect before its next use."""
        self._doubted_at = time.monotonic()

    def trusts(self, opened_at: float) -> bool:
        return opened_at >= max(self._doubted_at, time.monotonic() - CONNECTION_SECONDS)

    def recognise(self, info: bytes) -> None:
        """Take in a new connection's `INFO replication`."""
        found = info.partition(b"master_replid:")[2].partition(b"\r")[0]
        if found != self.replication_id:
            self.replication_id = found
            self.doubt()


def following(primary: Primary, base: Any) -> Any:
    """A subclass of redis-py's connection class `base`. Its pool calls `connect` before each use."""

    class Following(base):  # type: ignore[misc]
        _opened_at = 0.0

        def __init__(self, **options: Any) -> None:
            super().__init__(**options, redis_connect_func=Following._greet)

        def _greet(self) -> None:
            self.on_connect()
            with suppress(exceptions.ResponseError):  # `Monitor` names a missing right.
                self.send_command("INFO", "replication", check_health=False)
                primary.recognise(self.read_response())
            self._opened_at = time.monotonic()

        def connect(self) -> None:
            if not primary.trusts(self._opened_at):
                self.disconnect()
            super().connect()

        def read_response(self, *arguments: Any, **options: Any) -> Any:
            try:
                return super().read_response(*arguments, **options)
            except _DEMOTED:
                primary.doubt()
                raise

    return Following


def following_async(primary: Primary, base: Any) -> Any:
    """The same for `redis.asyncio`."""

    class Following(base):  # type: ignore[misc]
        _opened_at = 0.0

        def __init__(self, **options: Any) -> None:
            super().__init__(**options, redis_connect_func=Following._greet)

        async def _greet(self) -> None:
            await self.on_connect()
            with suppress(exceptions.ResponseError):
                await self.send_command("INFO", "replication", check_health=False)
                primary.recognise(await self.read_response())
            self._opened_at = time.monotonic()

        async def connect(self) -> None:
            if not primary.trusts(self._opened_at):
                await self.disconnect(nowait=True)
            await super().connect()

        async def read_response(self, *arguments: Any, **options: Any) -> Any:
            try:
                return await super().read_response(*arguments, **options)
            except _DEMOTED:
                primary.doubt()
                raise

    return Following
