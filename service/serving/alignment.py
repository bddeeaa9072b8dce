"""A model's ids aligned with a dataset's, to tell which users and items have changed since the fit."""

from copy import copy
from typing import Any

import numpy as np

from service.serving.dataset import Dataset
from service.serving.model import Catalog, LoadedModel
from service.store import positions
from solver.types import COLS, ROWS, SIDES, Array

_UNCHECKED, _SAME, _CHANGED = 0, 1, 2


class Alignment:
    """Slow to build, so it depends only on the base ratings and the features, and survives small writes."""

    def __init__(self, model: LoadedModel, data: Dataset, catalog: Catalog | None = None) -> None:
        self.model = model
        self.base = base = data.ratings.base
        self.features = data.features
        self.catalog = catalog or Catalog(model, data.features[COLS])
        self.ids = (model.ids[ROWS], self.catalog.ids)

        self.in_base = [positions(self.ids[side].series, base.ids[side]) for side in SIDES]
        """For each side, where each of the model's ids is in the base, or -1."""
        self.cols = positions(base.ids[COLS], self.ids[COLS].series)
        """The catalog's column for each item of the base, or -1."""
        # Index -1 reads the appended zero, which is the fingerprint of a user with no ratings.
        current = np.append(base.fingerprints, np.uint64(0))[self.in_base[ROWS]]
        self.same_in_base: Array = current == model.stored.rating_fingerprints

        self._feature_states = self._unchecked()
        self._present: list[tuple[frozenset[str], Array] | None] = [None, None]
        self.user_states: dict[str, Any] = {}
        """For the recommenders of successive revisions to share what they work out about users."""

    def following(self, data: Dataset) -> "Alignment":
        """The same model's alignment with later data. A change of feature cells keeps nearly all of it."""
        catalog = self.catalog.following(self.model, data.features[COLS])
        if self.base is not data.ratings.base or catalog.ids is not self.catalog.ids:
            return Alignment(self.model, data, catalog)
        later = copy(self)
        later.features, later.catalog, later._present = data.features, catalog, list(self._present)
        if data.features[ROWS] is not self.features[ROWS]:
            later._feature_states, later._present[ROWS], later.user_states = self._unchecked(), None, {}
        if (
            catalog.predictor is not self.catalog.predictor
            or catalog.table_rows is not self.catalog.table_rows
        ):
            later._present[COLS], later.user_states = None, {}
        return later

    def _unchecked(self) -> Array:
        uses_features = self.model.encoders[ROWS] is not None
        return np.full(len(self.same_in_base), _UNCHECKED if uses_features else _SAME, np.int8)

    @property
    def nbytes(self) -> int:
        return self.model.nbytes + 32 * sum(map(len, self.ids))

    def is_for(self, data: Dataset) -> bool:
        return self.base is data.ratings.base and self.features == data.features

    def as_fitted(self, row: int) -> bool:
        """Whether the user's base ratings and features are those fitted. False also means not checked yet."""
        return bool(self.same_in_base[row] and self._feature_states[row] == _SAME)

    def same_features(self, rows: Array) -> Array:
        """Whether each user has the features that the fit saw. Hashing is slow, so it is done lazily."""
        unchecked = rows[self._feature_states[rows] == _UNCHECKED]
        if len(unchecked):
            table, names = self.features[ROWS], self.ids[ROWS].names
            current = 0 if table is None else table.fingerprints([names[row] for row in unchecked.tolist()])
            same = current == self.model.stored.feature_fingerprints[unchecked]
            self._feature_states[unchecked] = np.where(same, _SAME, _CHANGED)
        return np.asarray(self._feature_states[rows] == _SAME)

    def present(self, side: int, flipped: frozenset[str]) -> Array:
        """A mask of the indices that the model can predict for, and that have not been deleted."""
        kept = self._present[side]
        if kept is None or kept[0] is not flipped:
            has_ratings = self.in_base[side] >= 0
            at = self.ids[side].find(flipped)
            has_ratings[at[at >= 0]] ^= True
            kept = self._present[side] = (flipped, self._usable(side, has_ratings))
        return kept[1]

    def _usable(self, side: int, has_ratings: Array) -> Array:
        if side == COLS:
            catalog = self.catalog
            return np.where(catalog.rated, has_ratings | (catalog.table_rows >= 0), catalog.features_only)
        rated, table = self.model.stored.rating_fingerprints != 0, self.features[ROWS]
        if table is None or self.model.encoders[ROWS] is None:
            return np.asarray(rated & has_ratings)
        return np.where(rated, has_ratings, table.positions(self.ids[ROWS].names) >= 0)
