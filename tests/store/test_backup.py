"""Backing up and restoring. `tests/compatibility` restores a backup made by the first release."""

import json
import zipfile
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest

from rankfill.errors import ServiceError
from service.store import Deletion, Idempotency, Progress, id_keys
from service.store.backup import write_backup
from service.store.restore import restore_backup
from tests.compatibility.recording import RELEASE
from tests.support.processes import RedisServer
from tests.support.ratings import fitted, frame, keys_in, low_rank, predictions, put_features, run, stored

RATINGS = low_rank(30, 20)
ONCE = Idempotency("key", "request")


def fill(store):
    """One of everything that can be stored."""
    store.ratings.append("films", RATINGS)
    store.compaction.run(store.datasets.require("films"))
    genres = "".join(f"i{n},{n / 2},{'ab'[n % 2]},Title {n}\n" for n in range(21))
    put_features(store, "films", "items", f"id,size,genre,title\n{genres}")
    store.datasets.configure("films", {"auto_fit": False, "value_range": (-9, 9)})
    fitted(store, "films", rank=2)
    fitted(store, "films", rank=3)
    store.models.activate("films", 1)
    store.ratings.append("films", frame(("007", "é", 0.1, 1.7e9), ("gone", "i0", 1)), {"accepted": 2}, ONCE)
    store.ratings.delete("films", Deletion("gone", None), 1)
    store.ratings.append("clicks", frame(*((f"u{n}", "i", 1) for n in range(1200))))
    job = store.queue.claim(store.jobs.submit_imputation(b"table", {}).id)
    store.queue.publish_table(job, {"table": b"a,b\n1,2\n"}, "text/csv", ".csv", {"filled": 1}, Progress())
    store.jobs.submit_fit("films", {"rank": 2})


def contents(store):
    jobs, _ = store.jobs.page()
    return {
        "metadata": [(h.name, {**h.fields, "epoch": None}) for h in store.datasets.all_metadata()],
        "ratings": [stored(store, name) for name in store.datasets.names()],
        "features": store.features.read("films", "items")[1].rows(["i3", "i20"]),
        "models": store.models.versions("films"),
        "predictions": predictions(store, "films", RATINGS).tolist(),
        "jobs": (jobs, store.jobs.progress(jobs)),
        "results": [store.jobs.part(job, part) for job in jobs for part in job.blobs],
        "replay": store.replay("films", ONCE),
        "blobs": keys_in(store, "rankfill:blob:*") | keys_in(store, "rankfill:staged:*"),
    }


def test_everything_comes_back_in_another_server(store, open_store, tmp_path):
    fill(store)
    assert write_backup(store, tmp_path / "b.zip") == (2, 4)
    with RedisServer() as server:
        other = open_store(redis_url=server.url)
        assert restore_backup(other, tmp_path / "b.zip") == (2, 4)
        assert contents(other) == contents(store)
        (waiting,) = other.jobs.open()
        assert run(other, waiting).result["model"] == 3


def test_restoring_overwrites_only_when_told_to(store, tmp_path):
    fill(store)
    write_backup(store, tmp_path / "b.zip")
    saved, epoch = contents(store), store.datasets.require("films").epoch
    store.ratings.append("films", low_rank(100, 100))
    running = store.queue.claim(store.jobs.open()[0].id)
    later = contents(store)
    with pytest.raises(ServiceError, match="--replace"):
        restore_backup(store, tmp_path / "b.zip")
    assert contents(store) == later
    restore_backup(store, tmp_path / "b.zip", overwrite=True)
    assert contents(store) == saved
    assert store.datasets.require("films").epoch != epoch
    assert not store.queue.holds(running)


def test_a_backup_taken_under_writes_and_compactions_is_one_moment(store, tmp_path):
    def write():
        for number in range(40):
            store.ratings.append("d", frame(*((f"u{number:02}", f"i{n}", 1) for n in range(1100))))
            store.compaction.run(store.datasets.require("d"))

    store.datasets.configure("d", {})
    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(write)
        for number in range(8):
            write_backup(store, tmp_path / f"{number}.zip")
        writing.result()
    for number in range(8):
        restore_backup(store, tmp_path / f"{number}.zip", overwrite=True)
        assert len(store.ratings.table("d")) == 1100 * store.datasets.require("d").revision


@pytest.mark.parametrize("fault", ["cut", "flipped", "incomplete", "newer"])
def test_a_bad_backup_restores_nothing(store, tmp_path, fault):
    path = tmp_path / "b.zip"
    with zipfile.ZipFile(RELEASE / "backup.zip") as good, zipfile.ZipFile(path, "w") as bad:
        last_blob = [name for name in good.namelist() if name.startswith("blobs/")][-1]
        for name in good.namelist():
            if fault == "newer" and name == "manifest.json":
                bad.writestr(name, json.dumps({"format": 99}))
            elif not (fault == "incomplete" and name == last_blob):
                bad.writestr(name, good.read(name))
    if fault == "cut":
        path.write_bytes(path.read_bytes()[:-100])
    if fault == "flipped":
        path.write_bytes(path.read_bytes().replace(b'"u49"', b'"u48"'))
    with pytest.raises(
        ServiceError, match="upgrade rankfill" if fault == "newer" else "nothing was restored"
    ):
        restore_backup(store, path)
    assert not keys_in(store, "*")


def test_the_hash_that_chooses_validation_entries_never_changes():
    assert id_keys(pl.Series(["007", "é"])).tolist() == [13931326243996675946, 5823785994428411624]
