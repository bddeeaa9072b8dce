"""Describes a fill as JSON. `cols` are the numeric columns and the filled categories, in the file's order."""

from typing import Any

import numpy as np
import orjson

from service.ingest import WideTable
from solver.tables import Imputation
from solver.types import Array

MAX_SUSPECTS = 10_000
VIEW_ROWS, VIEW_COLUMNS = 200, 150


def describe(table: WideTable, result: Imputation, cols: Array) -> dict[str, Any]:
    scores, holes = result.validation, np.isnan(table.values)
    counts, filled = holes.sum(axis=0)[cols], (holes & ~np.isnan(result.filled)).sum(axis=0)[cols]
    per_column: dict[str, list[Any]] = {
        "name": [table.names[col] for col in cols],
        "type": ["number" if col < table.numeric else "category" for col in cols],
        "holes": counts.tolist(),
        "filled": filled.tolist(),
        "held_out": scores.counts[cols].tolist(),
        "rmse": _numbers(scores.column_rmse[cols]),
        "baseline_rmse": _numbers(scores.column_baseline_rmse[cols]),
        "coverage": _numbers(scores.column_coverage[cols]),
        "error_rate": _numbers(scores.column_error_rate[cols]),
        "baseline_error_rate": _numbers(scores.column_baseline_error_rate[cols]),
    }
    return {
        "rows": len(holes),
        "holes": int(counts.sum()),
        "filled": int(filled.sum()),
        "validation": {
            "count": int(scores.counts[: table.numeric].sum()),
            "rmse": scores.rmse,
            "baseline_rmse": scores.baseline_rmse,
            "robust_rmse": scores.robust_rmse,
            "coverage": scores.coverage,
            "category_count": int(scores.counts[table.numeric :].sum()),
            "error_rate": scores.error_rate,
            "baseline_error_rate": scores.baseline_error_rate,
        },
        "columns": [
            dict(zip(per_column, cells, strict=True)) for cells in zip(*per_column.values(), strict=True)
        ],
        "outliers": len(result.suspects.rows),
    }


def list_suspects(table: WideTable, result: Imputation) -> list[dict[str, Any]]:
    found = result.suspects
    parts = (found.rows, found.cols, found.values, found.expected, found.scores)
    return [
        {
            "row": row + table.first_row,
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


def view(table: WideTable, result: Imputation, cols: Array) -> bytes:
    """The first rows and columns that have holes, padded with the first that have none."""
    holes, shape = np.isnan(table.values), (len(table.values), len(cols))
    cols = cols[np.sort(np.argsort(~holes[:, cols].any(axis=0), kind="stable")[:VIEW_COLUMNS])]
    rows = np.sort(np.argsort(~holes[:, cols].any(axis=1), kind="stable")[:VIEW_ROWS])
    corner, found = np.ix_(rows, cols), result.suspects
    shown, place = np.isin(found.rows, rows) & np.isin(found.cols, cols), np.zeros(holes.shape[1], np.intp)
    place[cols] = np.arange(len(cols))
    given = np.ma.masked_invalid(np.where(cols < table.numeric, table.values[:, cols], np.nan))
    values = result.filled[corner].tolist()
    for at in np.flatnonzero(cols >= table.numeric):
        levels = table.categories[cols[at] - table.numeric].levels
        for row in values:
            row[at] = None if np.isnan(row[at]) else levels[int(row[at])]
    cells = {
        "shape": shape,
        "rows": (rows + table.first_row).tolist(),
        "ids": table.ids and [table.ids[row] for row in rows],
        "columns": [table.names[col] for col in cols],
        "column_mean": given.mean(axis=0).tolist(),
        "column_std": given.std(axis=0).tolist(),
        "values": values,
        "holes": holes[corner].tolist(),
        "std": result.std[corner].tolist(),
        "probability": result.probability[corner].tolist(),
        "suspects": np.c_[rows.searchsorted(found.rows[shown]), place[found.cols[shown]]].tolist(),
    }
    return orjson.dumps(cells)  # It writes NaN as null.


def _numbers(values: Array) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.tolist()]
