"""Sharded jobs through the API, on a real cluster of two nodes."""

from contextlib import closing, suppress

import numpy as np
import polars as pl
import psutil
import pytest

from benchmarks.scenarios import Dataset
from service.settings import Settings
from service.store import Store
from solver.evaluation.metrics import ndcg
from tests.ranking.shops import shop
from tests.solver.worlds import world
from tests.support.processes import has_ended, wait_for
from tests.support.ratings import low_rank

WORLD = world(400, 150)
RATINGS = pl.DataFrame({"user": WORLD.rows, "item": WORLD.cols, "value": WORLD.values}).cast(
    {"user": str, "item": str}
)
TRAIN, TEST = RATINGS.filter(~WORLD.held), RATINGS.filter(WORLD.held)
LONG = {"engine": "ray", "rank": 7, "tolerance": 0, "warm_start": False}
"""With no tolerance, a fit takes as many steps as `max_iterations` allows."""


@pytest.fixture
def store(api):
    with closing(Store(Settings(redis_url=api.redis_url))) as opened:
        yield opened


def stored(store, dataset, result):
    return store.models.load(dataset.name, result["model"], warm=True)[1]


def actors(api, job):
    lines = [line for line in api.worker.logged("shard ready") if line["job"] == job["id"]]
    return [psutil.Process(line["actor_pid"]) for line in lines]


def under_way(api, dataset, **options):
    job = dataset.call("POST", "/jobs", json=LONG | options)

    def has_stepped():
        now = api.http.get(f"/v1/jobs/{job['id']}").json()
        assert now["status"] in ("queued", "running"), now["error"]
        return now["progress"]["iteration"] >= 2

    wait_for(has_stepped, "the fit's first steps")
    return job


def test_events_in_shards_are_ranked_as_well_as_locally(api):
    log, dataset = shop(6400), Dataset(api, None)
    events = pl.DataFrame({"user": log.rows, "item": log.cols, "timestamp": log.times}).cast(int).cast(str)
    later = events[6000:].unique("user", keep="first")
    dataset.call("PUT", "", json={"exclude_seen": False})
    dataset.post(events[:6000], "events")

    def score(**options):
        result, lists = dataset.fit(max_iterations=15, **options), dataset.top_ten(later["user"].to_list())
        return result, np.mean([ndcg(lists[user], {item}) for user, item, _ in later.rows()])

    _, local = score()
    for warm_start in (False, True):
        result, sharded = score(engine="ray", shards=2, warm_start=warm_start)
        assert (result["shards"], result["validation"]["carried_over"]) == (2, warm_start)
        assert sharded == pytest.approx(local, abs=0.03)
        assert sharded > 0.5


def test_a_sharded_fit_matches_the_local_one_and_warms_the_next(api, store):
    dataset = Dataset(
        api, pl.concat([TRAIN, pl.DataFrame([("7", "lonely", 400.0)], TRAIN.schema, orient="row")])
    )
    items = pl.DataFrame(WORLD.item_features).insert_column(0, pl.Series("item", range(150)))
    users = pl.DataFrame({"user": range(410), "age": np.arange(410) % 7})
    for side, table in (("items", items), ("users", users)):
        dataset.call("PUT", f"/features/{side}", content=table.write_csv())
    local, error = dataset.fit(), dataset.rmse(TEST)
    sharded = dataset.fit(engine="ray", shards=2, warm_start=False)

    assert [(fit["engine"], fit["shards"]) for fit in (local, sharded)] == [("local", 1), ("ray", 2)]
    assert dataset.rmse(TEST) == pytest.approx(error, abs=0.001)
    assert sharded["validation"]["count"] == local["validation"]["count"] > 0
    ours, theirs = stored(store, dataset, sharded), stored(store, dataset, local)
    assert (ours.users.to_list(), ours.items.to_list()) == (theirs.users.to_list(), theirs.items.to_list())
    np.testing.assert_equal(ours.rating_fingerprints, theirs.rating_fingerprints)
    np.testing.assert_equal(ours.feature_fingerprints, theirs.feature_fingerprints)
    assert ours.users.gather(ours.model.outliers.rows).to_list() == ["7"]

    dataset.post(TRAIN.filter(user="1").with_columns(user=pl.lit("400")))  # Moves every later row.
    warm = dataset.fit(engine="ray", shards=3)
    assert warm["warm_started"]
    assert warm["iterations"] < sharded["iterations"] / 2
    assert dataset.rmse(TEST) == pytest.approx(error, abs=0.005)


def test_a_named_method_is_sharded_too(api):
    ratings = low_rank().drop("timestamp")
    dataset, options = Dataset(api, ratings), {"method": "rgnmr", "rank": 3, "regularization": 0.1}
    options |= {"max_iterations": 3, "warm_start": False}
    dataset.fit(**options)
    local = dataset.predict(ratings)["value"]
    assert dataset.fit(engine="ray", **options)["shards"] == 2
    np.testing.assert_allclose(dataset.predict(ratings)["value"], local, atol=1e-5)


def test_auto_shards_a_fit_that_is_over_the_workers_limit(api):
    dataset = Dataset(api, low_rank(2000, 200).drop("timestamp"))
    for options in ({"engine": "local"}, {"method": "risro"}):
        refusal = api.http.post(f"/v1/datasets/{dataset.name}/jobs", json=options)
        assert refusal.json()["code"] == "limit_exceeded"
    result = dataset.fit(rank=3, regularization=1, max_iterations=2)
    assert (result["engine"], result["shards"]) == ("ray", 2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"engine": "ray", "method": "optspace"}, "optspace cannot be sharded"),
        ({"engine": "local", "shards": 2}, "need the engine ray"),
        ({"engine": "ray", "shards": 0}, "shards"),
        ({"shards": True}, "shards"),
    ],
)
def test_what_cannot_be_sharded_is_refused_at_once(api, options, cause):
    refusal = api.http.post(f"/v1/datasets/{Dataset(api, TEST).name}/jobs", json=options)
    assert refusal.status_code == 422
    assert cause in refusal.json()["detail"]


def test_a_killed_actor_is_rebuilt_and_no_step_is_lost_or_repeated(api, store):
    dataset = Dataset(api, TRAIN)
    calm = api.fit(dataset.name, **LONG, max_iterations=30)
    job = under_way(api, dataset, max_iterations=30)
    first, second = actors(api, job)
    assert first.ppid() != second.ppid(), "both are on one node"
    first.kill()
    dataset.post(TEST)  # The replacement must read the revision that the others read.
    job = api.wait(job)

    assert job["status"] == "succeeded", job["error"]
    assert "lost 1 of its Ray actors" in job["result"]["warnings"][0]
    assert job["history"] == calm["history"]
    np.testing.assert_equal(*(stored(store, dataset, j["result"]).model.to_arrays() for j in (job, calm)))


def test_a_fit_begins_again_if_its_revision_is_gone_when_an_actor_dies(api, store):
    dataset = Dataset(api, TRAIN)
    job = under_way(api, dataset, max_iterations=30)
    victim = actors(api, job)[1]
    victim.suspend()
    dataset.post(TEST)
    assert store.compaction.run(store.datasets.require(dataset.name))
    victim.kill()
    job = api.wait(job)
    assert job["status"] == "succeeded", job["error"]
    assert store.models.info(dataset.name, 1).ratings == len(RATINGS)


def test_cancelling_ends_the_actors_even_while_one_hangs(api):
    dataset = Dataset(api, TRAIN)
    job = under_way(api, dataset, max_iterations=10**6)
    running = actors(api, job)
    running[0].suspend()
    api.http.post(f"/v1/jobs/{job['id']}/cancel").raise_for_status()
    assert api.wait(job)["status"] == "cancelled"
    assert dataset.fit()["model"] == 1
    with suppress(psutil.NoSuchProcess):
        running[0].resume()
    wait_for(lambda: all(map(has_ended, running)), "the actors to end")
