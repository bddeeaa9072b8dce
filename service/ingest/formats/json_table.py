"""Finds the table in JSON or JSON Lines."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import Any

import polars as pl

from rankfill.errors import ServiceError
from service.ingest.cells.numbers import JsonNumber
from service.ingest.formats import header
from service.ingest.formats.encoding import Encoding
from service.ingest.formats.json_text import parse_documents, write_json
from service.ingest.grid import Edits, Grid, column_names, unnamed
from service.ingest.messages import no_rows
from service.ingest.options import ReadOptions
from service.limits import Limits

_ROW_KEYS = ("values", "ratings", "data", "rows", "records")


@dataclass(frozen=True)
class JsonDocuments:
    """Parsed JSON, with what is needed to write it back. `roots` are its documents, starting on `lines`."""

    roots: list[Any]
    lines: list[int]
    encoding: Encoding
    is_jsonl: bool
    indented: bool

    @classmethod
    def parse(cls, text: str, encoding: Encoding, is_jsonl: bool, limits: Limits) -> "JsonDocuments":
        """`is_jsonl` is only a hint, from the name or content type. The content has the last word."""
        found = parse_documents(text, limits)
        if not found:
            raise no_rows()
        roots = [root for _, root in found]
        only = roots[0]
        record = isinstance(only, dict) and any(not isinstance(part, list | dict) for part in only.values())
        wrapper = isinstance(only, dict) and (_rows_key(only) is not None or "ratings" in only)
        is_jsonl = (
            len(roots) > 1 or (record and not wrapper) or (is_jsonl and not wrapper and not _is_rows(only))
        )
        return cls(roots, [line for line, _ in found], encoding, is_jsonl, "\n " in text[:200])

    def member(self, key: str) -> Any:
        """What a single object holds under `key`, if anything."""
        return self.roots[0].get(key) if not self.is_jsonl and isinstance(self.roots[0], dict) else None

    def write(self) -> bytes:
        indent = self.indented and not self.is_jsonl
        return self.encoding.encode("".join(write_json(root, indent) + "\n" for root in self.roots))


@dataclass
class _JsonColumns:
    """Columns of JSON values. `slot(row, column)` gives the list or object of a cell, and its key."""

    names: list[str] | None
    columns: list[list[Any]]
    slot: Callable[[int, int], tuple[Any, Any]]
    where: Callable[[int], str]


def read_json_table(documents: JsonDocuments, options: ReadOptions, limits: Limits) -> Grid:
    table = _find_columns(documents, options, limits)
    if not table.columns or not table.columns[0]:
        raise no_rows()
    names, ids = table.names, documents.member("ids")
    separate_ids = ids is not None and _rows_key(documents.roots[0]) is not None
    if separate_ids:
        if not isinstance(ids, list) or len(ids) != len(table.columns[0]):
            found = f"{len(ids)} entries" if isinstance(ids, list) else "no list"
            raise ServiceError("ragged_rows", f"ids has {found}, but there are {len(table.columns[0])} rows")
        names = ["id", *(names or map(unnamed, range(1, len(table.columns) + 1)))]
    columns = [ids, *table.columns] if separate_ids else table.columns

    def rewrite(edits: Edits) -> bytes:
        slots = [
            table.slot(row, column - separate_ids)
            for row, column in zip(edits.rows.tolist(), edits.columns.tolist(), strict=True)
        ]
        # The parsed document is shared by every call, so each one puts back what it changed.
        before = {
            id(container): (container, container.copy())
            for container in {id(h): h for h, _ in slots}.values()
        }
        try:
            for at, ((container, key), text) in enumerate(zip(slots, edits.text, strict=True)):
                if edits.sources[at] >= 0:
                    source, source_key = table.slot(edits.sources[at], edits.columns[at] - separate_ids)
                    container[key] = source[source_key]
                else:
                    container[key] = text if text is None or edits.literal[at] else JsonNumber(text)
            return documents.write()
        finally:
            for container, content in before.values():
                container.clear()
                (container.update if isinstance(container, dict) else container.extend)(content)

    invalid_id_rows = {}
    for index, column in enumerate(columns):
        if not set(map(type, column)) <= {str, JsonNumber, type(None)}:
            invalid_id_rows[index] = next(
                row for row, cell in enumerate(column) if not isinstance(cell, str | None)
            )
            columns[index] = [cell_text(cell) for cell in column]
    cells = pl.Series(list(chain.from_iterable(columns)), dtype=pl.String).replace("", None)
    labels = column_names(names or [None] * len(columns))
    grid = Grid(
        cells,
        len(columns[0]),
        labels,
        table.names is not None,
        table.where,
        rewrite,
        invalid_id_rows=invalid_id_rows,
    )
    if separate_ids:
        grid.read_as["id_column"] = "id"
    return grid


def cell_text(cell: Any) -> str | None:
    """A JSON value as the text that a CSV file would hold. A list becomes tags."""
    if cell is None or isinstance(cell, str):
        return cell
    if isinstance(cell, list) and all(isinstance(tag, str) for tag in cell):
        return "|".join(cell)
    return write_json(cell)


def _is_rows(part: Any) -> bool:
    return isinstance(part, list) and (not part or isinstance(part[0], list | dict))


def _rows_key(root: dict[str, Any]) -> str | None:
    """The key under which an object holds its list of rows, if it has one."""
    known = [key for key in _ROW_KEYS if _is_rows(root.get(key))]
    lists = [key for key, part in root.items() if isinstance(part, list)]
    if known or ("values" in root and "ids" in root):
        return known[0] if known else "values"
    return lists[0] if len(lists) == 1 and root[lists[0]] and _is_rows(root[lists[0]]) else None


def _find_columns(documents: JsonDocuments, options: ReadOptions, limits: Limits) -> _JsonColumns:
    root = documents.roots[0]
    if documents.is_jsonl:
        return _from_rows(documents.roots, None, lambda row: f"line {documents.lines[row]}", options, limits)
    if isinstance(root, list):
        return _from_rows(root, None, lambda row: f"index {row}", options, limits)
    if isinstance(root, dict) and (key := _rows_key(root)) is not None and isinstance(root[key], list):
        names = root.get("columns")
        if names is not None and not (isinstance(names, list) and all(isinstance(n, str) for n in names)):
            raise ServiceError("invalid_json", "columns must be a list of names")
        if key in ("values", "ratings") and options.header is None:
            options = options.model_copy(update={"header": False})
        return _from_rows(root[key], names, lambda row: f"{key[:40]}[{row}]", options, limits)
    if isinstance(root, dict) and len(root) > 1 and all(isinstance(part, list) for part in root.values()):
        columns = list(root.values())
        if len(set(map(len, columns))) > 1:
            raise ServiceError("ragged_rows", "the lists in the JSON object differ in length")
        _check_size(len(columns[0]), len(columns), limits)
        return _JsonColumns(
            list(root), columns[:], lambda row, at: (columns[at], row), lambda row: f"index {row}"
        )
    raise ServiceError(
        "invalid_json",
        'the JSON holds no table: send a list of objects, {"ratings": [["user", "item", 4.5]]} for ratings, '
        'or {"ids": ["a"], "values": [[1, 2]]} for features and tables',
    )


def _check_size(height: int, width: int, limits: Limits) -> None:
    limits.check("max_feature_width", width - 1, f"the width of {width:,} columns")
    limits.check("max_cells", height * width, f"a table of {height:,} rows by {width:,} columns", 413)


def _from_rows(
    rows: list[Any],
    names: list[str] | None,
    where: Callable[[int], str],
    options: ReadOptions,
    limits: Limits,
) -> _JsonColumns:
    if not rows:
        raise no_rows()
    kind = dict if isinstance(rows[0], dict) else list
    for at, row in enumerate(rows):
        if not isinstance(row, kind):
            wanted = "an object, as the first row is" if kind is dict else "a list of values"
            raise ServiceError("invalid_json", f"{where(at)} must be {wanted}")
    if kind is dict:
        keys = list(dict.fromkeys(chain.from_iterable(rows)))
        _check_size(len(rows), len(keys), limits)
        columns = [[row.get(key) for row in rows] for key in keys]
        return _JsonColumns(keys, columns, lambda row, at: (rows[row], keys[at]), where)

    width = len(rows[0] if names is None else names)
    _check_size(len(rows), width, limits)
    for at, row in enumerate(rows):
        if len(row) != width:
            expected = f"{where(0)} has {width}" if names is None else f"columns names {width}"
            raise ServiceError("ragged_rows", f"{where(at)} has {len(row)} values, but {expected}")
    skip = int(names is None and _has_header(rows, options))
    columns = [list(column) for column in zip(*rows[skip:], strict=True)]
    labels = [cell_text(cell) or "" for cell in rows[0]] if skip else names
    return _JsonColumns(
        labels, columns, lambda row, at: (rows[row + skip], at), lambda row: where(row + skip)
    )


def _has_header(rows: list[list[Any]], options: ReadOptions) -> bool:
    if options.header is not None:
        return options.header
    if not rows[0] or any(type(cell) is not str for cell in rows[0]):
        return False
    head = [header.shortened(map(cell_text, row[: header.HEAD_COLUMNS])) for row in rows[: header.HEAD_ROWS]]
    return header.find_header(head, range(1, len(head) + 1), None, skip_titles=False)[1]
