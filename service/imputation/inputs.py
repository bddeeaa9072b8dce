"""Reads a request's files, and makes the checks that come before any work."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rankfill.errors import ServiceError
from service.features import FeatureEncoder, FeatureTable, read_features
from service.imputation.request import ImputeOptions, ImputeRequest, Upload
from service.ingest import ReadOptions, WideTable, read_table
from service.ingest.messages import listing, show
from service.limits import Limits
from solver.options import Options
from solver.problem import Features
from solver.tables import Rules, as_table, check_options
from solver.tables.rules import parse_bounds
from solver.types import Array, InvalidProblem

BYTES_PER_CELL = 350
"""At the peak of reading, filling and writing a large text table."""
BYTES_PER_DRAWN_CELL = 60


@dataclass(frozen=True)
class Inputs:
    table: WideTable
    options: Options
    rules: dict[str, Any]
    """The solver's `fill`, `types`, `round` and `bounds`."""
    to_fill: Array
    """Marks the columns of the table's values."""
    row_features: Features | None
    column_features: Features | None
    memory: int
    warnings: list[str]


def read_inputs(request: ImputeRequest, limits: Limits) -> Inputs:
    upload, wanted = request.table, request.options.named
    table = read_table(
        upload.data,
        request.read,
        limits,
        content_type=upload.content_type,
        filename=upload.filename,
        wanted=wanted,
    )
    return checked_inputs(request, table, len(table.values), limits)


def checked_inputs(request: ImputeRequest, table: WideTable, rows: int, limits: Limits) -> Inputs:
    """`table` is the request's, or a sample of its so many `rows`."""
    asked = request.options
    if not table.numeric and asked.fill == "numeric":
        raise ServiceError(
            "no_numeric_columns",
            f"none of the columns {listing(table.grid.names)} holds numbers; fill=all (--fill all) fills "
            "categories, and the options delimiter, decimal, missing and types say how to read them",
        )
    try:
        options, arguments = asked.for_solver(), _rules(table, asked)
        rules = Rules.of(as_table(table.values), table.names, **arguments)
        check_options(table.values, rules, options, asked.draws, rows)
    except InvalidProblem as error:
        raise ServiceError("invalid_problem", str(error)) from error
    if options.rank != "auto":
        limits.check("max_rank", options.rank, f"rank {options.rank}")

    drawn = asked.draws * rows * table.grid.width
    limits.check("max_cells", drawn, f"the count of {drawn:,} cells in {asked.draws} draws")
    memory = BYTES_PER_CELL * rows * len(table.names) + BYTES_PER_DRAWN_CELL * drawn
    limits.check("max_fit_memory_bytes", memory, f"this table's estimated memory of {memory:,} bytes")

    warnings = [*table.read_as.get("warnings", []), *_left_categories(table, rules.filled)]
    by_row = by_column = None
    if request.row_features:
        if table.ids is None:
            raise ServiceError(
                "missing_column",
                "row features are matched by id, so name the table's ids with the option id_column",
            )
        by_row = _features(request.row_features, "row", table.ids, len(table.ids), limits, warnings)
    if request.column_features and table.numeric:
        by_column = _features(request.column_features, "column", table.names, table.numeric, limits, warnings)
    return Inputs(table, options, arguments, rules.filled, by_row, by_column, memory, warnings)


def _rules(table: WideTable, asked: ImputeOptions) -> dict[str, Any]:
    def name_of(choice: object, option: str) -> str:
        name = table.grid.names[table.grid.find(str(choice), option)]
        if name not in table.names:
            raise ServiceError(
                "invalid_option",
                f"{option} names {show(name)}, which was read as neither numbers nor a category; "
                "the option types says what it is",
            )
        return name

    fill = [name_of(name, "fill") for name in asked.named] or table.names[: table.numeric]
    if asked.fill == "all":
        fill = fill + [category.name for category in table.categories if not category.is_id]
    return {
        "fill": fill,
        "types": {category.name: "category" for category in table.categories},
        "round": asked.round,
        "bounds": {
            name_of(name, "bounds"): pair for name, pair in parse_bounds(asked.bounds or None).items()
        },
    }


def _left_categories(table: WideTable, to_fill: Array) -> list[str]:
    left = [
        each for each, filled in zip(table.categories, to_fill[table.numeric :], strict=True) if not filled
    ]
    left, found = [each for each in left if np.isnan(each.codes).any()], []
    if names := [each.name for each in left if not each.is_id]:
        found.append(f"the holes in the categories {listing(names)} stay; fill=all (--fill all) fills them")
    if names := [each.name for each in left if each.is_id]:
        found.append(f"the holes in {listing(names)} stay, since they are ids; name them in the option fill")
    return found


def feature_table(upload: Upload, side: str, limits: Limits) -> tuple[FeatureTable, dict[str, Any]]:
    try:
        return read_features(
            upload.data, ReadOptions(), limits, content_type=upload.content_type, filename=upload.filename
        )
    except ServiceError as error:
        raise ServiceError(error.code, f"{side} features: {error.detail}", error.status) from error


def _features(
    upload: Upload, side: str, ids: list[str], needed: int, limits: Limits, warnings: list[str]
) -> Features | None:
    """A row for each of the `ids`. Only the first `needed` have a use for one."""
    table, read_as = feature_table(upload, side, limits)
    matched = int(np.count_nonzero(table.positions(ids[:needed]) >= 0))
    if not matched:
        raise ServiceError(
            "unmatched_features",
            f"the {side} features have ids such as {table.ids[0]!r}, and none is among the table's {side}s, "
            f"such as {ids[0]!r}",
        )
    if matched < needed:
        warnings.append(f"{side} features: given for {matched:,} of the {needed:,} {side}s")
    warnings.extend(f"{side} features: {warning}" for warning in read_as.get("warnings", []))
    return FeatureEncoder.fit(table).transform(table, ids)
