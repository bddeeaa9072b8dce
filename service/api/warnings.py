"""Warnings about the request in hand. They go in a header, and in the reply if that is a JSON object."""

from collections.abc import Iterable
from contextvars import ContextVar

HEADER = b"rankfill-warning"
_MOST = 10

current: ContextVar[list[str]] = ContextVar("warnings")
"""The gateway gives each request a list of its own, which the request's threads share."""


def warn(texts: Iterable[str]) -> None:
    held = current.get()
    held += [*texts][: _MOST - len(held)]


def as_headers(texts: Iterable[str]) -> list[tuple[bytes, bytes]]:
    """Whatever is not printable ASCII is escaped, since a warning quotes the client's text."""
    return [(HEADER, text[:300].encode("unicode_escape").strip()) for text in texts]
