"""Parses and writes JSON, keeping each number as it was written.

The standard library parses, because it alone hands over a number's text: orjson and polars turn `1.50` into
1.5, and orjson rounds integers past 64 bits. It has no setting for a limit on depth, so that is checked
here first. orjson writes, because `json.dumps` would put the kept numbers in quotes.
"""

import json
import re
from typing import Any

import numpy as np
import orjson

from rankfill.errors import ServiceError
from service.ingest.cells.numbers import JsonNumber
from service.ingest.formats.encoding import decode
from service.limits import Limits

_DECODER = json.JSONDecoder(parse_int=JsonNumber, parse_float=JsonNumber, parse_constant=JsonNumber)
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")
_SPACE = re.compile(r"[ \t\r\n]*")
_CHUNK = 2**20


def check_json_depth(data: bytes, limits: Limits) -> None:
    """Measure the nesting without parsing, a piece at a time so that a refusal is quick."""
    if data.count(b"[") + data.count(b"{") <= limits.max_json_depth:
        return
    marks = data.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    depth = quotes = 0
    for start in range(0, len(marks), _CHUNK):
        chunk = np.frombuffer(marks[start : start + _CHUNK], np.uint8)
        seen = quotes + np.cumsum(chunk == ord('"'))
        steps = np.isin(chunk, list(b"[{")).astype(np.int8) - np.isin(chunk, list(b"]}"))
        depths = depth + np.cumsum(steps * (seen % 2 == 0))
        limits.check("max_json_depth", int(depths.max()), "the depth of nesting in the JSON")
        depth, quotes = int(depths[-1]), int(seen[-1])


def parse_json(data: bytes, limits: Limits) -> Any:
    """Parse one document. Numbers come back as `JsonNumber`."""
    documents = parse_documents(decode(data, None)[0], limits)
    if len(documents) != 1:
        raise ServiceError("invalid_json", f"the body must be one JSON document, not {len(documents)}")
    return documents[0][1]


def parse_documents(text: str, limits: Limits) -> list[tuple[int, Any]]:
    """Parse documents that follow one another, as in JSON Lines. Each comes with its line number."""
    check_json_depth(text.encode(), limits)
    # Each value takes a comma, a bracket or a line, so this bounds the memory that parsing will take.
    values = text.count(",") + text.count("\n") // 2
    limits.check("max_cells", values, f"the count of about {values:,} JSON values", 413)
    documents, line, previous, at = [], 1, 0, _skip_space(text, 0)
    try:
        while at < len(text):
            line += text.count("\n", previous, at)
            document, end = _DECODER.raw_decode(text, at)
            documents.append((line, document))
            previous, at = at, _skip_space(text, end)
        if _SURROGATE.search(text):
            json.dumps(documents, ensure_ascii=False).encode()
    except json.JSONDecodeError as error:
        detail = f"line {error.lineno}, column {error.colno}: the JSON is not valid: {error.msg}"
        raise ServiceError("invalid_json", detail) from error
    except UnicodeEncodeError as error:
        raise ServiceError("invalid_json", "the JSON holds half of a Unicode surrogate pair") from error
    return documents


def write_json(document: Any, indent: bool = False) -> str:
    option = orjson.OPT_PASSTHROUGH_SUBCLASS | (orjson.OPT_INDENT_2 if indent else 0)
    return orjson.dumps(document, default=_verbatim, option=option).decode()


def _verbatim(number: JsonNumber) -> orjson.Fragment:
    return orjson.Fragment(b"null" if number.endswith(("NaN", "Infinity")) else number.encode())


def _skip_space(text: str, at: int) -> int:
    space = _SPACE.match(text, at)
    return space.end() if space else at
