"""From the bytes of a file to the bytes of its filled copy."""

import json

import numpy as np
import pytest

from rankfill.errors import ServiceError
from service.imputation import ImputeOptions, ImputeRequest, Upload, impute_table, prepare
from service.ingest import ReadOptions
from service.limits import Limits

TABLE = Upload(
    b"id,a,b,none\n" + b"".join(b"r%d,%d,%d,\n" % (n, n, 3 * n) for n in range(1, 21)) + b"r21,4,,\n"
)


def test_a_request_survives_storage():
    request = ImputeRequest(
        Upload(b"a\n\xff\n", "text/csv", "ü\n.csv"),
        ReadOptions(missing="-200"),
        ImputeOptions(method="gnmr", rank=2, std=True),
        column_features=Upload(b"\n1"),
    )
    assert ImputeRequest.from_bytes(request.to_bytes()) == request


def test_the_report_and_the_heat_map_describe_the_fill():
    filled = impute_table(ImputeRequest(TABLE, options=ImputeOptions(std=True)), Limits())
    report = json.loads(json.dumps(filled.report, allow_nan=False))
    assert (report["rows"], report["holes"], report["filled"]) == (21, 22, 1)
    _, b, none = report["columns"]
    assert b["rmse"] < 0.5 * b["baseline_rmse"]
    assert (none["name"], none["filled"], none["rmse"]) == ("none", 0, None)
    assert any("'none'" in warning for warning in report["warnings"])

    cells = json.loads(filled.cells)
    assert cells["ids"][-1] == "r21"
    assert cells["values"][-1] == [4, pytest.approx(12, abs=0.01), None]
    assert cells["holes"][-1] == [False, True, True]
    assert filled.std.splitlines()[1] == b"r1,,,"


def test_json_comes_back_as_json():
    values = [[n, 2 * n] for n in range(1, 20)] + [[7, None]]
    filled = impute_table(ImputeRequest(Upload(json.dumps({"values": values}).encode())), Limits())
    assert filled.media_type == "application/json"
    assert json.loads(filled.table)["values"] == [*values[:-1], [7, pytest.approx(14, abs=1e-3)]]


def test_a_table_as_its_own_row_features_changes_nothing():
    rng = np.random.default_rng(0)
    cells = np.c_[rng.choice(["ash", "oak"], 40), rng.normal(size=(40, 2)).round(2)]
    cells[rng.random(cells.shape) < 0.15] = ""
    table = Upload(
        ("id,kind,a,b\n" + "".join(f"r{n},{','.join(row)}\n" for n, row in enumerate(cells))).encode()
    )
    alone, doubled = (
        impute_table(ImputeRequest(table, options=ImputeOptions(fill="all"), row_features=features), Limits())
        for features in (None, table)
    )
    assert (doubled.table, doubled.report["validation"]) == (alone.table, alone.report["validation"])


def test_row_features_are_matched_by_id():
    sizes = np.random.default_rng(0).uniform(1, 9, 40).round(2)
    table = "id,weight\n" + "".join(
        f"r{n},{'' if n == 5 else round(2 * size, 2)}\n" for n, size in enumerate(sizes)
    )
    features = "id,size\n" + "".join(f"r{n},{sizes[n]}\n" for n in reversed(range(40)))
    filled = impute_table(
        ImputeRequest(Upload(table.encode()), row_features=Upload(features.encode())), Limits()
    )
    assert float(filled.table.splitlines()[6].split(b",")[1]) == pytest.approx(2 * sizes[5], abs=0.02)


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"options": ImputeOptions(rank=3)}, "rank 3 is larger"),
        ({"options": ImputeOptions(variant="setting")}, "variant"),
        ({"row_features": Upload(b"id,x\nother,1\n")}, "'other'.*'r1'"),
        ({"column_features": Upload(b"")}, "column features: "),
    ],
)
def test_a_request_that_cannot_be_filled_is_refused_before_any_work(parts, cause):
    with pytest.raises(ServiceError, match=cause) as refusal:
        prepare(ImputeRequest(TABLE, **parts), Limits())
    assert 400 <= refusal.value.status < 500


def test_a_table_too_large_for_the_memory_is_refused_before_any_work(monkeypatch):
    request = ImputeRequest(Upload(b"a,b\n" + b"1,2\n3,\n" * 500))
    with pytest.raises(ServiceError, match="estimated memory of 700,000 bytes"):
        prepare(request, Limits(max_fit_memory_bytes=600_000))
    monkeypatch.setattr("service.memory.usable_memory", lambda: 600_000)
    with pytest.raises(ServiceError, match="fill the table in parts"):
        impute_table(request, Limits())
