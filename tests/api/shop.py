"""An invented shop whose habits are known: three kinds of goods, and clicks that keep to one kind."""

import time

import numpy as np

from tests.api.films import ok

KINDS = ("tea", "yarn", "bike")
REGIONS = dict(zip(KINDS, ("north", "south", "east"), strict=True))
WORDS = {"tea": "green leaf brew", "yarn": "soft wool skein", "bike": "steel frame wheel"}
NOW = int(time.time()) - 3600


def kinds(names):
    return {name.removeprefix("new_").rstrip("0123456789") for name in names}


def clicks(users=60, each=6, start=NOW - 40_000):
    """User n takes six of the twelve things of kind n % 3. There is one click a minute."""
    rng = np.random.default_rng(0)
    taken = [rng.permutation(12)[:each] for _ in range(users)]
    moments = ((turn, user) for turn in range(each) for user in rng.permutation(users))
    return [
        {"user": f"u{user}", "item": f"{KINDS[user % 3]}{taken[user][turn]}", "timestamp": start + 60 * at}
        for at, (turn, user) in enumerate(moments)
    ]


def fitted(service, dataset, events=None, **features):
    ok(dataset.client.put(dataset.path, json={"auto_fit": False}))
    dataset.post("/events", events=events or clicks())
    for side, (columns, rows) in features.items():
        dataset.post(f"/features/{side}", ids=list(rows), columns=columns, values=list(rows.values()))
    dataset.job = service.fit(dataset.name)
    return dataset
