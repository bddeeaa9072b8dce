"""Puts an example into a running service. A dataset that holds anything else is never touched."""

import time
from typing import Any

from service.cli.client import Client
from service.cli.examples import films, shop
from service.cli.terminal import Advance
from service.errors import ServiceError


def load_films(client: Client, advance: Advance) -> int:
    """Return the number of ratings."""
    ratings, catalogue = films.generate()
    _summary_if_free(client, catalogue)
    client.upload("items", catalogue, {}, advance, replace=True)
    return int(client.upload("ratings", ratings, {}, advance)["accepted"])


def load_shop(client: Client, advance: Advance) -> int:
    """Add whichever of the catalogue and the events is missing, and return the number of events."""
    events, catalogue = shop.generate(time.time())
    summary = _summary_if_free(client, catalogue)
    if not (summary and summary["features"]["items"]):
        client.upload("items", catalogue, {}, advance)
    return int((summary and summary["events"]) or client.upload("events", events, {}, advance)["accepted"])


def _summary_if_free(client: Client, catalogue: bytes) -> dict[str, Any] | None:
    """Refuse a dataset unless it is absent, empty, or has the first two items of the example's catalogue."""
    try:
        summary = client.summary()
    except ServiceError as error:
        if error.status == 404:
            return None
        raise
    if summary["features"]["items"]:
        first = (line.split(",")[:2] for line in catalogue.decode().splitlines()[1:3])
        free = all(_title(client, item) == title for item, title in first)
    else:
        free = not (summary["ratings"] or summary["events"] or summary["features"]["users"])
    if not free:
        detail = f"the dataset {summary['name']} holds other data; name a new one with --dataset"
        raise ServiceError("dataset_exists", detail, 409)
    return summary


def _title(client: Client, item: str) -> Any:
    found = client.rows("items", id=item)["features"]
    return found[0]["features"].get("title") if found else None
