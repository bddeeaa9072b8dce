"""Fuzz targets for uploads. Each returns whether its bytes were read, and raises on a crash or nonsense."""

import gzip
import io
import zipfile
import zlib
from datetime import datetime
from functools import cache

import numpy as np
import orjson
import polars as pl

from rankfill.errors import ServiceError
from service.features import FeatureEncoder, FeatureTable, features_csv, read_features
from service.ingest import KnownIds, ReadOptions, read_interactions, read_table
from service.limits import Limits
from tests.fuzz.mutation import PART
from tests.ingest import test_layouts, test_ratings
from tests.ingest.reading import FILMS, as_bytes, parquet, workbook, zipped
from tests.ingest.shop import export

LIMITS = Limits(max_body_bytes=2**22, max_cells=200_000)
OPTIONS = [
    *[{}] * 9,
    {"layout": "wide"},
    {"unrated": "0,NA", "integer_ids": True},
    {"skip_missing_ids": True, "missing": "-1"},
    {"word_values": "no:0,true:1"},
    {"header": False, "decimal": ","},
    {"header": True, "date_format": "spreadsheet"},
    {"user_column": "2", "item_column": "1", "date_format": "dmy"},
]


def _interactions(kind, data, options):
    found = read_interactions(kind, data, options, LIMITS)
    found = found.without_repeats() if kind == "ratings" else found
    orjson.dumps([found.read_as, found.frame.head(3).to_dicts()])
    frame = found.frame
    assert len(frame) or found.unrated
    for ids in (frame["user"], frame["item"]):
        assert ids.str.len_chars().is_between(1, LIMITS.max_id_length).all(ignore_nulls=False) is True
    assert frame["value"].is_finite().all(ignore_nulls=kind == "events") is True
    assert frame["timestamp"].is_finite().all()


def _features(data, options):
    table, read_as = read_features(data, options, LIMITS, known=KnownIds(lambda: pl.Series(["ann", "1"])))
    orjson.dumps([read_as, table.describe(), table.rows(table.ids[:3])])
    assert FeatureTable.from_bytes(table.to_bytes()).ids == table.ids
    encoded = FeatureEncoder.fit(table).transform(table, table.ids[:3])
    assert encoded is None or np.isfinite(encoded.dense()).all()
    assert features_csv(table)


def _table(data, options):
    table = read_table(data, options, LIMITS)
    orjson.dumps(table.read_as)
    assert table.write(np.zeros(table.values.shape))


def read(data, choice):
    """Read as one kind of upload with one set of options, both picked by the number `choice`."""
    options = ReadOptions(**OPTIONS[choice // 4 % len(OPTIONS)])
    try:
        if choice % 4 < 2:
            _interactions(("ratings", "events")[choice % 4], data, options)
        else:
            (_features, _table)[choice % 2](data, options)
    except ServiceError as error:
        if not (400 <= error.status < 500 and 0 < len(error.detail) < 3000):
            raise
        return False
    return True


def whole_file(data):
    """Read as plain ratings, and in a way that the checksum picks. Return whether either took the file."""
    return read(data, 0) | read(data, zlib.crc32(data))


def _column_of(name):
    def target(data):
        """Each line of the input is a cell."""
        cells = (b'"' + line.replace(b'"', b'""') + b'"' for line in data.split(b"\n"))
        rows = b"".join(b"u%d,i,%s\n" % (at, cell) for at, cell in enumerate(cells))
        return whole_file(b"user,item," + name + b"\n" + rows)

    return target


def with_part(parts, data):
    """A zip of `parts`, with the one that the first line names replaced by the rest. CRCs are kept right."""
    name, _, content = data.partition(b"\n")
    name = name.removeprefix(PART).decode(errors="replace")
    return zipped(parts | ({name: content} if name in parts else {}), zipfile.ZIP_STORED)


def parts_of(archive):
    with zipfile.ZipFile(io.BytesIO(archive)) as opened:
        return {name: opened.read(name) for name in opened.namelist()}


def part_samples(parts):
    return [PART + name.encode() + b"\n" + content for name, content in parts.items()]


@cache
def _workbook_parts():
    rows = [["user", "item", "rating", "date"], ["ann", 7, 4.5, datetime(2024, 3, 1)], ["bo", "x", "=1+1"]]
    parts = parts_of(workbook([*rows, ["cy", True, None, 45_000]], [["Notes"]]))
    return {name: part for name, part in parts.items() if "theme" not in name and "docProps" not in name}


def _parquet_samples():
    plain = pl.DataFrame({"user": ["ann", "bo"], "item": [7, 8], "rating": [4.5, None]})
    rich = plain.with_columns(date=datetime(2024, 3, 1), tags=["a", "b"], more=pl.struct("item"), ok=True)
    rich.write_parquet(raw := io.BytesIO(), compression="uncompressed", statistics=False, row_group_size=1)
    return [parquet(plain), parquet(plain.drop_nulls()), raw.getvalue()]


def _parquet(data):
    """As it is, and with the footer's length put right so that a changed footer is read."""
    start = data.rfind(b"\x19", 0, max(data.find(b"root"), 0)) - 2
    if start > 4:
        read(data[:-8] + (len(data) - 8 - start).to_bytes(4, "little", signed=True) + b"PAR1", len(data))
    return whole_file(data)


_SAMPLES = [as_bytes(sample) for sample in (*test_ratings.SAME.values(), *test_layouts.SAME.values())]
_PACKED = (b"PK", b"\x1f\x8b")
_JSON = [sample for sample in _SAMPLES if b'{"' in sample[:50] or sample.startswith(b"[[")]
_TEXTS = [
    *(sample for sample in _SAMPLES if sample not in _JSON and not sample.startswith((*_PACKED, b"PAR1"))),
    FILMS.encode(),
    export("order_id=order,email,Lineitem sku=sku,price,quantity,date", 8).encode(),
    export("Beleg=order,Kd=customer,Ware=sku,x=rare,truth", 8).encode(),
    export("row,customer,sku,stars,time", 8, header=False).encode(),
    b"user,item,event,timestamp,qty\nann,jam,view,1700000000,\n,tea,dislike,1700000060,2\n",
    b"id,size,mood\n1,38,Calm Warm\n2,XL,Warm Odd\n3,Unknown,Odd\n4,40,Calm Odd\n",
    b"%%MatrixMarket matrix coordinate real symmetric\n%\n3 3 2\n2 1 4\n3 3 .5\n",
    b"%%MatrixMarket matrix array integer general\n2 1\n4\n5\n",
    b"7:\n301,4,2024-01-05\n8:\n301,5,2024-03-02\n",
]
_BODIES = [
    {"events": [{"user": "ann", "item": 7, "event": "view", "timestamp": "2024-03-31", "value": 2}]},
    {"ratings": [["ann", "jam", 4, 1.7e9], {"user": "bo", "item": "jam", "value": 1}]},
    {"ids": ["a", 2], "columns": ["x", "tags"], "values": [[1.5, ["p", "q"]], [None, "p"]]},
]
_DATES = [
    b"2024-03-31 18:30:00\n2024-03-31T20:30:00.000+02:00\n2024-01-02",
    b"31/03/2024 18.30.00\n1/2/24 6:30 PM\n31.03.2024",
    b"31-Mar-2024 18:30\nMarch 31, 2024\nSun, 31 Mar 2024 13:30:00 -0500",
    b"1711909800\n1711909800000\n1711909800,5",
    b"20240331\n19991231",
    b"45382.5\n45000",
]
_NUMBERS = [
    b"4.5\n-1e-3\n1,234.5\nNA",
    "1.234,5\n4,5\n1 234,5\n\u22122\n\uff14".encode(),
    b"$4.50\n$12\n-$3\nFree",
    b"4/5\n3.5/5",
    b"0\n7\n8\n99\n-999\n-999\n-999",
    b"yes\nno\nYes",
]

TARGETS = {
    "delimited": (whole_file, _TEXTS),
    "json": (whole_file, [*_JSON, *map(as_bytes, _BODIES)]),
    "workbook": (
        lambda data: whole_file(with_part(_workbook_parts(), data)),
        part_samples(_workbook_parts()),
    ),
    "parquet": (_parquet, _parquet_samples()),
    "archives": (
        whole_file,
        [*(s for s in _SAMPLES if s.startswith(_PACKED)), gzip.compress(b"a,b\n", 0, mtime=0) * 2],
    ),
    "dates": (_column_of(b"date"), _DATES),
    "numbers": (_column_of(b"rating"), _NUMBERS),
}
"""For each parser, its target and the samples to start from."""
