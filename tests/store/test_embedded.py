"""The embedded Valkey's files after a power cut, and its limit on memory."""

import psutil
import pytest
import redis

from rankfill.errors import ServiceError
from service.runtime.valkey import EmbeddedValkey
from tests.support.processes import rankfill
from tests.support.ratings import frame, low_rank, stored

ONE = frame(("u", "i", 1))


@pytest.fixture
def written(tmp_path, open_store):
    """The append-only file after two writes, and its length after the first."""
    with EmbeddedValkey(tmp_path).reachable() as url:
        (log,) = tmp_path.glob("appendonlydir/*.incr.aof")
        store = open_store(redis_url=url)
        store.ratings.append("d", ONE)
        first = log.stat().st_size
        store.ratings.append("d", frame(("v", "i", 2)))
    return log, first


@pytest.mark.parametrize("reached_disk", [0, 1, 2, 6, 40, -1, None])
def test_zeros_at_the_end_are_cut_and_a_copy_is_kept(written, reached_disk, tmp_path, open_store, caplog):
    log, first = written
    whole = log.read_bytes()
    damaged = whole[:first] + whole[first:][:reached_disk] + bytes(200_000)
    log.write_bytes(damaged)
    expected = 2 if reached_disk is None else 1
    for _ in range(2):  # What is appended after the repair must load too.
        with EmbeddedValkey(tmp_path).reachable() as url:
            store = open_store(redis_url=url)
            assert len(stored(store, "d")) == store.datasets.require("d").revision == expected
            store.ratings.append("d", frame((f"new-{expected}", "i", 3)))
            expected += 1
    (copy,) = tmp_path.glob("*.damaged")
    assert copy.read_bytes() == damaged
    (warning,) = caplog.records
    assert (warning.copy, warning.bytes) == (str(copy), 200_000)


@pytest.mark.parametrize("damage", [bytes(20), b"nonsense\r\n" * 2])
def test_damage_in_the_middle_stops_the_start_and_changes_nothing(written, damage, tmp_path):
    log, first = written
    whole = log.read_bytes()
    log.write_bytes(damaged := whole[:first] + damage + whole[first + len(damage) :])
    result = rankfill("serve", "--port", 0, "--data-dir", tmp_path)
    assert result.returncode != 0
    assert all(words in result.stderr for words in ("are damaged", "Restore a backup", "Bad file format"))
    assert log.read_bytes() == damaged


def test_it_refuses_writes_before_memory_runs_out(tmp_path, open_store):
    with EmbeddedValkey(tmp_path).reachable() as url, redis.Redis.from_url(url) as client:
        assert 0 < client.info("memory")["maxmemory"] <= psutil.virtual_memory().total / 2
    with EmbeddedValkey(tmp_path, max_bytes=1).reachable() as url:
        with pytest.raises(ServiceError, match="RANKFILL_MAX_STORE_BYTES") as caught:
            open_store(redis_url=url).ratings.append("d", low_rank())
        assert caught.value.status == 507
