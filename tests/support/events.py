"""Small event logs for tests."""

import numpy as np
import polars as pl

from service.ingest import SCHEMAS


def events(*rows):
    """From (user, item, event, timestamp, value), of which the last three may be left out."""
    full = [(*row, *("view", None, None)[len(row) - 2 :]) for row in rows]
    ordered = [(user, item, value, time, event) for user, item, event, time, value in full]
    return pl.DataFrame(ordered, SCHEMAS["events"], orient="row")


def many_events(count, users=500, items=200, seed=0):
    """Three types, with times in no order over 2024, and a value on each purchase."""
    random = np.random.default_rng(seed)
    types = pl.Series(["view", "cart", "purchase"]).gather(random.choice(3, count, p=[0.8, 0.15, 0.05]))
    columns = {
        "user": "u" + pl.Series(random.integers(users, size=count)).cast(pl.String),
        "item": "i" + pl.Series((items * random.random(count) ** 2).astype(int)).cast(pl.String),
        "value": pl.Series(np.where(types == "purchase", 2.0, np.nan), nan_to_null=True),
        "timestamp": random.integers(1_704_067_200, 1_735_689_600, count).astype(float),
        "event": types,
    }
    return pl.DataFrame(columns)
