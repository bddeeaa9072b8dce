"""Fit jobs with the real solver, run in this process."""

import numpy as np
import polars as pl
import pytest

from rankfill.errors import ServiceError
from service.imputation import ImputeOptions, ImputeRequest, Upload
from service.limits import Limits
from service.store import Deletion, Progress, fingerprints, keys
from service.worker.fitting import FitRequest, fit_locally
from tests.support.ratings import fitted, frame, keys_in, low_rank, predictions, put_features, run

RATINGS = low_rank(80, 50)
HELD_OUT, TRAINING = RATINGS.gather_every(10), RATINGS.filter(pl.int_range(pl.len()) % 10 > 0)


@pytest.fixture(autouse=True)
def _ratings(store):
    store.ratings.append("d", TRAINING)


def error_on(store, ratings):
    return np.sqrt(np.mean((predictions(store, "d", ratings) - ratings["value"].to_numpy()) ** 2))


def test_a_fit_publishes_a_model_that_predicts(store):
    job = fitted(store, "d")
    assert error_on(store, HELD_OUT) < 0.2
    assert (job.result["model"], job.result["warm_started"]) == (1, False)
    (progress,) = store.jobs.progress([job])
    assert progress.fraction == 1
    assert any(step["train_rmse"] for step in progress.history)
    info, model = store.models.load("d", 1)
    assert (info.revision, info.ratings, info.result) == (1, len(TRAINING), job.result)
    assert (model.rating_fingerprints == fingerprints(store.ratings.table("d"))).all()
    assert store.monitor.stats().fit_buckets[-1] == 1


def test_a_stored_model_comes_back_array_for_array(store):
    job = store.queue.claim(store.jobs.submit_fit("d", {}).id)
    made = fit_locally(store, FitRequest.of(job), Limits(), lambda step: None)
    assert store.queue.publish(
        job, made.metadata, made.model, (made.ratings, made.events), made.result, Progress()
    )
    loaded = store.models.load("d", 1, warm=True)[1].model.to_arrays()
    np.testing.assert_equal(loaded, made.model.model.to_arrays())
    assert not any(key.startswith("warm.") for key in store.models.load("d", 1)[1].model.to_arrays())


def test_a_warm_start_follows_ids_when_every_index_moves(store):
    options = {"method": "gnmr", "rank": 3}
    fitted(store, "d", **options)
    newcomers = [TRAINING.filter(user="u1").with_columns(user=pl.lit("a"))]
    newcomers += [TRAINING.filter(item="i1").with_columns(item=pl.lit("a"))]
    store.ratings.append("d", pl.concat(newcomers))
    store.ratings.delete("d", Deletion("u9", None), 1)
    store.ratings.delete("d", Deletion(None, "i9"), 1)
    kept = HELD_OUT.filter(pl.col("user") != "u9", pl.col("item") != "i9")
    assert fitted(store, "d", max_iterations=1, **options).result["warm_started"]
    warm = error_on(store, kept)
    assert not fitted(store, "d", max_iterations=1, warm_start=False, **options).result["warm_started"]
    assert warm < min(0.2, error_on(store, kept))


def test_a_warm_start_survives_changed_features_and_rank(store):
    put_features(store, "d", "items", "id,size\n" + "".join(f"i{n},{n % 7}.5\n" for n in range(50)))
    fitted(store, "d", rank=2)
    put_features(store, "d", "items", "id,kind,age\n" + "".join(f"i{n},k{n % 3},{n}\n" for n in range(52)))
    result = fitted(store, "d", rank=4).result
    assert (result["warm_started"], result["rank"]) == (True, 4)
    assert store.models.load("d", 2)[1].items[-2:].to_list() == ["i50", "i51"]
    assert error_on(store, HELD_OUT) < 0.2


@pytest.mark.parametrize("part", ["blob", "warm_blob"])
@pytest.mark.parametrize("damage", ["missing", "overwritten"])
def test_a_broken_cache_means_a_cold_start_and_a_warning(store, part, damage):
    fitted(store, "d")
    key = keys.blob(getattr(store.models.info("d", 1), part))
    store.redis.delete(key) if damage == "missing" else store.redis.lset(key, 0, b"nonsense")
    result = fitted(store, "d").result
    assert not result["warm_started"]
    assert "cold start" in result["warnings"][0]
    assert error_on(store, HELD_OUT) < 0.2


@pytest.mark.parametrize(
    ("options", "settings", "cause"),
    [
        ({"rank": 51}, {}, "larger than the 80 x 50 matrix"),
        ({"rank": 5}, {"limits": Limits(max_rank=4)}, "RANKFILL_MAX_RANK"),
        ({}, {"limits": Limits(max_fit_memory_bytes=1000)}, "RANKFILL_MAX_FIT_MEMORY_BYTES"),
        ({}, {"job_timeout_seconds": 1e-6}, "RANKFILL_JOB_TIMEOUT_SECONDS"),
        ({"unheard_of": 1}, {}, "a fault in rankfill"),
    ],
)
def test_a_failed_fit_says_why_and_leaves_the_last_model(store, options, settings, cause):
    fitted(store, "d")
    before = keys_in(store, "rankfill:*")
    job = run(store, store.jobs.submit_fit("d", options), **settings)
    assert job.status == "failed"
    assert cause in job.error
    assert (store.datasets.require("d").model, keys_in(store, "rankfill:*")) == (1, before)


def test_old_versions_are_pruned_and_a_rollback_is_kept(open_store):
    store = open_store(keep_models=2)
    for rank in (1, 2, 3):
        fitted(store, "d", rank=rank)
    assert [info.version for info in store.models.versions("d")] == [3, 2]
    with pytest.raises(ServiceError, match="no model version 1"):
        store.models.activate("d", 1)
    store.models.activate("d", 2)
    open_store(keep_models_seconds=1e-6).maintenance.prune()
    assert [info.version for info in store.models.versions("d")] == [2]
    assert len(keys_in(store, "rankfill:blob:*")) == 3  # The ratings, and the model's two.
    assert fitted(store, "d").result["model"] == 4


def test_an_imputation_keeps_its_results_and_drops_its_input(store):
    table = "a,b\n" + "".join(f"{n},{'' if n == 7 else 2 * n}\n" for n in range(40))
    request = ImputeRequest(table=Upload(table.encode()), options=ImputeOptions(std=True))
    job = run(store, store.jobs.submit_imputation(request.to_bytes(), {}))
    assert (job.status, set(job.blobs)) == ("succeeded", {"table", "cells", "std"})
    assert pl.read_csv(store.jobs.part(job, "table"))["b"][7] == pytest.approx(14, abs=1)
    assert len(keys_in(store, "rankfill:blob:*")) == 4


class TestAutoFit:
    @staticmethod
    def refits(open_store, **settings):
        store = open_store(**{"auto_fit_quiet_seconds": 0, **settings})
        for _ in range(3):
            store.maintenance.queue_refits(store.datasets.all_metadata())
        return store.jobs.open()

    def test_waits_for_a_first_model(self, open_store):
        assert self.refits(open_store, auto_fit_wait_seconds=0) == []

    def test_queues_one_warm_refit_once_enough_has_changed_and_writes_pause(self, store, open_store):
        fitted(store, "d", rank=2, warm_start=False)
        store.ratings.append("d", HELD_OUT[:5])
        assert self.refits(open_store) == []
        store.ratings.append("d", HELD_OUT)
        assert self.refits(open_store, auto_fit_quiet_seconds=3600) == []
        (job,) = self.refits(open_store)
        assert (job.automatic, job.options) == (True, {"rank": 2, "warm_start": True})
        assert run(store, job).result["warm_started"]
        assert self.refits(open_store, auto_fit_wait_seconds=0) == []

    def test_a_small_change_is_fitted_after_the_longest_wait_unless_it_is_off(self, store, open_store):
        fitted(store, "d")
        store.ratings.append("d", frame(("u0", "i0", 1)))
        store.datasets.configure("d", {"auto_fit": False})
        assert self.refits(open_store, auto_fit_wait_seconds=1e-6) == []
        store.datasets.configure("d", {"auto_fit": True})
        assert len(self.refits(open_store, auto_fit_quiet_seconds=3600, auto_fit_wait_seconds=1e-6)) == 1

    def test_a_refit_that_fails_is_not_repeated(self, store, open_store):
        fitted(store, "d")
        store.ratings.append("d", HELD_OUT)
        (job,) = self.refits(open_store)
        assert run(store, job, limits=Limits(max_fit_memory_bytes=1)).status == "failed"
        assert self.refits(open_store, auto_fit_wait_seconds=0) == []
