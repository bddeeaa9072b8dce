"""Fills a table and writes it back in the form it came in."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson

from service.errors import ServiceError
from service.imputation.request import BYTES_PER_CELL, ImputeRequest, read_inputs
from service.ingest import WideTable
from service.limits import Limits
from service.memory import check_memory
from solver.report import OnStep
from solver.tables import Imputation, impute
from solver.types import Array, Diverged, InvalidProblem

MAX_SUSPECTS = 10_000
VIEW_ROWS, VIEW_COLUMNS = 200, 150


@dataclass(frozen=True)
class Imputed:
    table: bytes
    media_type: str
    suffix: str
    std: bytes | None
    """The same table with a standard deviation in each filled cell, and its other numbers blank."""
    report: dict[str, Any]
    cells: bytes
    """JSON of a corner of the table, small enough to draw."""


def impute_table(request: ImputeRequest, limits: Limits, on_step: OnStep | None = None) -> Imputed:
    started = time.perf_counter()
    inputs = read_inputs(request, limits)
    table = inputs.table
    check_memory(BYTES_PER_CELL * table.values.size, limits, "fill the table in parts")
    try:
        result = impute(
            table.values,
            inputs.options,
            row_features=inputs.row_features,
            col_features=inputs.column_features,
            names=table.names,
            on_step=on_step,
        )
    except InvalidProblem as error:
        raise ServiceError("invalid_problem", str(error)) from error
    except Diverged as error:
        raise ServiceError("diverged", str(error), 500) from error

    written = table.write(result.filled)
    std = table.write_all(result.std) if request.options.std else None
    report = {
        "method": inputs.options.method,
        "rank": result.rank,
        "seconds": time.perf_counter() - started,
        **_summary(table, result),
        "suspects": _suspects(table, result) if request.options.suspects else None,
        "warnings": [*inputs.warnings, *result.warnings],
        "read_as": table.read_as,
    }
    return Imputed(written, table.media_type, table.suffix, std, report, _view(table, result))


def _summary(table: WideTable, result: Imputation) -> dict[str, Any]:
    scores, holes = result.validation, np.isnan(table.values)
    per_column = {
        "name": table.names,
        "holes": holes.sum(axis=0).tolist(),
        "filled": (holes & ~np.isnan(result.filled)).sum(axis=0).tolist(),
        "held_out": scores.counts.tolist(),
        "rmse": _numbers(scores.column_rmse),
        "baseline_rmse": _numbers(scores.column_baseline_rmse),
        "coverage": _numbers(scores.column_coverage),
    }
    return {
        "rows": len(holes),
        "holes": sum(per_column["holes"]),
        "filled": sum(per_column["filled"]),
        "validation": {
            "count": int(scores.counts.sum()),
            "rmse": scores.rmse,
            "baseline_rmse": scores.baseline_rmse,
            "robust_rmse": scores.robust_rmse,
            "coverage": scores.coverage,
        },
        "columns": [
            dict(zip(per_column, cells, strict=True)) for cells in zip(*per_column.values(), strict=True)
        ],
        "outliers": len(result.suspects.rows),
    }


def _suspects(table: WideTable, result: Imputation) -> list[dict[str, Any]]:
    found = result.suspects
    parts = (found.rows, found.cols, found.values, found.expected, found.scores)
    return [
        {
            "row": row + 1,
            "id": table.ids[row] if table.ids else None,
            "column": table.names[col],
            "value": value,
            "expected": expected,
            "score": score,
        }
        for row, col, value, expected, score in zip(
            *(part[:MAX_SUSPECTS].tolist() for part in parts), strict=True
        )
    ]


def _view(table: WideTable, result: Imputation) -> bytes:
    """The first rows and columns that have holes, padded with the first that have none."""
    holes = np.isnan(table.values)
    cols = np.sort(np.argsort(~holes.any(axis=0), kind="stable")[:VIEW_COLUMNS])
    rows = np.sort(np.argsort(~holes[:, cols].any(axis=1), kind="stable")[:VIEW_ROWS])
    corner, found = np.ix_(rows, cols), result.suspects
    shown = np.isin(found.rows, rows) & np.isin(found.cols, cols)
    given = np.ma.masked_invalid(table.values[:, cols])
    view = {
        "shape": holes.shape,
        "rows": (rows + 1).tolist(),
        "ids": table.ids and [table.ids[row] for row in rows],
        "columns": [table.names[col] for col in cols],
        "column_mean": given.mean(axis=0).tolist(),
        "column_std": given.std(axis=0).tolist(),
        "values": result.filled[corner].tolist(),
        "holes": holes[corner].tolist(),
        "std": result.std[corner].tolist(),
        "suspects": np.c_[
            rows.searchsorted(found.rows[shown]), cols.searchsorted(found.cols[shown])
        ].tolist(),
    }
    return orjson.dumps(view)  # It writes NaN as null.


def _numbers(values: Array) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.tolist()]
