"""Batches and named arrays as bytes: one line of JSON, then raw little-endian numbers. Never pickle."""

import io
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
import orjson
import polars as pl

from service.store.columns import only_used
from service.store.event_table import EventTable
from service.store.ids import id_keys
from service.store.records import Batch, Table
from solver.types import Array

_ROWS_AT_ONCE = 2**16
_COLUMNS = {
    "rows": ("<u2", "<i4"),
    "cols": ("<u2", "<i4"),
    "type_codes": ("u1", "<i4"),
    "values": ("<f4", "<f8"),
    "times": ("<u4", "<f8"),
}
"""The narrow and the wide type of each column. In memory it has the wide one."""


class Sink(Protocol):
    def write(self, data: Any, /) -> object: ...


class Shard(NamedTuple):
    """The users whose `id_keys` leave the remainder `number` when divided by `of`."""

    number: int
    of: int

    def holds(self, users: pl.Series) -> Array:
        return np.asarray(id_keys(users) % np.uint64(self.of) == self.number)


def write_batch(sink: Sink, batch: Batch | EventTable) -> None:
    """Rows are written one after another, so that a reader can keep a shard without holding the rest."""
    columns = {name: array for name in _COLUMNS if (array := getattr(batch, name, None)) is not None}
    header: dict[str, Any] = {"count": len(batch), "merged": isinstance(batch, Table)}
    if isinstance(batch, EventTable):
        header["types"] = batch.types.to_list()
        for name in ("values", "times"):
            if np.isnan(columns[name]).all():
                del columns[name]
    layout = [(name, _narrowest(array, *_COLUMNS[name])) for name, array in columns.items()]
    header |= {"layout": layout, "users": batch.users.to_list(), "items": batch.items.to_list()}
    sink.write(orjson.dumps(header, option=orjson.OPT_APPEND_NEWLINE))
    for start in range(0, len(batch), _ROWS_AT_ONCE):
        block = np.empty(min(_ROWS_AT_ONCE, len(batch) - start), layout)
        for name, array in columns.items():
            block[name] = array[start : start + len(block)]
        sink.write(block.tobytes())


def read_header(stream: io.BufferedIOBase) -> tuple[pl.Series, pl.Series, dict[str, Any]]:
    """A batch's users and items, and the rest of its first line."""
    header = orjson.loads(stream.readline())
    users, items = (pl.Series(header.pop(side), dtype=pl.String) for side in ("users", "items"))
    return users, items, header


def read_batch(stream: io.BufferedIOBase, shard: Shard | None = None) -> Batch | EventTable:
    users, items, header = read_header(stream)
    layout = np.dtype([tuple(column) for column in header["layout"]])
    mine = None if shard is None else shard.holds(users)
    # Sized for the whole batch, but pages that a shard never writes take no memory.
    columns = {name: np.empty(header["count"], _COLUMNS[name][1]) for name, _ in header["layout"]}
    filled = 0
    while data := stream.read(_ROWS_AT_ONCE * layout.itemsize):
        block = np.frombuffer(data, layout)
        if mine is not None:
            block = block[mine[block["rows"]]]
        for name, array in columns.items():
            array[filled : filled + len(block)] = block[name]
        filled += len(block)
    columns = {name: array[:filled] for name, array in columns.items()}
    rows, cols = columns["rows"], columns["cols"]
    if shard is not None:
        users, rows = only_used(users, rows)
        items, cols = only_used(items, cols)
    if "types" not in header:
        kind = Table if header["merged"] else Batch
        return kind(users, items, rows, cols, columns["values"], columns.get("times"))
    values, times = (columns[n] if n in columns else np.full(filled, np.nan) for n in ("values", "times"))
    types = pl.Series(header["types"], dtype=pl.String)
    return EventTable(users, items, types, rows, cols, columns["type_codes"], values, times)


def _narrowest(array: Array, narrow: str, wide: str) -> str:
    """The narrow type only if every number comes back from it bit for bit."""
    for start in range(0, len(array), _ROWS_AT_ONCE):
        part = array[start : start + _ROWS_AT_ONCE]
        with np.errstate(invalid="ignore", over="ignore"):
            if part.astype(narrow).astype(part.dtype).tobytes() != part.tobytes():
                return wide
    return narrow


def write_arrays(sink: Sink, header: dict[str, Any], arrays: Mapping[str, Array]) -> None:
    little = {name: np.asarray(a, a.dtype.newbyteorder("<"), order="C") for name, a in arrays.items()}
    if any(array.dtype.hasobject for array in little.values()):
        raise TypeError("only arrays of numbers or text can be stored")
    layout = [(name, array.dtype.str, array.shape) for name, array in little.items()]
    sink.write(orjson.dumps({**header, "arrays": layout}, option=orjson.OPT_APPEND_NEWLINE))
    for array in little.values():
        sink.write(array.reshape(-1).view(np.uint8))


def read_arrays(stream: io.BufferedIOBase) -> tuple[dict[str, Any], dict[str, Array]]:
    header = orjson.loads(stream.readline())
    arrays = {}
    for name, kind, shape in header.pop("arrays"):
        array = arrays[name] = np.empty(shape, kind)
        if stream.readinto(array.reshape(-1).view(np.uint8).data) != array.nbytes:
            raise ValueError(f"the array {name} is cut short")
    return header, arrays
