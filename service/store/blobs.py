"""Large immutable values, kept as lists of checksummed chunks so that no command holds Redis for long.

A blob is first staged under a key that expires. The transaction that refers to it makes it permanent,
so a writer that dies half way leaves nothing that anyone can see, and soon nothing at all.
"""

import io
import uuid
import zlib
from typing import Any

from redis import ResponseError

from rankfill.errors import ServiceError
from service.store import keys
from service.store.connection import Client

# Just under a power of two: with its checksum and Redis's headers, a chunk fits the allocator's size class.
CHUNK_BYTES = 2**18 - 256
CHUNKS_PER_READ = 4
CHUNKS_PER_WRITE = 16
"""Each write waits for the disk, so fewer and larger ones are quicker."""
STAGING_SECONDS = 600


class Damaged(ServiceError):
    """Stored bytes are missing or fail their checksum."""

    def __init__(self, detail: str) -> None:
        super().__init__("damaged_data", detail, 500)
        self.args = (detail,)  # So that it unpickles, when a Ray actor raises it.


class BlobWriter:
    def __init__(self, redis: Client, seconds: int = STAGING_SECONDS) -> None:
        self._redis = redis
        self._seconds = seconds
        self._token = uuid.uuid4().hex
        self._pending = bytearray()
        self.key = keys.staged(self._token)
        self.chunks = 0

    def write(self, data: Any) -> None:
        view = memoryview(data).cast("B")
        trip = CHUNK_BYTES * CHUNKS_PER_WRITE
        while len(view):
            room = trip - len(self._pending)
            self._pending += view[:room]
            view = view[room:]
            if len(self._pending) == trip:
                self._send()

    def finish(self) -> str:
        """Send what is left, and return the reference by which the blob will be read."""
        if self._pending or not self.chunks:
            self._send()
        return f"{self._token}-{self.chunks}"

    def _send(self) -> None:
        chunks = []
        for start in range(0, len(self._pending) or 1, CHUNK_BYTES):
            chunk = self._pending[start : start + CHUNK_BYTES]
            chunk += _checksum(chunk, self.chunks)
            chunks.append(memoryview(chunk))
            self.chunks += 1
        self._redis.pipeline().rpush(self.key, *chunks).expire(self.key, self._seconds).execute()
        self._pending.clear()


def new_reference(size: int) -> str:
    """A reference for a blob of this many bytes that is yet to be written."""
    return f"{uuid.uuid4().hex}-{max(-(-size // CHUNK_BYTES), 1)}"


def open_blob(redis: Client, reference: str) -> io.BufferedReader:
    """A stream that fetches chunks as it is read, and raises `Damaged` before giving a wrong byte."""
    return io.BufferedReader(_BlobReader(redis, reference), CHUNK_BYTES)


def read_blob(redis: Client, reference: str) -> bytes:
    stream = open_blob(redis, reference)
    return b"".join(iter(lambda: stream.read(CHUNK_BYTES), b""))


class _BlobReader(io.RawIOBase):
    def __init__(self, redis: Client, reference: str) -> None:
        self._redis = redis
        self._key = keys.blob(reference)
        self._chunks = int(reference.rpartition("-")[2])
        self._next = 0
        self._unread = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not len(self._unread) and self._next < self._chunks:
            self._unread = memoryview(self._fetch())
        size = min(len(buffer), len(self._unread))
        buffer[:size] = self._unread[:size]
        self._unread = self._unread[size:]
        return size

    def _fetch(self) -> bytes:
        wanted = range(self._next, min(self._next + CHUNKS_PER_READ, self._chunks))
        try:
            chunks = self._redis.lrange(self._key, wanted[0], wanted[-1])
        except ResponseError as error:
            if "WRONGTYPE" not in str(error):
                raise
            chunks = []
        if len(chunks) != len(wanted):
            raise Damaged(f"{self._key} is missing from Redis, or cut short")
        bodies = [memoryview(chunk)[:-4] for chunk in chunks]
        for index, chunk, body in zip(wanted, chunks, bodies, strict=True):
            if chunk[-4:] != _checksum(body, index):
                raise Damaged(f"chunk {index} of {self._key} fails its checksum")
        self._next = wanted.stop
        return b"".join(bodies)


def _checksum(chunk: bytearray | memoryview, index: int) -> bytes:
    # Seeding with the chunk's index also catches chunks that were swapped or emptied.
    return zlib.crc32(chunk, index + 1).to_bytes(4, "little")
