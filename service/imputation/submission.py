"""Refuses a bad request when it is submitted, without holding its whole table in the API's memory.

Delimited text is read in parts. The other formats can only be read whole, so a large file is checked by a
process of its own, which runs `main`.
"""

import subprocess
import sys

import orjson
import polars as pl

from rankfill.errors import ServiceError
from service.imputation.inputs import checked_inputs, feature_table, read_inputs
from service.imputation.request import ImputeRequest
from service.ingest import open_source, sample_table, table_of
from service.limits import Limits

_SMALL_BYTES = {"parquet": 2**17, "xlsx": 2**18}
_SMALL_TEXT_BYTES = 2**21


def prepare(request: ImputeRequest, limits: Limits) -> None:
    """Raise a `ServiceError` for a request that could not be filled."""
    upload, wanted = request.table, request.options.named
    source = open_source(upload.data, request.read, limits, upload.content_type, upload.filename)
    if len(source.data) <= _SMALL_BYTES.get(source.format, _SMALL_TEXT_BYTES):
        read_inputs(request, limits)
        return
    features = request.row_features
    ids = pl.Series(feature_table(features, "row", limits)[0].ids) if features else None
    sample = sample_table(source, ids)
    del source
    try:
        if sample:
            checked_inputs(request, table_of(sample.grid, sample.options, wanted), sample.rows, limits)
            return
    except ServiceError as error:
        # A sample can miss that text recurs enough to be a category.
        if error.code != "no_numeric_columns" or request.options.fill == "numeric":
            raise
    _check_apart(request, limits)


def _check_apart(request: ImputeRequest, limits: Limits) -> None:
    command = [
        sys.executable,
        "-P",
        "-c",
        f"import {__name__} as check; check.main()",
        limits.model_dump_json(),
    ]
    done = subprocess.run(command, input=request.to_bytes(), stdout=subprocess.PIPE, check=False)
    if done.returncode < 0:
        raise ServiceError("too_large", "reading the table was stopped, probably for lack of memory", 413)
    done.check_returncode()
    if done.stdout:
        raise ServiceError(*orjson.loads(done.stdout))


def main() -> None:
    """Check the request on standard input within the limits in the first argument. Print any refusal."""
    try:
        read_inputs(ImputeRequest.from_bytes(sys.stdin.buffer.read()), Limits(**orjson.loads(sys.argv[1])))
    except ServiceError as error:
        sys.stdout.buffer.write(orjson.dumps([error.code, error.detail, error.status]))
