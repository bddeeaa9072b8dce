"""The pieces of a sharded fit that need no cluster."""

import importlib.util
import socket
import sys
from contextlib import closing
from functools import partial

import numpy as np
import pytest
from pydantic import ValidationError

from service.settings import Settings
from service.store import Deletion
from service.worker.cluster.communicator import CHUNK_SIZE, ActorCommunicator, combine
from service.worker.cluster.replay_log import ReplayLog
from solver import Options, fit
from solver.model.shards import join_rows, take_rows
from tests.solver.worlds import world
from tests.support.ratings import frame, low_rank, run
from tests.support.shards import run_split


@pytest.mark.parametrize("method", ["auto", "rgnmr"])
def test_joining_loses_nothing_that_any_shard_holds(method):
    """Fails if a model gains an array with one entry per row that the joining does not know of."""
    made = world(91, 50)
    values = np.where(np.arange(len(made.values)) % 97, made.values, 40)
    problem = made.problem(values=values, col_features=made.item_features)
    options = Options(method=method, rank=2, max_iterations=4, outliers=6)
    models = run_split(problem, 3, lambda part: fit(part, options).model)
    places = [np.arange(shard, 91, 3) for shard in range(3)]
    whole = join_rows(models, places)

    for model, rows in zip(models, places, strict=True):
        back, own = (
            {name: array for name, array in each.to_arrays().items() if not name.startswith("outliers.")}
            for each in (take_rows(whole, rows), model)
        )
        np.testing.assert_equal(back, own)
    aside, given = (
        whole.outliers,
        dict(zip(zip(problem.rows, problem.cols, strict=True), problem.values, strict=True)),
    )
    assert [given[pair] for pair in zip(aside.rows, aside.cols, strict=True)] == aside.values.tolist()
    assert len(aside.values) == 6
    assert (np.diff(np.abs(aside.values - aside.expected)) <= 0).all()


def test_a_shard_given_the_replay_log_ends_as_the_first_did():
    table = np.random.default_rng(0).random((2, CHUNK_SIZE + 5)).T

    def work(comm):
        summed = comm.all_reduce(table if comm.shard else np.ones(table.shape, np.int64))
        summed += 1
        return comm.all_gather(summed[:, comm.shard])

    comms = [ActorCommunicator(shard, 2) for shard in range(2)]
    calls = [comm.begin(partial(work, comm)) for comm in comms]
    with closing(ReplayLog()) as replay_log:
        while calls[0].kind != "result":
            replay_log.add(reply := combine(calls))
            next(iter(replay_log))  # A replay that was cut short must not make the next entry overwrite one.
            calls = [comm.resume(reply) for comm in comms]
        late = ActorCommunicator(1, 2)
        late.begin(partial(work, late))
        *_, last = map(late.resume, replay_log)
    for call in (*calls, last):
        np.testing.assert_allclose(call.part, table.T + 2)


def test_the_extent_of_a_dataset_is_exact_once_compacted(store):
    store.ratings.append("d", low_rank(200, 40, share=1))
    store.ratings.append("d", frame(("u0", "i0", 1), ("new", "i0", 2)))
    store.ratings.delete("d", Deletion(None, "i1"), 200)

    def extent():
        users, items, count = store.ratings.extent(store.datasets.require("d"))
        return len(users), len(items), count

    assert extent() == (201, 40, 8002)
    store.compaction.run(store.datasets.require("d"))
    assert extent() == (201, 39, 7801)


def failure(store, options, **settings):
    store.ratings.append("d", low_rank())
    job = run(store, store.jobs.submit_fit("d", options), **settings)
    assert job.status == "failed"
    return job.error


def test_without_a_cluster_the_error_says_what_to_set(store):
    assert "set RANKFILL_RAY_ADDRESS" in failure(store, {"engine": "ray"})
    assert "RANKFILL_RAY_ADDRESS" in failure(store, {}, limits={"max_fit_memory_bytes": 1000})


def test_without_the_extra_the_error_says_what_to_install(store, monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    assert "pip install 'rankfill[ray]'" in failure(store, {"engine": "ray"}, ray_address="local")


@pytest.mark.skipif(not importlib.util.find_spec("ray"), reason="needs the ray extra")
def test_a_cluster_that_does_not_answer_is_named(store):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        assert f"no Ray cluster answers at {address}" in failure(
            store, {"engine": "ray"}, ray_address=address
        )


@pytest.mark.parametrize("address", ["head", "ray://head:10001", "head:port", "head:70000", ":6379"])
def test_a_malformed_address_is_refused_at_the_start(address):
    with pytest.raises(ValidationError, match="HOST:PORT"):
        Settings(ray_address=address)
