import gzip
import io
import tracemalloc

import polars as pl
import pytest
import xlsxwriter

from service.limits import Limits
from tests.ingest.reading import features, parquet, ratings, refusal, table, workbook

SMALL = Limits(max_body_bytes=200_000, max_cells=1000, max_id_length=8, max_feature_width=5, max_json_depth=4)


def far_corner():
    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", 1)
        sheet.write("XFD1048576", 1)
    return out.getvalue()


OVER = {
    "plain size": ("BODY_BYTES", ratings, "u,i,1\n" * 40_000),
    "gzip": ("BODY_BYTES", ratings, gzip.compress(b"u,i,1\n" * 40_000)),
    "gzip in members": ("BODY_BYTES", ratings, gzip.compress(b"u,i,1\n" * 1000) * 40),
    "xlsx": ("BODY_BYTES", ratings, workbook([[f"{n}" + "x" * 30_000, 1] for n in range(10)])),
    "xlsx with one text repeated": ("BODY_BYTES", ratings, workbook([["x" * 30_000, 1]] * 10)),
    "parquet": ("BODY_BYTES", ratings, parquet(pl.DataFrame({"user": ["x" * 10**6], "item": ["i"]}))),
    "parquet with one text repeated": (
        "BODY_BYTES",
        ratings,
        parquet(pl.DataFrame({"user": ["x" * 30_000] * 10})),
    ),
    "csv cells": ("CELLS", ratings, "u1,i1,1\n" * 400),
    "large csv cells": ("CELLS", ratings, "u1,i1,1\n" * 20_000),
    "xlsx cells": ("CELLS", table, far_corner()),
    "parquet cells": ("CELLS", table, parquet(pl.DataFrame({"x": [1] * 100_000}))),
    "json cells": ("CELLS", table, {"values": [[1, 2]] * 1000}),
    "depth": ("JSON_DEPTH", ratings, "[" * 100_000),
    "csv id": ("ID_LENGTH", ratings, "user,item\nu,123456789\n"),
    "json id": ("ID_LENGTH", ratings, {"ratings": [["u", 123456789, 1]]}),
    "feature id": ("ID_LENGTH", features, "id,x\n123456789,1\n"),
    "csv width": ("FEATURE_WIDTH", features, "id,a,b,c,d,e,f\nx,1,2,3,4,5,6\n"),
    "json width": ("FEATURE_WIDTH", features, {"ids": ["x"], "values": [[1] * 6]}),
}


@pytest.mark.parametrize("name", OVER)
def test_past_a_limit_the_refusal_names_it(name):
    limit, read, data = OVER[name]
    error = refusal(read, data, SMALL)
    assert f"RANKFILL_MAX_{limit} " in error.detail
    assert error.status == (413 if limit in ("BODY_BYTES", "CELLS") else 422)


def test_at_the_limits_all_is_read():
    assert features("id,a,b,c,d,e\néééééééé,1,2,3,4,5\n", SMALL).ids == ["é" * 8]
    assert ratings({"ratings": [["[[[[[", '\\"{{{{{', 1]] * 3}, SMALL).frame.height == 3


def test_merging_cannot_pass_the_width():
    first, second = features("id,a,b,c\nx,1,2,3\n"), features("id,d,e,f\nx,1,2,3\n")
    assert "RANKFILL_MAX_FEATURE_WIDTH" in refusal(first.merge, second, SMALL).detail


def test_oversized_gzip_is_never_held_in_memory():
    data = gzip.compress(bytes(50 * 2**20), 1)
    tracemalloc.start()
    try:
        assert refusal(ratings, data, Limits(max_body_bytes=40 * 2**20)).status == 413
        assert tracemalloc.get_traced_memory()[1] < 10 * 2**20
    finally:
        tracemalloc.stop()


def test_limits_come_from_the_environment(monkeypatch):
    monkeypatch.setenv("RANKFILL_MAX_K", "7")
    assert Limits().max_k == 7
