"""The command that fills a table on this machine, with no server."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from rankfill.errors import ServiceError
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

if TYPE_CHECKING:
    from service.imputation import Upload

COLUMNS_SHOWN = 25
NUMBER_FIELDS = {"rmse": "error", "baseline_rmse": "mean's error", "coverage": "in 90% interval"}
CATEGORY_FIELDS = {"error_rate": "share wrong", "baseline_error_rate": "commonest level's"}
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
        Path | None, typer.Option(help="Also write each filled cell's standard deviation, or probability.")
    ] = None,
    suspects: Annotated[
        Path | None, typer.Option(help="Also write the cells that look wrong, as CSV.")
    ] = None,
    fill: Annotated[
        str,
        typer.Option(help="The columns to fill: numeric, all (categories too), or names joined by commas."),
    ] = "numeric",
    round: Annotated[
        bool, typer.Option("--round", help="Fill with whole numbers where a column holds only those.")
    ] = False,
    bounds: Annotated[
        str | None, typer.Option(help="Limits on the fills, such as percent:0:100,age:0:")
    ] = None,
    draws: Annotated[
        int, typer.Option(help="Also write so many random completions, for multiple imputation.")
    ] = 0,
    draws_output: Annotated[
        Path | None, typer.Option(help="Their CSV file. By default, OUTPUT's name with .draws.csv.")
    ] = None,
    row_features: Annotated[Path | None, typer.Option(help="A table about the rows, by id.")] = None,
    column_features: Annotated[Path | None, typer.Option(help="A table about the columns, by name.")] = None,
    json: Json = False,
    reading: Reading,
    fitting: Fitting,
) -> None:
    """Fill the holes of a table. Needs no server."""
    draws_output = _draws_path(draws, draws_output, output)
    targets = [path for path in (output, std, suspects, draws_output) if path]
    if json and STANDARD in targets:
        raise ServiceError(
            "invalid_option", "--json prints the report, so give --output a file for the table"
        )
    inputs = {path.resolve() for path in (file, row_features, column_features) if path and path != STANDARD}
    written = [path.resolve() for path in targets]
    if len(set(written)) < len(written) or inputs.intersection(written[1:]):
        raise ServiceError(
            "invalid_option", "--output, --std, --suspects and --draws-output each need a file of their own"
        )

    from service.imputation import ImputeOptions, ImputeRequest, impute_table
    from service.ingest import ReadOptions
    from service.limits import Limits

    rules = {"fill": fill, "round": round, "bounds": bounds, "draws": draws}
    request = ImputeRequest(
        _upload(file),
        ReadOptions(**given(reading)),
        ImputeOptions(**fitting.typed(), **rules, std=std is not None, suspects=suspects is not None),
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
        if draws_output and filled.draws:
            files[draws_output].write(filled.draws)
        if suspects:
            rows = [[cell[name] for name in SUSPECT_FIELDS] for cell in filled.report["suspects"]]
            files[suspects].write(csv_of(SUSPECT_FIELDS, rows))

    if FAMILIES.get(output.suffix.lower()) not in (None, FAMILIES[filled.suffix]):
        warn([f"{output} holds {filled.suffix[1:]}, whatever its name: a table keeps the format it came in"])
    if json:
        print_json(filled.report)
    else:
        _summarise(filled.report, draws_output, sys.stderr if STANDARD in targets else sys.stdout)


def _draws_path(draws: int, stated: Path | None, output: Path) -> Path | None:
    if stated and not draws:
        raise ServiceError("invalid_option", "--draws-output needs --draws, such as --draws 20")
    if stated or not draws:
        return stated
    if output == STANDARD or not output.name:
        raise ServiceError("invalid_option", "--draws needs a file: give --output or --draws-output one")
    return output.with_name(f"{Path(output.name.removesuffix('.gz')).stem}.draws.csv")


def _upload(path: Path) -> "Upload":
    from service.imputation import Upload

    return Upload(read_file(path), filename=path.name)


def _summarise(report: dict[str, Any], draws_output: Path | None, stream: TextIO) -> None:
    scores = report["validation"]
    numbers, categories = (
        [column for column in report["columns"] if column["type"] == kind] for kind in ("number", "category")
    )
    kinds = [(numbers, "numeric column"), (categories, "categorical column")]
    sizes = [counted(report["rows"], "row"), *(counted(len(found), kind) for found, kind in kinds if found)]
    size = f"{', '.join(sizes[:-1])} and {sizes[-1]}"
    say(f"Filled {report['filled']:,} of {counted(report['holes'], 'hole')} in {size}.", stream)
    if scores["rmse"] is not None:
        say(
            f"Held-out error: {shown(scores['rmse'])} column standard deviations, against "
            f"{shown(scores['baseline_rmse'])} for the column mean.",
            stream,
        )
        say_if_swamped(scores, stream)
        say(f"The 90% intervals hold {scores['coverage']:.0%} of the held-out cells.", stream)
        _print_columns(numbers, NUMBER_FIELDS, stream)
    if scores["error_rate"] is not None:
        say(
            f"Held-out levels: {scores['error_rate']:.1%} wrong, against "
            f"{scores['baseline_error_rate']:.1%} for the commonest level.",
            stream,
        )
        _print_columns(categories, CATEGORY_FIELDS, stream)
    if draws_output:
        say(f"Wrote {counted(report['draws'], 'draw')} to {draws_output}.", stream)
    if report["outliers"]:
        hint = "" if report["suspects"] else " --suspects FILE lists them."
        say(f"Found {counted(report['outliers'], 'given cell')} that may be wrong.{hint}", stream)
    warn(report["warnings"])


def _print_columns(columns: list[dict[str, Any]], fields: dict[str, str], stream: TextIO) -> None:
    lines = ([column[field] for field in ("name", "filled", *fields)] for column in columns[:COLUMNS_SHOWN])
    print_table(["column", "filled", *fields.values()], lines, stream)
    if len(columns) > COLUMNS_SHOWN:
        say(f"and {len(columns) - COLUMNS_SHOWN:,} more, which --json lists", stream)
