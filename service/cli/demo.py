"""The command that shows the service at work on a generated example."""

from typing import TYPE_CHECKING, Annotated

import typer

from service.cli.datasets import report_fit
from service.cli.options import Connection, Json
from service.cli.queries import item_table
from service.cli.terminal import counted, print_json, print_table, progress_bar, say
from service.errors import ServiceError

if TYPE_CHECKING:
    from service.cli.client import Client

VIEWER = "u1"


def demo(
    *,
    dataset: Annotated[str, typer.Option(help="The dataset to create.")] = "demo",
    json: Json = False,
    connection: Connection,
) -> None:
    """Load generated film ratings into a running service, fit them, and show suggestions."""
    from service.cli.client import Client
    from service.cli.example import generate

    ratings, films = generate()
    with Client(connection, dataset) as client, progress_bar("sending") as advance:
        _refuse_other_data(client, dataset)
        client.send_file("PUT", f"{client.dataset}/features/items", films, {}, advance)
        stored = client.send_file("POST", f"{client.dataset}/ratings", ratings, {}, advance)
        job = client.follow(client.call("POST", f"{client.dataset}/jobs", json={}), advance)
        query = {"user": VIEWER, "details": True}
        liked = client.call("GET", f"{client.dataset}/ratings", params=query | {"order": "value", "limit": 5})
        suggested = client.call("GET", f"{client.dataset}/recommendations", params=query | {"k": 5})
    if json:
        return print_json({"dataset": dataset, "job": job, "recommendations": suggested})

    say(f"Stored {counted(stored['accepted'], 'rating')} of generated films in the dataset {dataset}.")
    report_fit(job["result"])
    print(f"\nWhat {VIEWER} rated highest:")
    print_table(*item_table(liked["ratings"], ["value"]))
    print(f"\nSuggestions for {VIEWER}, with 90% intervals:")
    print_table(*item_table(suggested["items"], ["value", "low", "high"]))
    print()
    return say(f"Next, open {client.url}/ or try: rankfill recommend {dataset} u2")


def _refuse_other_data(client: "Client", dataset: str) -> None:
    """The demo can run again on its own dataset, which it knows by its films, but not on someone's own."""
    from service.cli.example import ADJECTIVES

    try:
        found = client.call("GET", client.dataset)
    except ServiceError as error:
        if error.status == 404:
            return
        raise
    if found["features"]["items"]:
        first = client.call("GET", f"{client.dataset}/features/items", params={"id": "f1"})["features"]
        if first and str(first[0]["features"].get("title")).startswith(f"The {ADJECTIVES[0]} "):
            return
    elif not found["ratings"]:
        return
    raise ServiceError(
        "dataset_exists", f"the dataset {dataset} holds other data; name a new one with --dataset", 409
    )
