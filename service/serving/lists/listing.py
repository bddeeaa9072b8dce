"""What the lists share beside their rules."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from service.ingest.messages import listing
from service.serving.dataset import Dataset
from service.serving.events import TYPES
from service.serving.lists.choices import Choices
from service.serving.live import LiveIndex
from service.serving.recommender import Recommender
from solver.types import COLS

Entry = dict[str, Any]


class Paging(NamedTuple):
    k: int = 10
    offset: int = 0
    details: bool = False


def unknown_types(data: Dataset, option: str, types: Sequence[str]) -> list[str]:
    """A warning, and no error, since a new shop may have had no purchase yet."""
    if not (unknown := [name for name in types if data.events.find(TYPES, name) < 0]):
        return []
    known = data.events.names(TYPES).to_list()
    stored = f"the stored types are {listing(sorted(known))}" if known else "there are no events"
    return [f"{option}: no stored event is of the type {listing(unknown)}; {stored}"]


def item_choices(recommender: Recommender, index: LiveIndex | None) -> Choices:
    """In the columns of the live index, or without one, of the value model."""
    directions = partial(recommender.directions, COLS)
    if index:
        features = index.data.features[COLS], index.table_rows
        return Choices(index.find, index.name, index.hidden, *features, index.interactions, directions)
    items, alignment = recommender.items, recommender.alignment
    features = alignment.catalog.table, alignment.catalog.table_rows
    counts = np.append(alignment.base.counts[COLS], 0)[alignment.in_base[COLS]]
    return Choices(items.find, items.names.__getitem__, ~recommender.available, *features, counts, directions)
