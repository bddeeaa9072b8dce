"""Answers questions from a model: estimates with error bars, the highest values, and neighbours.

Everything here is serial and safe to call from many threads.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np
from scipy.special import expit

from solver.kernels.shortlist import log_likes
from solver.kernels.top_k import largest
from solver.model.fold_in import History, confined_factors, fold_row
from solver.model.likelihood import design
from solver.model.model import Model, Side
from solver.problem import Features
from solver.ranking.format1 import Format1Ranker
from solver.types import COLS, ROWS, Array

__all__ = ["Estimate", "History", "Predictor", "Profiles"]

LOGISTIC_SLOPE = 1.7
"""Makes the logistic curve track the normal distribution function."""


@dataclass(frozen=True)
class Profiles:
    """What is known of some rows or columns. A row's `implicit_factors` are given where they are at hand.

    A row's `shift` times a column's, which is 0 or 1, is the correction of `ColdStartCorrection`.
    """

    embeddings: Array
    noise: Array
    variance: Array
    shift: Array
    implicit_factors: Array | None = None


@dataclass(frozen=True)
class Estimate:
    """Unclipped values. The rest is None for a model without error bars."""

    value: Array
    std: Array | None
    low: Array | None
    high: Array | None


class Predictor:
    def __init__(self, model: Model, cols: Side | None = None, is_cold: Array | None = None) -> None:
        self.model = model
        self._sides = model.sides[ROWS], cols or model.sides[COLS]
        shifts = [np.zeros(len(side.embeddings), np.float32) for side in self._sides]
        if model.cold_start:
            shifts = [
                model.cold_start.row_shifts,
                model.cold_start.is_cold if is_cold is None else is_cold,
            ]
        # The fallback goes last, where the index -1 finds it.
        self._profiles = [
            Profiles(
                np.vstack([side.embeddings, side.fallback], dtype=side.embeddings.dtype),
                np.append(side.noise, np.float32(1)),
                np.append(side.variance, np.float32(side.fallback_variance)),
                np.append(shift, np.float32(0)),
            )
            for side, shift in zip(self._sides, shifts, strict=True)
        ]
        if model.error_bars:
            self._width = lru_cache(16)(model.error_bars.width)
        embeddings, degrees = self._sides[COLS].embeddings, self._sides[COLS].degrees
        self._ranker = Format1Ranker(model.relevance, embeddings, degrees) if model.relevance else None
        lists = model.ranking or (model.relevance and model.relevance.blend)
        self._like_exponent = lists.like_exponent if lists else 0.0

    def rated(self, side: int) -> Array:
        """Which indices had entries in the fit."""
        return self._sides[side].degrees > 0

    def uses_features(self, side: int) -> bool:
        return self._sides[side].from_features is not None

    def with_columns(self, features: Features | None, at: Array) -> "Predictor":
        """Describe column `at[k]` by row k of `features`.

        An index past the end adds columns. A column that has entries stays as it was fitted.
        """
        side = self._sides[COLS]
        extra = max(int(at.max(initial=-1)) + 1 - len(side.embeddings), 0)
        embeddings, variance = (
            np.pad(side.embeddings, ((0, extra), (0, 0))),
            np.pad(side.variance, (0, extra)),
        )
        degrees, noise = np.pad(side.degrees, (0, extra)), np.pad(side.noise, (0, extra), constant_values=1)
        unrated = degrees[at] == 0
        reset = np.r_[at[unrated], len(side.embeddings) : len(embeddings)].astype(np.intp)
        embeddings[reset], variance[reset] = side.fallback, side.fallback_variance
        is_cold = np.pad(self._profiles[COLS].shift[:-1] > 0, (0, extra))
        is_cold[reset] = False
        if features is not None and side.from_features is not None:
            new = unrated & features.known()
            embeddings[at[new]], variance[at[new]] = side.from_features(features)[new], side.features_variance
            is_cold[at[new]] = True
        return Predictor(
            self.model,
            replace(side, embeddings=embeddings, degrees=degrees, noise=noise, variance=variance),
            is_cold,
        )

    def fitted(self, side: int, indices: Array) -> Profiles:
        known, relevance, implicit_factors = self._profiles[side], self.model.relevance, None
        if side == ROWS and relevance and len(indices) == 1 and indices[0] >= 0:
            implicit_factors = relevance.row_factors[indices]
        return Profiles(
            known.embeddings[indices],
            known.noise[indices],
            known.variance[indices],
            known.shift[indices],
            implicit_factors,
        )

    def fold_in(self, history: History, *, row: int = -1, features: Features | None = None) -> Profiles:
        """Profile one row from its entries and its current features, as a refit would."""
        side, seen = self._sides[ROWS], history.cols[history.cols >= 0]
        implicit_factors = self._ranker.fold_in(seen)[None] if self._ranker else None
        embedding, numbers = side.fallback, (1.0, side.fallback_variance, 0.0)
        if len(seen) and not (self.model.implicit and self.model.ranking):
            folded = fold_row(self.model, self._sides[COLS], history, row, features)
            embedding, numbers = folded.embedding, (folded.noise, folded.variance, folded.shift)
        elif (confined := confined_factors(self.model, features)) is not None:
            embedding = np.append(confined, 0)
        elif features is not None and side.from_features is not None and features.known()[0]:
            embedding, numbers = side.from_features(features)[0], (1.0, side.features_variance, 0.0)
        noise, variance, shift = np.array(numbers)[:, None]
        return Profiles(embedding[None], noise, variance, shift, implicit_factors)

    def values(self, users: Profiles, user_at: Array | int, cols: Array | int) -> Array:
        """For each pair of `users[user_at[k]]` and `cols[k]`, unclipped."""
        return self.model.in_given_units(self._fitted_values(users, user_at, cols))

    def _fitted_values(self, users: Profiles, user_at: Array | int, cols: Array | int) -> Array:
        items = self._profiles[COLS]
        shifts = users.shift[user_at] * items.shift[cols]
        return self.model.values_of(users.embeddings[user_at], items.embeddings[cols], shifts)

    def estimate(
        self, users: Profiles, user_at: Array | int, cols: Array | int, level: float = 0.9
    ) -> Estimate:
        """The same values, each with an interval that covers `level`. One pair is quicker as integers."""
        model, items, bars = self.model, self._profiles[COLS], self.model.error_bars
        value = self._fitted_values(users, user_at, cols)
        if bars is None:
            return Estimate(model.in_given_units(value), None, None, None)
        noise = bars.noise * users.noise[user_at] * items.noise[cols]
        variance = noise + users.variance[user_at] + items.variance[cols]
        std = model.unit * np.sqrt(variance, dtype=np.float64)
        std = std * bars.inflation * (bars.tilt.factors(std) if bars.tilt else 1)
        half_width = self._width(level) * std
        centre, low, high = map(model.in_given_units, (value, value - half_width, value + half_width))
        return Estimate(centre, model.transform.std(value, std) if model.transform else std, low, high)

    def top(
        self,
        user: Profiles,
        history: History,
        k: int,
        *,
        order: Literal["relevance", "value"] = "relevance",
        allowed: Array | None = None,
        excluded: Array | None = None,
    ) -> tuple[Array, Array]:
        """The best k columns and their scores. Only `allowed` and `excluded` hide any; ties go by index.

        Only a model of release 0.1.0 has a relevance to order by. `ranking.lists` serves all later ones.
        """
        embeddings, embedding = self._sides[COLS].embeddings, user.embeddings[0]
        hidden = np.zeros(len(embeddings), bool) if allowed is None else ~allowed
        if excluded is not None:
            hidden[excluded[excluded >= 0]] = True
        k = min(k, len(embeddings))
        if order == "value" or self._ranker is None:
            shifts = np.float32(user.shift[0]) * self._profiles[COLS].shift[:-1]
            cols, _ = largest(embeddings @ design(embedding).astype(embeddings.dtype) + shifts, hidden, k)
            values = self.values(user, 0, cols)
            ranked = np.lexsort((cols, -values))
            return cols[ranked], values[ranked]
        seen = history.cols[history.cols >= 0]
        factors = self._ranker.fold_in(seen) if user.implicit_factors is None else user.implicit_factors[0]
        signals = self._ranker.signals(self._ranker.affinities(factors), seen)
        return self._ranker.top(signals, self._like_weights(embedding, user.noise[0]), hidden, k)

    def log_like(self, user: Profiles, cols: Array) -> Array:
        """The log of the chance that the user's value is in the upper half, weighted as the ranking asks."""
        weights = self._like_weights(user.embeddings[0], user.noise[0])
        return log_likes(self._profiles[COLS].embeddings, cols, weights, self._like_exponent)

    def similarities(self, side: int, index: int) -> Array:
        """How like this one each row or column is, in who rates them and how, from -1 to 1."""
        return np.asarray(self.directions(side) @ self.directions(side)[index])

    def directions(self, side: int) -> Array:
        """The vectors whose products are the `similarities`."""
        return self._row_directions if side == ROWS else self._col_directions

    def influence(
        self, history: History, col: int, *, row: int = -1, features: Features | None = None
    ) -> Array:
        """How much each rating raises the log score of `col` through its predicted value, or that value.

        For a model of release 0.1.0 it is the whole effect on the score.
        """
        known, weights = history.cols >= 0, np.zeros(len(history.cols))
        if not known.any():
            return weights
        folded = fold_row(self.model, self._sides[COLS], history, row, features)
        embedding = self._profiles[COLS].embeddings[col]
        raised = folded.effects @ design(embedding)
        if self._ranker is None and self.model.ranking is None:
            return np.asarray(self.model.unit * raised)
        log_odds = self._like_weights(folded.embedding, folded.noise)
        if self._ranker:
            weights[known] = self._ranker.exposure_shares(
                history.cols[known], col % len(self._ranker.embeddings)
            )
        return np.asarray(
            weights + self._like_exponent * expit(-log_odds @ np.append(embedding, 1)) * log_odds[-2] * raised
        )

    def _like_weights(self, embedding: Array, noise_factor: float) -> Array:
        """Weights on [column embedding, 1] that give the log odds of a row liking the column."""
        model, weights = self.model, np.empty(len(embedding) + 1)
        threshold = model.relevance.threshold if model.relevance else None
        if model.ranking and model.ranking.reading.like_threshold is not None:
            threshold = float(model.standardise(model.ranking.reading.like_threshold))
        if threshold is None:
            return np.zeros_like(weights)
        low, high = model.value_range or (0, 1)
        noise = (
            float(model.error_bars.noise * noise_factor)
            if model.error_bars
            else ((high - low) / (5 * model.unit)) ** 2
        )
        weights[:-1], weights[-2], weights[-1] = embedding, 1, embedding[-1] - threshold
        weights *= LOGISTIC_SLOPE / noise**0.5
        return weights

    @cached_property
    def _row_directions(self) -> Array:
        return self._directions(ROWS)

    @cached_property
    def _col_directions(self) -> Array:
        return self._directions(COLS)

    def _directions(self, side: int) -> Array:
        """The factors and the implicit factors side by side, each scaled to just under unit length."""
        own, other = self._sides[side], self._sides[1 - side]
        parts = []
        if not self.model.implicit:
            # Measured by their effect on predictions, which does not depend on how the product is split.
            effect = other.embeddings[:, :-1] * np.sqrt(other.degrees / other.degrees.sum())[:, None]
            eigenvalues, axes = np.linalg.eigh(effect.T @ effect)
            centre = own.fallback[:-1] if self.model.error_bars else 0
            parts.append((own.embeddings[:, :-1] - centre) @ (axes * np.sqrt(np.maximum(eigenvalues, 0))))
        degrees, factors = [own.degrees] * 2, self.model.implicit_factors(side)
        if factors is not None:
            added = 0, len(own.degrees) - len(factors)
            if ranking := self.model.ranking:  # It counts events too.
                users = np.ones(len(factors)) if side == ROWS else ranking.tables.facts[:, 0] + 1e-9
                degrees[len(parts)] = np.pad(users, added)
            parts.append(np.pad(factors, (added, (0, 0))))
        for at, part in enumerate(parts):
            squares = np.einsum("ia,ia->i", part, part, dtype=np.float64)
            # A short vector rests on few ratings, so its direction counts for less.
            floor = 0.05 * np.average(squares, weights=degrees[at]) + 1e-300
            parts[at] = (part / np.sqrt(len(parts) * (squares + floor))[:, None]).astype(np.float32)
        return np.hstack(parts)
