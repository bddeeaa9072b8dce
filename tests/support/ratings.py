"""Small ratings for tests of the store and the worker."""

import threading

import numpy as np
import polars as pl

from service.features import read_features
from service.ingest import ReadOptions
from service.limits import Limits
from service.settings import Settings
from service.store import positions
from service.worker.runner import Runner

SCHEMA = {"user": pl.String, "item": pl.String, "value": pl.Float64, "timestamp": pl.Float64}


def frame(*ratings):
    """From (user, item, value) or (user, item, value, timestamp)."""
    return pl.DataFrame([(*rating, None)[:4] for rating in ratings], SCHEMA, orient="row")


def low_rank(users=60, items=40, share=0.5, seed=0):
    """Noisy ratings of rank 2, by users u0, u1, ... of items i0, i1, ..."""
    random = np.random.default_rng(seed)
    matrix = 3 + random.normal(size=(users, 2)) @ random.normal(size=(2, items))
    matrix += 0.1 * random.normal(size=matrix.shape)
    rows, cols = np.nonzero(random.random(matrix.shape) < share)
    return frame(*((f"u{row}", f"i{col}", matrix[row, col]) for row, col in zip(rows, cols, strict=True)))


def as_csv(ratings):
    return ratings.drop("timestamp").write_csv().encode()


def stored(store, name):
    return store.ratings.table(name).to_frame().rows()


def put_features(store, name, side, csv):
    table, _ = read_features(csv.encode(), ReadOptions(), Limits())
    return store.features.update(name, side, lambda _: (table, {}), len(table), replace=True)


def run(store, job, **settings):
    """Run a job in this process, as a worker would, and return it afterwards."""
    Runner(store, Settings(**settings), threading.Event()).run(job.id)
    return store.jobs.get(job.id)


def fitted(store, name, **options):
    job = run(store, store.jobs.submit_fit(name, options))
    assert job.status == "succeeded", job.error
    return job


def predictions(store, name, ratings):
    """The active model's values for the pairs of a frame."""
    _, model = store.models.load(name, store.datasets.require(name).model)
    rows, cols = positions(ratings["user"], model.users), positions(ratings["item"], model.items)
    assert min(rows.min(), cols.min()) >= 0
    return model.model.predict(rows, cols)


def keys_in(store, pattern):
    return {key.decode() for key in store.redis.keys(pattern)}
