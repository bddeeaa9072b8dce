"""The command that shows the service at work on a generated example."""

from typing import TYPE_CHECKING, Annotated

import typer

from service.cli.examples.shop import DATASET as SHOP
from service.cli.fit import report_fit
from service.cli.options import Connection, Json
from service.cli.results import item_table
from service.cli.terminal import counted, print_json, print_table, progress_bar, say

if TYPE_CHECKING:
    from rankfill.client import Dataset

VIEWER = "u1"
CLICKED = "tent"


def demo(
    *,
    shop: Annotated[
        bool, typer.Option("--shop", help="An invented shop's events, in place of films.")
    ] = False,
    dataset: Annotated[
        str | None, typer.Option(help=f"The dataset to create: demo, or {SHOP}, by default.")
    ] = None,
    json: Json = False,
    connection: Connection,
) -> None:
    """Load generated film ratings or a shop into a running service, fit them, and show suggestions."""
    from service.cli.connection import opened

    if dataset is None:
        dataset = SHOP if shop else "demo"
    with opened(connection, dataset) as remote:
        (_show_shop if shop else _show_films)(remote, dataset, json)


def _show_films(remote: "Dataset", dataset: str, json: bool) -> None:
    from service.cli.connection import followed, plain
    from service.cli.examples.loading import load_films

    with progress_bar("sending") as advance:
        stored = load_films(remote)
        job = followed(remote, advance)
    liked = plain(remote.ratings(user=VIEWER, order="value", details=True).page(5))
    suggested = plain(remote.recommend(VIEWER, 5, details=True))
    if json:
        return print_json({"dataset": dataset, "job": job, "recommendations": suggested})

    say(f"Stored {counted(stored, 'rating')} of generated films in the dataset {dataset}.")
    report_fit(job["result"])
    print(f"\nWhat {VIEWER} rated highest:")
    print_table(*item_table(liked["ratings"], ["value"]))
    print(f"\nSuggestions for {VIEWER}, with 90% intervals:")
    print_table(*item_table(suggested["items"], ["value", "low", "high"]))
    print()
    return say(f"Next, open {remote.url}/ or try: rankfill recommend {dataset} u2")


def _show_shop(remote: "Dataset", dataset: str, json: bool) -> None:
    from service.cli.connection import followed, page_of, plain
    from service.cli.examples.loading import load_shop

    with progress_bar("sending") as advance:
        stored = load_shop(remote)
        job = followed(remote, advance)
    before, after = (plain(remote.recommend(events=seen, k=5, details=True)) for seen in ([], [CLICKED]))
    if json:
        return print_json({"dataset": dataset, "job": job, "recommendations": after})

    say(f"The dataset {dataset} holds {counted(stored, 'event')} of an invented shop.")
    report_fit(job["result"])
    for heading, reply in (("For a new visitor", before), (f"After they look at the {CLICKED}", after)):
        print(f"\n{heading}:")
        print_table(*item_table(reply["items"], ["score"]))
    print()
    return say(f"Next, open {page_of(remote)}/session or try: rankfill related {dataset} {CLICKED}")
