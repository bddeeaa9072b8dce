"""`rankfill serve` as a whole: starting, stopping, being killed, and refusing to start."""

import platform
import shutil
import signal
import socket

import pytest

from benchmarks.kills import TARGETS, run_kills
from rankfill.errors import ServiceError
from service.runtime.listening import check_exposure
from service.runtime.valkey import EmbeddedValkey
from service.settings import Settings
from service.store import keys
from tests.support.processes import RANKFILL, Process, Serve, has_ended, rankfill, wait_for
from tests.support.ratings import as_csv, low_rank


def test_restarts_and_backups_serve_the_same_predictions_with_no_refit(tmp_path):
    def prediction(server):
        reply = server.http.get("/v1/datasets/d/predictions", params={"user": "u1", "item": "i1"})
        return reply.raise_for_status().json()

    directory = tmp_path / "a folder with 'spaces' & é" / ("long" * 30)
    with Serve(directory) as server:
        server.http.post("/v1/datasets/d/ratings", content=as_csv(low_rank())).raise_for_status()
        server.fit("d")
        before = prediction(server)

        second = rankfill("serve", "--port", 0, "--data-dir", directory)
        assert second.returncode != 0
        assert "another rankfill is using" in second.stderr
        assert rankfill("backup", tmp_path / "b.zip", "--data-dir", directory).returncode == 0

        family = server.family()
        server.stop(signal.SIGKILL)
        wait_for(lambda: all(map(has_ended, family)), "the orphans to stop")
        server.start()
        assert prediction(server) == before

        family = server.family()
        assert (server.stop(), len(family)) == (0, 4)
        assert all(map(has_ended, family))
        assert "Traceback" not in server.output

    restored = rankfill("restore", tmp_path / "b.zip", "--data-dir", tmp_path / "other")
    assert "Restored 1 dataset and 1 job" in restored.stdout
    with Serve(tmp_path / "other") as server:
        assert prediction(server) == before
        assert server.stop(signal.SIGINT) == 0


def test_a_kill_of_each_part_under_load_loses_nothing(tmp_path):
    outcome = run_kills(tmp_path, TARGETS, seed=0, job_lease_seconds=2)
    assert outcome.faults == []
    assert outcome.acknowledged > 0


def test_a_valkey_left_running_is_replaced(tmp_path):
    valkey = EmbeddedValkey(tmp_path)
    leftover = valkey.spawn()
    try:
        valkey.wait_until_ready(leftover, lambda: False)
        with valkey.reachable():
            assert leftover.poll() == 0
    finally:
        leftover.kill()


@pytest.mark.parametrize("command", ["serve", "api"])
def test_listening_beyond_loopback_without_a_key_is_refused(command, redis_url):
    result = rankfill(command, "--host", "0.0.0.0", "--port", 0, "--redis-url", redis_url)
    assert result.returncode != 0
    assert "--allow-no-key" in result.stderr


def test_a_key_or_the_flag_lifts_that_refusal():
    for address in ("127.0.0.1", "::1"):
        check_exposure(address, Settings())
    for settings in (Settings(api_key="k"), Settings(allow_no_key=True)):
        check_exposure("::", settings)
    with pytest.raises(ServiceError, match="without a key"):
        check_exposure("::", Settings())


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = rankfill("serve", "--port", taken.getsockname()[1], "--data-dir", tmp_path)
    assert result.returncode != 0
    assert "it is in use" in result.stderr


def test_data_of_a_newer_format_stops_the_start(store, redis_url):
    store.redis.set(keys.FORMAT, keys.FORMAT_VERSION + 1)
    result = rankfill("serve", "--port", 0, "--redis-url", redis_url)
    assert result.returncode != 0
    assert "upgrade rankfill" in result.stderr


def test_a_bad_key_setting_is_refused_without_being_shown(redis_url):
    result = rankfill("api", "--redis-url", redis_url, read_key="very-secret")
    assert "RANKFILL_API_KEY" in result.stderr
    assert "very-secret" not in result.stderr


@pytest.mark.skipif(
    platform.machine() != "x86_64" or not shutil.which("qemu-x86_64"), reason="needs qemu-user"
)
def test_a_processor_without_avx2_is_refused_with_the_remedy(redis_url, tmp_path):
    emulated = ("qemu-x86_64", "-cpu", "Nehalem", *RANKFILL)
    with Process("worker", program=emulated, cwd=tmp_path, redis_url=redis_url) as worker:
        assert worker.process.wait(120) == 1
        (line,) = worker.output.splitlines()
        assert "polars[rtcompat]" in line


def test_an_illegal_instruction_stops_serve_in_place_of_a_restart_loop(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # For a core dump.
    with Serve(tmp_path) as server:
        server.child("worker").send_signal(signal.SIGILL)
        assert server.process.wait(60) != 0
        assert "the worker used an instruction that this processor lacks" in server.output
