"""A stored model prepared for queries, and its item catalog under the current features."""

from copy import copy

import numpy as np
import polars as pl

from service.features import FeatureEncoder, FeatureTable
from service.serving.dataset import SIDE_NAMES
from service.serving.events import EventsView
from service.serving.ids import Ids
from service.serving.live import LiveIndexes
from service.serving.ratings import UserRatings
from service.serving.sessions import Profiles
from service.store import StoredModel, fingerprint, id_keys, positions
from solver.model.predictor import Predictor
from solver.types import COLS, ROWS, SIDES, Array

_BYTES_PER_ID = 200


class LoadedModel:
    def __init__(self, epoch: str, version: int, stored: StoredModel) -> None:
        self.epoch = epoch
        self.version = version
        self.stored = stored
        self.predictor = Predictor(stored.model)
        self.ids = (Ids(stored.users), Ids(stored.items))
        self.item_keys = id_keys(stored.items)
        self.encoders: list[FeatureEncoder | None] = [
            stored.encoders[SIDE_NAMES[side]] if self.predictor.uses_features(side) else None
            for side in SIDES
        ]
        ranking = stored.model.ranking
        self.indexes = LiveIndexes(ranking, self.ids[COLS], stored.encoders["items"]) if ranking else None
        self._profiles: Profiles | None = None
        # The predictor derives arrays of about the model's own size.
        arrays = sum(array.nbytes for array in stored.model.to_arrays().values())
        self.nbytes = 2 * arrays + _BYTES_PER_ID * sum(map(len, self.ids))

    def profiles(self, table: FeatureTable | None) -> Profiles | None:
        """For the ranker, under this table of user features."""
        ranking, kept = self.stored.model.ranking, self._profiles
        if ranking and (kept is None or kept.table is not table):
            kept = self._profiles = Profiles(ranking, self.stored.encoders["users"], table)
        return kept

    def has_events(self, events: EventsView) -> Array:
        """A mask of the model's users."""
        return positions(self.stored.users, events.names(ROWS)) >= 0

    def was_fitted_on(self, row: int, rated: UserRatings) -> bool:
        cols = self.ids[COLS].find(rated.items)
        fitted = int(self.stored.rating_fingerprints[row])
        return (
            bool((cols >= 0).all()) and fingerprint(self.item_keys[cols], rated.values, rated.times) == fitted
        )


class Catalog:
    """The model's items, followed by new ones that are known only by features posted since the fit."""

    def __init__(self, model: LoadedModel, table: FeatureTable | None) -> None:
        self.table = table
        self.ids, self.predictor = model.ids[COLS], model.predictor
        rated, encoder = self.predictor.rated(COLS), model.encoders[COLS]
        described = np.empty(0, np.int32)
        if table is not None and encoder is not None:
            cols = self.ids.find(table.ids)
            unrated = [table.ids[row] for row in np.flatnonzero((cols < 0) | ~rated[cols]).tolist()]
            described = self._describe(encoder, table, unrated)

        self.rated = np.pad(rated, (0, len(self.ids) - len(rated)))
        self.features_only = np.zeros(len(self.ids), bool)
        """A mask of the cold-start items: no ratings in the model, but features that it can use."""
        self.features_only[described] = True
        self.table_rows = np.full(len(self.ids), -1) if table is None else table.positions(self.ids.names)

    def following(self, model: LoadedModel, table: FeatureTable | None) -> "Catalog":
        """The catalog under a later table. If cells alone changed, only their items are described again."""
        if table is self.table:
            return self
        encoder = model.encoders[COLS]
        used = [rule.name for rule in encoder.rules] if encoder else []
        same_size = table is not None and self.table is not None and len(table) == len(self.table)
        changed = table.changed_since(self.table, used) if table and self.table and same_size else None
        if table is None or changed is None:
            return Catalog(model, table)
        later = copy(self)
        later.table = table
        names = [table.ids[row] for row in changed.tolist()]
        cols = self.ids.find(names)
        if encoder and (unrated := np.flatnonzero(~self.rated[cols]).tolist()):
            later.features_only = self.features_only.copy()
            later.features_only[cols[unrated]] = False
            later.features_only[later._describe(encoder, table, [names[at] for at in unrated])] = True
        return later

    def _describe(self, encoder: FeatureEncoder, table: FeatureTable, names: list[str]) -> Array:
        features = encoder.transform(table, names) if names else None
        if features is None:
            return np.empty(0, np.int32)
        # Sorted as a fit would sort them, so that ties fall the same way whatever order they came in.
        if new := sorted(name for name in names if name not in self.ids.index):
            self.ids = Ids(pl.concat([self.ids.series, pl.Series(self.ids.series.name, new)]))
        cols = self.ids.find(names)
        self.predictor = self.predictor.with_columns(features, cols)
        return np.asarray(cols[features.known()])
