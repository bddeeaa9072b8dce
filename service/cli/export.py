"""The command that takes data out of a running service."""

import io
import sys
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from rankfill.files import STANDARD, writing
from service.cli.formats import Format, format_of, write_frame
from service.cli.options import Connection, Dataset, Json
from service.cli.terminal import print_json, progress_bar, say, warn
from service.errors import ServiceError

if TYPE_CHECKING:
    from service.cli.client import Client, Kind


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
    from service.cli.client import Client

    if output == STANDARD and (json or (kind == "factors" and sys.stdout.isatty())):
        raise ServiceError("invalid_option", "give --output, the file to write")
    form = format_of(output, factors=kind == "factors")
    with Client(connection, dataset) as client, writing(output) as file, progress_bar("asking") as advance:
        summary = client.summary()
        if kind in ("items", "users") and not summary["features"][kind]:
            raise ServiceError("no_features", f"{dataset} has no features of {kind}", 404)
        if kind == "ratings" and summary["events"] and not summary["ratings"]:
            warn([f"{dataset} has no ratings; for its events, give --kind events"])
        if kind == "factors":
            if (version := summary["model"] if model is None else model) is None:
                detail = f"{dataset} has no model yet: run `rankfill fit {dataset}`"
                raise ServiceError("no_model", detail, 409)
            size = client.export_factors(version, file, advance)
        elif form == "csv":
            size = client.export(kind, file, advance)
        else:
            client.export(kind, received := io.BytesIO(), advance)
            advance(f"writing {form}", None)
            size = file.write(_converted(received, form, _numeric_columns(client, kind)))
    if json:
        print_json({"dataset": dataset, "kind": kind, "output": str(output), "bytes": size})
    elif output != STANDARD:
        say(f"Wrote {output}.")


def _numeric_columns(client: "Client", kind: "Kind") -> list[str]:
    if kind in ("ratings", "events"):
        return ["value", "timestamp"]
    return [column["name"] for column in client.rows(kind, limit=1)["schema"] if column["type"] == "number"]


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
