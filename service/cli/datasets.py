"""The commands that list and delete datasets."""

from typing import Annotated, Any

import typer

from service.cli.options import Connection, Dataset, Json, Yes
from service.cli.terminal import confirm, counted, print_json, print_table, say

FIELDS = ["name", "users", "items", "ratings", "events", "model"]


def datasets(
    dataset: Annotated[
        str | None, typer.Argument(help="Show only this one, with its types of event.")
    ] = None,
    *,
    json: Json = False,
    connection: Connection,
) -> None:
    """List the datasets, with their sizes and the model that each serves."""
    from service.cli.connection import connected, plain

    with connected(connection) as client:
        found = list(map(plain, client.datasets() if dataset is None else [client.dataset(dataset).info()]))
    if json:
        return print_json({"datasets": found} if dataset is None else found[0])
    if not found:
        return say("There are no datasets yet. Add one with `rankfill upload`, or try `rankfill demo`.")
    print_table(FIELDS, ([summary[name] for name in FIELDS] for summary in found))
    if dataset is not None and (types := found[0]["event_types"]):
        print()
        rows = ([name, of_type["count"], of_type["weight"]] for name, of_type in types.items())
        print_table(["event", "count", "weight"], rows)
    return None


def delete(dataset: Dataset, *, yes: Yes = False, json: Json = False, connection: Connection) -> None:
    """Delete a dataset, with its ratings, events, features and models."""
    from service.cli.connection import opened, plain

    with opened(connection, dataset) as remote:
        loss = f"{dataset}, with its {_contents(plain(remote.info()))}"
        if not yes:
            confirm(f"delete {loss}")
        remote.delete()
    if json:
        print_json({"deleted": dataset})
    else:
        say(f"Deleted {loss}.")


def _contents(summary: dict[str, Any]) -> str:
    return f"{counted(summary['ratings'], 'rating')} and {counted(summary['events'], 'event')}"
