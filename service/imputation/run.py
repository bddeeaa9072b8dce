"""Fills a table and writes it back in the form it came in."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from rankfill.errors import ServiceError
from service.imputation.inputs import read_inputs
from service.imputation.report import describe, list_suspects, view
from service.imputation.request import ImputeRequest
from service.ingest import WideTable
from service.limits import Limits
from service.memory import check_memory
from solver.report import OnStep
from solver.tables import Imputation, impute
from solver.types import Array, Diverged, InvalidProblem


@dataclass(frozen=True)
class Imputed:
    table: bytes
    media_type: str
    suffix: str
    std: bytes | None
    """The same table with each filled number's standard deviation and each filled level's probability."""
    draws: bytes | None
    """CSV of the random completions."""
    report: dict[str, Any]
    cells: bytes
    """JSON of a corner of the table, small enough to draw."""


@dataclass(frozen=True)
class Solved:
    """`cols` are the columns of the `table`'s values that the `report` covers, in the file's order."""

    table: WideTable
    result: Imputation
    cols: Array
    report: dict[str, Any]


def impute_table(request: ImputeRequest, limits: Limits, on_step: OnStep | None = None) -> Imputed:
    solved, asked = solve(request, limits, on_step), request.options
    table, result = solved.table, solved.result
    written = table.write(result.filled, whole=asked.round)
    reported = np.isin(np.arange(len(table.names)), solved.cols)
    std = table.write_all(np.fmax(result.std, result.probability), reported) if asked.std else None
    draws = None if result.draws is None else table.write_draws(result.draws)
    cells = view(table, result, solved.cols)
    return Imputed(written, table.media_type, table.suffix, std, draws, solved.report, cells)


def solve(request: ImputeRequest, limits: Limits, on_step: OnStep | None = None) -> Solved:
    started = time.perf_counter()
    inputs = read_inputs(request, limits)
    table, asked = inputs.table, request.options
    check_memory(inputs.memory, limits, "fill the table in parts")
    try:
        result = impute(
            table.values,
            inputs.options,
            row_features=inputs.row_features,
            col_features=inputs.column_features,
            names=table.names,
            on_step=on_step,
            draws=asked.draws,
            **inputs.rules,
        )
    except InvalidProblem as error:
        raise ServiceError("invalid_problem", str(error)) from error
    except Diverged as error:
        raise ServiceError("diverged", str(error), 500) from error

    reported = inputs.to_fill | (np.arange(len(table.names)) < table.numeric)
    cols = np.flatnonzero(reported)[np.argsort(table.places[reported])]
    report = {
        "method": inputs.options.method,
        "rank": result.rank,
        "seconds": time.perf_counter() - started,
        **describe(table, result, cols),
        "suspects": list_suspects(table, result) if asked.suspects else None,
        "draws": asked.draws,
        "warnings": [*inputs.warnings, *result.warnings],
        "read_as": table.read_as,
    }
    return Solved(table, result, cols, report)
