"""Turns what a caller hands over into the bytes that the service reads."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

import orjson

from rankfill.errors import InvalidInput
from rankfill.kinds import Kind, Source, Upload, frame_kind


def upload_of(source: Source, kind: Kind) -> Upload:
    if isinstance(source, bytes | bytearray | memoryview):
        return Upload(bytes(source))
    if isinstance(source, str | os.PathLike):
        return Upload(Path(source).expanduser().read_bytes())
    if isinstance(source, list | tuple):
        return _rows_upload(source, kind)
    if not frame_kind(source) and hasattr(source, "read"):
        return Upload(data.encode() if isinstance(data := source.read(), str) else data)
    from rankfill.frames import frame_upload

    return frame_upload(source, kind)


def json_of(fields: Mapping[str, Any]) -> bytes:
    """NumPy's and pandas's scalars, dates, series and sets become their plain equivalents."""
    try:
        return orjson.dumps(fields, _plain, orjson.OPT_NON_STR_KEYS)
    except TypeError as error:
        cause = "an argument is not valid text" if "UTF-8" in str(error) else str(error.__cause__ or error)
        raise InvalidInput("invalid_option", cause) from None


def pairs_of(pairs: Source, columns: tuple[str | None, str | None] = (None, None)) -> Any:
    """Pairs of ids as they are, or from a frame: its `columns`, its user and item, or its only two."""
    if not frame_kind(pairs):
        return pairs
    from rankfill.frames import as_ids, to_polars

    frame = to_polars(pairs)
    for names in (columns, ("user", "item"), frame.columns):
        if len(names) == 2 and all(name in frame.columns for name in names):
            return list(zip(*(as_ids(frame[str(name)]).to_list() for name in names), strict=True))
    wanted = " and ".join(repr(name or role) for name, role in zip(columns, ("user", "item"), strict=True))
    raise InvalidInput("invalid_option", f"pairs must have the columns {wanted}; they have {frame.columns}")


def given(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _plain(value: Any) -> Any:
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(value, date):
        return value.isoformat()
    if getattr(getattr(value, "dtype", None), "kind", None) == "M" and not isinstance(value, Iterable):
        return str(value)
    if frame_kind(value):
        from rankfill.frames import to_polars

        return to_polars(value).to_dicts()
    if isinstance(value, Mapping):
        return dict(value)
    for method in ("tolist", "to_list"):
        with suppress(AttributeError):
            return getattr(value, method)()
    if isinstance(value, Iterable) and not isinstance(value, bytes):
        return list(value)
    raise TypeError(f"{value!r} cannot be sent as JSON")


def _rows_upload(rows: list[Any] | tuple[Any, ...], kind: Kind) -> Upload:
    """Ratings and events go as the API's own JSON, in which an event with no time happens now."""
    if kind not in ("ratings", "events"):
        return Upload(json_of({"rows": rows})[len(b'{"rows":') : -1])
    first = orjson.loads(json_of({kind: rows[:1]}))[kind]
    cells = first[0] if first else {}
    named = dict(zip(("user", "item"), cells, strict=False)) if isinstance(cells, list) else cells
    whole = [name for name, cell in named.items() if type(cell) is int] if isinstance(named, dict) else []
    return Upload(json_of({kind: rows}), integer_columns=frozenset(whole))
