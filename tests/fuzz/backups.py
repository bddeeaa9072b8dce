"""The fuzz target for backups: one either restores data that can be read, or changes nothing."""

import re
import tempfile
from pathlib import Path

import polars as pl

from rankfill.errors import ServiceError
from service.serving.dataset import Dataset
from service.store import Deletion, Idempotency, Progress
from service.store.backup import write_backup
from service.store.restore import restore_backup
from tests.fuzz.uploads import part_samples, parts_of, with_part
from tests.support.ratings import frame, keys_in, put_features


def backup_target(store):
    """Return the target and its samples. Both empty the `store`."""
    parts = _sample_parts(store)

    def target(data):
        store.redis.flushall()
        with tempfile.NamedTemporaryFile() as file:
            file.write(with_part(parts, data))
            file.flush()
            try:
                restore_backup(store, Path(file.name))
            except ServiceError as error:
                if error.code not in ("bad_backup", "newer_format") or keys_in(store, "*"):
                    raise
                return False
        for name in store.datasets.names():
            data = Dataset.read(store, name, None)
            assert data.summary()["ratings"] == len(data.ratings.table.to_frame())
            assert len(data.events) == len(data.events.table.to_frame())
            store.models.versions(name)
        store.jobs.progress(store.jobs.page()[0])
        return True

    return target, part_samples(parts)


def _sample_parts(store):
    """The files of a small backup. Its random tokens are numbered, so that a finding can be run again."""
    store.redis.flushall()
    ratings = frame(*((f"u{n % 5}", f"i{n}", n) for n in range(70)))
    store.ratings.append("shop", ratings)
    store.events.append("shop", ratings.head(4).with_columns(event=pl.lit("view")))
    store.compaction.run(store.datasets.require("shop"))
    put_features(store, "shop", "items", "id,size,genre\ni1,2,a\ni2,3,b\n")
    store.datasets.configure("shop", {"value_range": (1, 5), "event_weights": {"view": 2}})
    store.ratings.append(
        "shop", frame(("ann", "i1", 2, 1.7e9)), {"accepted": 1}, Idempotency("key", "digest")
    )
    store.ratings.append("other", frame(("ann", "i1", 2), ("bo", "i1", 2)))
    store.ratings.delete("other", Deletion("bo", None), 1)
    job = store.queue.claim(store.jobs.submit_imputation(b"table", {}).id)
    store.queue.publish_table(job, {"table": b"a\n1\n"}, "text/csv", ".csv", {"filled": 1}, Progress())
    store.jobs.submit_fit("shop", {"rank": 2})
    with tempfile.TemporaryDirectory() as folder:
        write_backup(store, path := Path(folder) / "backup.zip")
        parts = parts_of(path.read_bytes())
    numbers = {}

    def steady(content):
        content = re.sub(rb"\b1[0-9]{9}\.[0-9]{2,}", b"1700000000.5", content)
        return re.sub(
            rb"[0-9a-f]{32}", lambda token: b"%032x" % numbers.setdefault(token[0], len(numbers)), content
        )

    return {
        steady(name.encode()).decode(): steady(part) if name.endswith(".json") else part
        for name, part in parts.items()
    }
