"""Hands over a list or predictions: as a table in the terminal, as JSON, or as a file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from rankfill.errors import ServiceError
from service.cli.files import STANDARD, writing
from service.cli.formats import format_of, write_frame
from service.cli.options import Json
from service.cli.terminal import print_json, print_table, say

TITLE_COLUMNS = ("title", "name")

Entry = dict[str, Any]


@dataclass(frozen=True)
class Result:
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="Write a file, in the format that its name says; - for CSV on stdout."
        ),
    ] = None
    json: Json = False

    def __post_init__(self) -> None:
        if self.json and self.output == STANDARD:
            raise ServiceError("invalid_option", "--json and --output - cannot share standard output")
        if self.output is not None:
            format_of(self.output)  # Refuse a name before the work is done.

    def deliver(self, reply: dict[str, Any], header: list[str], rows: list[list[Any]]) -> None:
        if self.output is not None:
            import polars as pl

            frame = pl.DataFrame(rows, header, orient="row", infer_schema_length=None)
            with writing(self.output) as file:
                write_frame(frame, format_of(self.output), file)
        if self.json:
            print_json(reply)
        elif self.output is None:
            print_table(header, rows)
        elif self.output != STANDARD:
            say(f"Wrote {self.output}.")


def item_table(items: list[Entry], fields: list[str]) -> tuple[list[str], list[list[Any]]]:
    """A header and rows, with the items' titles and the rules that moved them, where there are any."""
    title, moved = title_column(items), any(item.get("moved_by") for item in items)
    rows = [
        [item["item"], *title_of(item, title), *map(item.get, fields)]
        + [",".join(item.get("moved_by") or ())] * moved
        for item in items
    ]
    return ["item", *title, *fields] + ["moved_by"] * moved, rows


def title_column(entries: list[Entry]) -> list[str]:
    """The feature that holds the items' titles, in a list that is empty if none does."""
    names = {name for entry in entries for name in entry.get("features") or {}}
    titles = [name for name in names if name.lower().endswith(TITLE_COLUMNS)]
    return sorted(titles, key=lambda name: (name.lower() not in TITLE_COLUMNS, name))[:1]


def title_of(entry: Entry, column: list[str]) -> list[Any]:
    return [(entry.get("features") or {}).get(name) for name in column]
