"""Decompresses gzip within the limit on size."""

import gzip
import io
import zlib

from service.errors import ServiceError
from service.limits import Limits


def decompress(data: bytes, limits: Limits) -> bytes:
    """Return the content of a gzip file, or the same object if it is not gzip."""
    limits.check("max_body_bytes", len(data), f"the size of {len(data):,} bytes", 413)
    if not data.startswith(b"\x1f\x8b"):
        return data
    # A gzip file ends with its uncompressed size. If that is over the limit, the content is counted but not
    # kept, so a bomb takes no memory. It cannot be refused outright: in a truncated file the size is wrong.
    keep = int.from_bytes(data[-4:], "little") <= limits.max_body_bytes
    content, size = io.BytesIO(), 0
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            while chunk := stream.read(2**20):
                size += len(chunk)
                limits.check("max_body_bytes", size, "the size in bytes after decompression", 413)
                if keep:
                    content.write(chunk)
    except (OSError, EOFError, zlib.error) as error:
        raise ServiceError("unreadable_file", f"the gzip data is damaged or cut short: {error}") from error
    return content.getvalue() if keep else gzip.decompress(data)
