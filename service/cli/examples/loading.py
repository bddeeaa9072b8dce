"""Puts an example into a running service. A dataset that holds anything else is never touched."""

import time
from typing import Any

from rankfill.client import Dataset
from rankfill.errors import ServiceError
from rankfill.replies import datasets
from service.cli.examples import films, shop


def load_films(remote: Dataset) -> int:
    """Return the number of ratings."""
    ratings, catalogue = films.generate()
    _summary_if_free(remote, catalogue)
    remote.add_features("items", catalogue, replace=True)
    return remote.add_ratings(ratings).accepted


def load_shop(remote: Dataset) -> int:
    """Add whichever of the catalogue and the events is missing, and return the number of events."""
    events, catalogue = shop.generate(time.time())
    summary = _summary_if_free(remote, catalogue)
    if not (summary and summary.features.items):
        remote.add_features("items", catalogue)
    return (summary.events if summary else 0) or remote.add_events(events).accepted


def _summary_if_free(remote: Dataset, catalogue: bytes) -> datasets.Dataset | None:
    """Refuse a dataset unless it is absent, empty, or has the first two items of the example's catalogue."""
    try:
        summary = remote.info()
    except ServiceError as error:
        if error.status == 404:
            return None
        raise
    if summary.features.items:
        first = (line.split(",")[:2] for line in catalogue.decode().splitlines()[1:3])
        free = all(_title(remote, item) == title for item, title in first)
    else:
        free = not (summary.ratings or summary.events or summary.features.users)
    if not free:
        detail = f"the dataset {summary.name} holds other data; name a new one with --dataset"
        raise ServiceError("dataset_exists", detail, 409)
    return summary


def _title(remote: Dataset, item: str) -> Any:
    found = remote.features("items", item).page().features
    return found[0].features.get("title") if found else None
