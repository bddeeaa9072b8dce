"""A large table is checked in parts, or apart, and is refused exactly as if it were read whole."""

import json

import pytest

from rankfill.errors import ServiceError
from service.imputation import ImputeOptions, ImputeRequest, Upload, prepare, submission
from service.imputation.inputs import read_inputs
from service.ingest import ReadOptions, table_sample
from service.limits import Limits

HEAD = "Stock list\n\nid,a,b,note\n"
ROWS = [f'r{n},{n % 97},{n % 13}.5,"line one\nof {n}"\n' if n % 7 else f"r{n},,1,\n" for n in range(1500)]


@pytest.fixture(autouse=True)
def _small_parts(monkeypatch):
    monkeypatch.setattr(table_sample, "PART_CHARS", 3000)
    monkeypatch.setattr(table_sample, "_SAMPLE_CHARS", 3000)
    monkeypatch.setattr(submission, "_SMALL_TEXT_BYTES", 6000)


def outcome(check, request, limits):
    try:
        check(request, limits)
    except ServiceError as error:
        return error.code, error.detail, error.status
    return None


def with_row(row, at=1001):
    return Upload((HEAD + "".join([*ROWS[:at], row, *ROWS[at:]])).encode())


@pytest.mark.parametrize(
    ("request_", "limits", "code"),
    [
        (ImputeRequest(with_row("")), {}, None),
        (ImputeRequest(with_row("id,a,b,note\n")), {}, None),
        (ImputeRequest(with_row("Total,many,3,\n", 1500)), {}, None),
        (ImputeRequest(with_row("x,007,1,\ny,lost,1,\n")), {}, None),
        (ImputeRequest(with_row("x,lost,1,\n"), ReadOptions(missing="lost")), {}, None),
        (ImputeRequest(with_row(""), row_features=Upload(b"id,x\nr1234,1\n")), {}, None),
        (ImputeRequest(with_row(""), row_features=Upload(b"id,x\nother,1\n")), {}, "unmatched_features"),
        (ImputeRequest(with_row("x,lost,1,\n")), {}, "invalid_value"),
        (ImputeRequest(with_row("x,1,1e999,\n", 1500)), {}, "invalid_value"),
        (ImputeRequest(with_row("x,1\n")), {}, "ragged_rows"),
        (ImputeRequest(with_row("x,1,2,3,4\n", 1500)), {}, "ragged_rows"),
        (ImputeRequest(with_row('x,1,2,"open\n', 1500)), {}, "unclosed_quote"),
        (ImputeRequest(with_row(""), options=ImputeOptions(bounds="c:0:1")), {}, "unknown_column"),
        (ImputeRequest(with_row(""), options=ImputeOptions(rank=3)), {}, "invalid_problem"),
        (ImputeRequest(with_row("")), {"max_fit_memory_bytes": 10**6}, "limit_exceeded"),
        (ImputeRequest(with_row("")), {"max_cells": 5000}, "too_large"),
    ],
)
def test_the_parts_give_the_verdict_of_the_whole(request_, limits, code, monkeypatch):
    whole = outcome(read_inputs, request_, Limits(**limits))
    monkeypatch.delattr(submission, "read_inputs")
    monkeypatch.delattr(submission, "_check_apart")
    assert outcome(prepare, request_, Limits(**limits)) == whole
    assert (whole and whole[0]) == code


def test_large_json_is_refused_by_a_process_of_its_own():
    request = ImputeRequest(Upload(json.dumps({"values": [[1, 2]] * 1500 + [[3]]}).encode()))
    whole = outcome(read_inputs, request, Limits())
    assert outcome(prepare, request, Limits()) == whole
    assert "values[1500]" in whole[1]
