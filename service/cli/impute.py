"""The command that fills a table on this machine, with no server."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from service.cli.files import STANDARD, csv_of, read_file, writing
from service.cli.options import Fitting, Json, Reading, given
from service.cli.terminal import (
    counted,
    print_json,
    print_table,
    progress_bar,
    say,
    say_if_swamped,
    shown,
    warn,
)
from service.errors import ServiceError

if TYPE_CHECKING:
    from service.imputation import Upload

COLUMNS_SHOWN = 25
SUSPECT_FIELDS = ["row", "id", "column", "value", "expected", "score"]
FAMILIES = {
    ".csv": "text",
    ".tsv": "text",
    ".json": "json",
    ".jsonl": "json",
    ".xlsx": "xlsx",
    ".parquet": "parquet",
}


def impute(
    file: Annotated[Path, typer.Argument(help="A table with holes; - for stdin.")],
    *,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The filled table, in the same format; - for stdout.")
    ] = STANDARD,
    std: Annotated[
        Path | None, typer.Option(help="Also write each filled cell's standard deviation.")
    ] = None,
    suspects: Annotated[
        Path | None, typer.Option(help="Also write the cells that look wrong, as CSV.")
    ] = None,
    row_features: Annotated[Path | None, typer.Option(help="A table about the rows, by id.")] = None,
    column_features: Annotated[Path | None, typer.Option(help="A table about the columns, by name.")] = None,
    json: Json = False,
    reading: Reading,
    fitting: Fitting,
) -> None:
    """Fill the holes of a table. Needs no server."""
    targets = [path for path in (output, std, suspects) if path]
    if json and STANDARD in targets:
        raise ServiceError(
            "invalid_option", "--json prints the report, so give --output a file for the table"
        )
    inputs = {path.resolve() for path in (file, row_features, column_features) if path and path != STANDARD}
    written = [path.resolve() for path in targets]
    if len(set(written)) < len(written) or inputs.intersection(written[1:]):
        raise ServiceError("invalid_option", "--output, --std and --suspects each need a file of their own")

    from service.imputation import ImputeOptions, ImputeRequest, impute_table
    from service.ingest import ReadOptions
    from service.limits import Limits

    request = ImputeRequest(
        _upload(file),
        ReadOptions(**given(reading)),
        ImputeOptions(**fitting.typed(), std=std is not None, suspects=suspects is not None),
        _upload(row_features) if row_features else None,
        _upload(column_features) if column_features else None,
    )
    with ExitStack() as stack:
        # Opened first, so that a wrong path fails before the slow part.
        files = {path: stack.enter_context(writing(path)) for path in targets}
        with progress_bar("reading") as advance:
            filled = impute_table(request, Limits(), lambda step: advance(step.stage, step.fraction))
        files[output].write(filled.table)
        if std and filled.std:
            files[std].write(filled.std)
        if suspects:
            rows = [[cell[name] for name in SUSPECT_FIELDS] for cell in filled.report["suspects"]]
            files[suspects].write(csv_of(SUSPECT_FIELDS, rows))

    if FAMILIES.get(output.suffix.lower()) not in (None, FAMILIES[filled.suffix]):
        warn([f"{output} holds {filled.suffix[1:]}, whatever its name: a table keeps the format it came in"])
    if json:
        print_json(filled.report)
    else:
        _summarise(filled.report, sys.stderr if STANDARD in targets else sys.stdout)


def _upload(path: Path) -> "Upload":
    from service.imputation import Upload

    return Upload(read_file(path), filename=path.name)


def _summarise(report: dict[str, Any], stream: TextIO) -> None:
    columns, scores = report["columns"], report["validation"]
    size = f"{counted(report['rows'], 'row')} and {counted(len(columns), 'numeric column')}"
    say(f"Filled {report['filled']:,} of {counted(report['holes'], 'hole')} in {size}.", stream)
    if scores["rmse"] is not None:
        say(
            f"Held-out error: {shown(scores['rmse'])} column standard deviations, against "
            f"{shown(scores['baseline_rmse'])} for the column mean.",
            stream,
        )
        say_if_swamped(scores, stream)
        say(f"The 90% intervals hold {scores['coverage']:.0%} of the held-out cells.", stream)
        fields = ("name", "filled", "rmse", "baseline_rmse", "coverage")
        lines = ([column[field] for field in fields] for column in columns[:COLUMNS_SHOWN])
        print_table(["column", "filled", "error", "mean's error", "in 90% interval"], lines, stream)
        if len(columns) > COLUMNS_SHOWN:
            say(f"and {len(columns) - COLUMNS_SHOWN:,} more, which --json lists", stream)
    if report["outliers"]:
        hint = "" if report["suspects"] else " --suspects FILE lists them."
        say(f"Found {counted(report['outliers'], 'given cell')} that may be wrong.{hint}", stream)
    warn(report["warnings"])
