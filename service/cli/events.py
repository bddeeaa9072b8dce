"""The commands that record, list and delete events, and that merge two users' histories."""

import math
import sys
from dataclasses import asdict, dataclass
from typing import Annotated

import typer

from rankfill.errors import ServiceError
from service.cli.options import Connection, Dataset, Json, Yes, given
from service.cli.results import title_column, title_of
from service.cli.terminal import confirm, counted, print_json, print_table, say, shown_field, warn

FIELDS = ["timestamp", "user", "event", "item"]


@dataclass(frozen=True)
class Matching:
    user: Annotated[str | None, typer.Option(help="Only this user's events.")] = None
    item: Annotated[str | None, typer.Option(help="Only this item's events.")] = None
    event: Annotated[str | None, typer.Option(help="Only events of this type.")] = None


def track(
    dataset: Dataset,
    user: Annotated[str, typer.Argument(help="A user's id.")],
    items: Annotated[list[str], typer.Argument(help="An item's id, or several for one basket.")],
    *,
    event: Annotated[str | None, typer.Option(help="Its type, such as view or purchase.")] = None,
    value: Annotated[float | None, typer.Option(help="A quantity or a duration.")] = None,
    timestamp: Annotated[str | None, typer.Option(help="A date or an epoch time; now by default.")] = None,
    json: Json = False,
    connection: Connection,
) -> None:
    """Record what a user did. For a file of events, use upload --kind events."""
    from service.cli.connection import opened, plain

    if value is not None and not math.isfinite(value):
        raise ServiceError("invalid_option", f"--value must be a finite number, not {value}")
    shared = {"user": user, "event": event, "value": value, "timestamp": timestamp}
    with opened(connection, dataset) as remote:
        reply = plain(remote.add_events([{"item": item, **shared} for item in items]))
    if json:
        return print_json(reply)
    say(f"Stored {counted(reply['accepted'], 'event')} in {dataset}.")
    if reply["skipped"]:
        say(f"Skipped {counted(reply['skipped'], 'event')} past keep_events_days.")
    return warn(reply["read_as"]["warnings"])


def events(
    dataset: Dataset,
    *,
    matching: Matching,
    limit: Annotated[int, typer.Option(help="How many to list.")] = 20,
    offset: Annotated[int, typer.Option(help="How many of the newest to skip.")] = 0,
    json: Json = False,
    connection: Connection,
) -> None:
    """List the newest events. To download them all, use export --kind events."""
    from service.cli.connection import opened, plain

    with opened(connection, dataset) as remote:
        reply = plain(remote.events(**asdict(matching), details=True).page(limit, offset))
    if json:
        return print_json(reply)
    found = reply["events"]
    fields = FIELDS + ["value"] * any(entry["value"] is not None for entry in found)
    title = title_column(found)
    rows = ([*(shown_field(entry, name) for name in fields), *title_of(entry, title)] for entry in found)
    print_table([*fields, *title], rows)
    return say(f"Showing {len(found):,} of {counted(reply['total'], 'event')}.", sys.stderr)


def delete_events(
    dataset: Dataset, *, matching: Matching, yes: Yes = False, json: Json = False, connection: Connection
) -> None:
    """Delete the events that match all that is given."""
    from service.cli.connection import opened, plain

    if not (conditions := given(matching)):
        raise ServiceError("invalid_option", "say what to delete: give --user, --item, --event, or several")
    with opened(connection, dataset) as remote:
        if not yes and (total := remote.events(**conditions).page(1).total):
            confirm(f"delete {counted(total, 'event')} from {dataset}")
        reply = plain(remote.delete_events(**conditions))
    if json:
        print_json(reply)
    else:
        say(f"Deleted {counted(reply['deleted'], 'event')} from {dataset}.")


def merge_users(
    dataset: Dataset,
    source: Annotated[str, typer.Argument(metavar="FROM", help="The id that goes, such as a visitor's.")],
    into: Annotated[str, typer.Argument(help="The id that stays.")],
    *,
    json: Json = False,
    connection: Connection,
) -> None:
    """Move one user's ratings, events and features to another, as when a visitor signs in."""
    from service.cli.connection import opened, plain

    with opened(connection, dataset) as remote:
        reply = plain(remote.merge_users(source, into))
    if json:
        return print_json(reply)
    moved = f"{counted(reply['ratings'], 'rating')} and {counted(reply['events'], 'event')}"
    return say(f"Moved {moved}{', and the features,' if reply['features'] else ''} from {source} to {into}.")
