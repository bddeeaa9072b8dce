"""The command that puts a file into a running service."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from rankfill.errors import ServiceError
from service.cli.files import read_file
from service.cli.options import Connection, Dataset, Json, RatingColumns, Reading, given
from service.cli.terminal import counted, print_json, print_table, progress_bar, say, shown_field, warn

_ROW_COUNTS = {
    "merged": "Merged {} that repeated a pair.",
    "unrated": "Kept {} as seen but unrated, among the events.",
    "skipped": "Skipped {} with a missing id or value, or past keep_events_days.",
}


def upload(
    dataset: Dataset,
    file: Annotated[Path, typer.Argument(help="CSV, JSON, Parquet or xlsx, packed or not; - for stdin.")],
    *,
    kind: Annotated[
        Literal["ratings", "events", "items", "users"],
        typer.Option(help="Ratings, events, or the features of items or users."),
    ] = "ratings",
    replace: Annotated[bool, typer.Option("--replace", help="Drop the features stored so far.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show how it reads, and store nothing.")] = False,
    json: Json = False,
    connection: Connection,
    reading: Reading,
    columns: RatingColumns,
) -> None:
    """Add ratings, events or features to a dataset, creating it if need be."""
    from service.cli.connection import opened, plain

    features = kind in ("items", "users")
    if replace and not features:
        raise ServiceError("invalid_option", f"--replace is for features; {kind} are always added")
    query: dict[str, Any] = given(reading) | given(columns) | ({"dry_run": True} if dry_run else {})
    data = read_file(file)
    with opened(connection, dataset) as remote, progress_bar("sending"):
        if kind == "ratings" or kind == "events":
            reply = plain((remote.add_ratings if kind == "ratings" else remote.add_events)(data, **query))
        else:
            reply = plain(remote.add_features(kind, data, replace=replace, **query))
    if json:
        return print_json(reply)

    if not features:
        stored = counted(reply["accepted"] - reply.get("merged", 0), kind[:-1])
        say(f"{'Would store' if dry_run else 'Stored'} {stored} in {dataset}.")
        for field, line in _ROW_COUNTS.items():
            if reply.get(field):
                say(line.format(counted(reply[field], "row")))
    else:
        size = f"{counted(reply['columns'], 'feature')} for {counted(reply['rows'], kind[:-1])}"
        say(f"{dataset} {'would have' if dry_run else 'now has'} {size}.")
        if "matched" in reply:
            say(f"Ids in the file that have a rating or an event: {reply['matched']:,}.")
    say(f"Read as: {_describe(reply['read_as'])}")
    if features:
        lines = (
            [column["name"], column["type"], "yes" if column["used"] else "no"]
            for column in reply["schema"][:30]
        )
        print_table(["column", "type", "in the fit"], lines)
    elif preview := reply.get("preview"):
        header = list(preview[0])
        print_table(header, ([shown_field(row, name) for name in header] for row in preview))
    return warn(reply["read_as"].get("warnings", []))


def _describe(read_as: dict[str, Any]) -> str:
    """The choices that the reader made, on one line."""
    choices = {name: value for name, value in read_as.items() if not isinstance(value, list | dict | None)}
    return ", ".join(f"{name}={value!r}" for name, value in choices.items())
