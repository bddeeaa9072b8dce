"""The command that takes data out of a running service."""

import io
import sys
from collections.abc import Collection
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated, Literal

import typer

from rankfill.errors import ServiceError
from service.cli.files import STANDARD, writing
from service.cli.formats import Format, format_of, write_frame
from service.cli.options import Connection, Dataset, Json
from service.cli.terminal import Advance, print_json, progress_bar, say, warn

if TYPE_CHECKING:
    from rankfill import client


def export(
    dataset: Dataset,
    *,
    kind: Annotated[
        Literal["ratings", "events", "items", "users", "factors"],
        typer.Option(help="Ratings, events or features as a table, or a model's factors as .npz."),
    ] = "ratings",
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", help="A .csv, .tsv, .json, .jsonl, .parquet or .xlsx; - for CSV on stdout."
        ),
    ] = STANDARD,
    model: Annotated[
        int | None, typer.Option(help="The factors' version; the active one by default.")
    ] = None,
    json: Json = False,
    connection: Connection,
) -> None:
    """Download a dataset's ratings, events, features or factors."""
    from service.cli.connection import opened, plain

    if output == STANDARD and (json or (kind == "factors" and sys.stdout.isatty())):
        raise ServiceError("invalid_option", "give --output, the file to write")
    form = format_of(output, factors=kind == "factors")
    with opened(connection, dataset) as remote, writing(output) as file, progress_bar("asking") as advance:
        summary = plain(remote.info())
        counting = _Counting(file, advance)
        if kind in ("items", "users") and not summary["features"][kind]:
            raise ServiceError("no_features", f"{dataset} has no features of {kind}", 404)
        if kind == "ratings" and summary["events"] and not summary["ratings"]:
            warn([f"{dataset} has no ratings; for its events, give --kind events"])
        if kind == "factors":
            if (version := summary["model"] if model is None else model) is None:
                detail = f"{dataset} has no model yet: run `rankfill fit {dataset}`"
                raise ServiceError("no_model", detail, 409)
            remote.export_factors(version, counting)
        elif form == "csv":
            remote.export(kind, counting)
        else:
            remote.export(kind, _Counting(received := io.BytesIO(), advance))
            advance(f"writing {form}", None)
            counting.write(_converted(received, form, _numeric_columns(remote, kind)))
    if json:
        print_json({"dataset": dataset, "kind": kind, "output": str(output), "bytes": counting.size})
    elif output != STANDARD:
        say(f"Wrote {output}.")


class _Counting:
    """Shows how much has been written to a file."""

    def __init__(self, file: IO[bytes], advance: Advance) -> None:
        self._file, self._advance, self.size = file, advance, 0

    def write(self, data: bytes | memoryview, /) -> None:
        self.size += self._file.write(data)
        self._advance(f"{self.size / 1e6:.1f} MB", None)


def _numeric_columns(
    remote: "client.Dataset", kind: Literal["ratings", "events", "items", "users"]
) -> list[str]:
    if kind == "ratings" or kind == "events":
        return ["value", "timestamp"]
    return [column.name for column in remote.features(kind).page(1).schema_ if column.type == "number"]


def _converted(csv: io.BytesIO, form: Format, numeric: Collection[str]) -> memoryview:
    """The service's CSV in another format. Ids stay text, and whole numbers stay whole."""
    import polars as pl

    from service.ingest.formats.formulas import unescape_formulas

    lines = pl.read_csv(csv.getvalue(), has_header=False, infer_schema=False)
    columns = []
    for cells in map(unescape_formulas, lines):
        name, column = cells[0], cells[1:]
        if name in numeric and form != "tsv":
            whole = column.cast(pl.Int64, strict=False)
            column = whole if whole.null_count() == column.null_count() else column.cast(pl.Float64)
        columns.append(column.alias(name))
    write_frame(pl.DataFrame(columns), form, converted := io.BytesIO())
    return converted.getbuffer()
