"""The first release's data directory and backup, served by today's code."""

import gzip
import json
import shutil

import pytest

from tests.compatibility.recording import RELEASE, TIMELESS, ask, differences
from tests.support.processes import Serve, rankfill

RECORDED = json.loads(gzip.decompress((RELEASE / "answers.json.gz").read_bytes()))


@pytest.fixture(scope="module", params=["data directory", "backup"])
def server(request, tmp_path_factory):
    """`server.replies` answer the recorded requests. They are taken here, before any test refits."""
    data_dir = tmp_path_factory.mktemp("release")
    if request.param == "backup":
        restored = rankfill("restore", RELEASE / "backup.zip", data_dir=data_dir)
        assert restored.returncode == 0, restored.stderr
    else:
        shutil.unpack_archive(RELEASE / "data-dir.zip", data_dir)
    with Serve(data_dir, **TIMELESS) as running:
        running.replies = [ask(running.http, exchange["request"]) for exchange in RECORDED["exchanges"]]
        yield running


def test_every_answer_is_the_same_before_and_after_a_rollback(server):
    changed = [
        f"{exchange['request']}: {difference}"
        for exchange, reply in zip(RECORDED["exchanges"], server.replies, strict=True)
        for difference in differences(exchange["reply"], reply)
    ]
    assert not changed, "\n".join(changed[:20])


def assert_warm_like(recorded, job):
    """A fit that could not read the warm-start state would say so, or end somewhere else."""
    assert job["status"] == "succeeded", job["error"]
    then, now = recorded["result"], job["result"]
    assert (now["model"], now["method"], now["warm_started"]) == (then["model"], then["method"], True)
    assert now["train_rmse"] == pytest.approx(then["train_rmse"], rel=0.05, abs=1e-4)


def test_the_queued_fit_runs(server):
    recorded = RECORDED["queued"]["fit"]
    assert_warm_like(recorded, server.wait(recorded))


def test_the_queued_imputation_runs_with_its_options(server):
    recorded = RECORDED["queued"]["imputation"]
    job = server.wait(recorded)
    assert job["status"] == "succeeded", job["error"]
    same = {name: recorded["result"][name] for name in ("rows", "holes", "filled", "read_as")}
    assert not list(differences(same, job["result"]))
    assert job["result"]["suspects"][0]["id"] == recorded["result"]["suspects"][0]["id"]
    assert server.http.get(f"/v1/jobs/{job['id']}/result", params={"part": "std"}).is_success


@pytest.mark.parametrize("dataset", RECORDED["refits"])
def test_a_refit_starts_from_the_stored_state(server, dataset):
    recorded = RECORDED["refits"][dataset]
    assert_warm_like(recorded, warm := server.fit(dataset, **recorded["options"]))
    # The default estimator's first refit selects again, from the stored directions.
    if warm["result"]["method"] != "auto":
        # That release counted only the steps of this stage.
        steps = {step["iteration"] for step in warm["history"] if step["stage"] == "fitting"}
        assert 0 < len(steps) <= 1.5 * recorded["result"]["iterations"] + 1


def test_the_comparison_allows_only_new_fields_and_rounding():
    recorded = {"a": [1.0, {"b": "x"}], "timestamp": 1.7e9}
    assert not list(differences(recorded, {"a": [1.00001, {"b": "x", "new": 1}], "timestamp": 1.7e9}))
    for changed in ([1.001, {"b": "x"}], [1.0, {"b": "y"}], [1.0, {}], [1.0], [True, {"b": "x"}], None):
        assert list(differences(recorded, {**recorded, "a": changed}))
    assert list(differences(recorded, {**recorded, "timestamp": 1.7e9 + 1}))
