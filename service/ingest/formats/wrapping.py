"""Finds the data in text that has something else around it: a Markdown fence, or comments among JSON."""

import re
from typing import NamedTuple

_FENCE = re.compile(r"^ {0,3}(```+|~~~+)[\w+-]*[ \t]*\r?\n", re.MULTILINE)
_COMMENT = re.compile(r"^[ \t]*(?:#|//).*", re.MULTILINE)
_CHARS_ABOVE = 2000
_LINES_ABOVE = 10


class Fenced(NamedTuple):
    """`above` and `below` include the fence's own lines."""

    above: str
    inside: str
    below: str


def find_fence(text: str) -> Fenced | None:
    """The first fenced block, if it starts near the top. One inside a quoted field does not count."""
    opening = _FENCE.search(text, 0, _CHARS_ABOVE)
    if opening is None:
        return None
    above = text[: opening.end()]
    if above.count("\n") > _LINES_ABOVE or above.count('"') % 2:
        return None
    closing = re.compile(rf"^ {{0,3}}{opening[1]}[ \t]*\r?$", re.MULTILINE).search(text, opening.end())
    return closing and Fenced(above, text[opening.end() : closing.start()], text[closing.start() :])


def without_comments(text: str) -> str:
    """Empty the lines that start with # or //. No line of JSON can, as its strings hold no line break."""
    return _COMMENT.sub("", text) if "#" in text or "//" in text else text
