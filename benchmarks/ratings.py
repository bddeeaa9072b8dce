"""Ratings to measure on: the real sets, and generated ones with skewed degrees."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from service.features import FeatureEncoder, read_features
from service.ingest import ReadOptions
from service.limits import Limits
from solver import Problem
from solver.types import Array

DATASETS = Path(os.environ.get("RANKFILL_DATASETS", Path(__file__).parents[2] / "shared" / "data"))
REAL_SETS = ("movielens-small", "movietweetings", "filmtrust", "jester", "douban")
SHAPES = {1_000_000: (6_000, 4_000), 10_000_000: (70_000, 10_000)}
"""About the shapes of MovieLens 1M and 10M."""


@dataclass(frozen=True)
class Split:
    """Frames of user, item, value and perhaps timestamp."""

    train: pl.DataFrame
    test: pl.DataFrame

    def indexed(self, items: Path | None = None) -> tuple[Problem, tuple[Array, Array, Array]]:
        """The training problem and the test triples. Ids seen only in the test set get indices too.

        `items` is a table of item features, which are encoded as the service would.
        """
        both = pl.concat([self.train, self.test])
        rows, cols = (both[name].rank("dense").to_numpy().astype(np.int32) - 1 for name in ("user", "item"))
        values, n = both["value"].to_numpy(), len(self.train)
        times = self.train["timestamp"].to_numpy() if "timestamp" in both.columns else None
        shape = int(rows.max()) + 1, int(cols.max()) + 1
        features = None
        if items:
            table, _ = read_features(items.read_bytes(), ReadOptions(), Limits())
            features = FeatureEncoder.fit(table).transform(table, both["item"].unique().sort().to_list())
        problem = Problem(rows[:n], cols[:n], values[:n], shape, col_features=features, times=times)
        return problem, (rows[n:], cols[n:], values[n:])

    def rmse(self, predicted: Array) -> float:
        """With predictions clipped to the training range."""
        seen = self.train["value"].to_numpy()
        errors = np.clip(predicted, seen.min(), seen.max()) - self.test["value"].to_numpy()
        return float(np.sqrt(np.mean(errors**2)))


def real(name: str) -> Split:
    types = {"user": pl.String, "item": pl.String, "value": pl.Float64}
    return Split(
        *(pl.read_csv(DATASETS / name / f"{part}.csv", schema_overrides=types) for part in ("train", "test"))
    )


def hold_out(ratings: pl.DataFrame, share: float, seed: int = 0) -> Split:
    held = np.random.default_rng(seed).random(len(ratings)) < share
    return Split(ratings.filter(~held), ratings.filter(held))


def generated(count: int, seed: int = 0) -> Split:
    """About `count` training ratings of 1 to 5 stars, and 2% more to test on.

    Users' activity and items' popularity are log-normal. Thirty factors of falling strength, biases and
    noise set the stars, and the strongest factors also sway which items a user picks.
    """
    rng, (users, items) = np.random.default_rng(seed), SHAPES[count]
    strengths = 0.3 / np.arange(1, 31) ** 0.6
    u, v = rng.standard_normal((users, 30), np.float32), rng.standard_normal((items, 30), np.float32)
    biases = 0.4 * rng.standard_normal(users), 0.45 * rng.standard_normal(items)
    activity, popularity = rng.lognormal(0, 1, users), 1.6 * rng.standard_normal(items, np.float32)
    degrees = np.clip(activity / activity.mean() * 1.03 * count / users, 5, items // 2).astype(int)
    chosen, stars = [], []
    for user, degree in enumerate(degrees):
        appeal = (
            popularity
            + 0.4 * (v[:, :6] @ u[user, :6])
            - np.log(rng.standard_exponential(items, np.float32) + 1e-30)
        )
        picked = np.argpartition(-appeal, degree)[:degree]
        chosen.append(picked.astype(np.int32))
        stars.append(v[picked] @ (strengths * u[user]) + biases[0][user] + biases[1][picked])
    values = 3.2 + np.concatenate(stars) + 0.7 * rng.standard_normal(degrees.sum())
    frame = {"user": np.repeat(np.arange(users, dtype=np.int32), degrees), "item": np.concatenate(chosen)}
    return hold_out(pl.DataFrame({**frame, "value": values.round().clip(1, 5)}), 0.02, seed)
