"""The compose file and the Dockerfile. No container is built or run; the commands run as local processes."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
import redis
import yaml

from tests.support.processes import Process, RedisServer, Server, environment, free_port, wait_for
from tests.support.ratings import as_csv, low_rank

ROOT = Path(__file__).parents[2]
INSTRUCTIONS = [
    line.split(" ", 1)
    for line in (ROOT / "Dockerfile").read_text().replace("\\\n", "").splitlines()
    if line and not line.startswith("#")
]
KEY = "a-key-for-this-test"


def last(instruction):
    return [rest for name, rest in INSTRUCTIONS if name == instruction][-1]


@pytest.fixture(scope="module")
def services():
    if not shutil.which("docker-compose"):
        pytest.skip("needs docker-compose")
    command = ["docker-compose", "--file", ROOT / "docker-compose.yml", "--profile", "ray", "config"]
    result = subprocess.run(command, env=environment(api_key=KEY), capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return yaml.safe_load(result.stdout)["services"]


def test_only_the_api_is_published_and_only_on_loopback(services):
    published = {name: service["ports"] for name, service in services.items() if "ports" in service}
    assert list(published) == ["api"]
    assert all("127.0.0.1" in str(port) for port in published["api"])
    assert all("healthcheck" in service for service in services.values())
    assert "container_name" not in services["worker"]
    assert any("redis-data" in str(volume) for volume in services["redis"]["volumes"])


def test_ray_starts_only_on_request_and_on_a_network_with_no_way_out(services):
    assert yaml.safe_load((ROOT / "docker-compose.yml").read_text())["networks"]["ray"]["internal"]
    for name in ("ray-head", "ray-node"):
        assert (services[name]["profiles"], list(services[name]["networks"])) == (["ray"], ["ray"])
    assert all("ray" in services[name]["networks"] for name in ("worker", "redis"))


def test_each_process_that_joins_ray_has_the_token_that_it_demands(services, tmp_path):
    """This is the check that `ray start` and `ray.init` make. Nothing is started."""
    pytest.importorskip("ray")
    check = (
        "from ray._private.authentication.authentication_token_setup import ensure_token_if_auth_enabled\n"
        "ensure_token_if_auth_enabled(None, create_token_if_missing=False)"
    )

    def refusal(variables):
        env = {"HOME": str(tmp_path), **variables}
        return subprocess.run([sys.executable, "-c", check], env=env, capture_output=True, text=True).stderr

    (given,) = {
        tuple(sorted(pair for pair in services[name]["environment"].items() if pair[0].startswith("RAY_")))
        for name in ("ray-head", "ray-node", "worker")
    }
    assert "AuthenticationError" in refusal({"RAY_AUTH_MODE": dict(given)["RAY_AUTH_MODE"]})
    assert refusal(dict(given)) == ""


def test_the_image_is_not_root_and_copies_only_what_its_context_holds():
    assert int(last("USER")) > 0
    included = re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    copies = [rest.split()[:-1] for name, rest in INSTRUCTIONS if name == "COPY" and "--from" not in rest]
    sources = {source for copy in copies for source in copy}
    assert sources == set(included)
    assert [source for source in sources if not (ROOT / source).exists()] == []


@pytest.mark.skipif(not shutil.which("redis-server"), reason="needs redis-server")
def test_the_commands_and_environment_run_the_main_job(services, tmp_path):
    """Only what a container would supply is replaced: addresses, ports, paths and Redis's entry point."""
    (tmp_path / "docker-entrypoint.sh").write_text('#!/bin/sh\nexec "$@"\n')
    (tmp_path / "docker-entrypoint.sh").chmod(0o700)
    redis_port, api_port = free_port(), free_port()
    local = {
        "redis:6379": f"127.0.0.1:{redis_port}",
        "0.0.0.0": "127.0.0.1",
        "redis-cli": f"redis-cli -p {redis_port}",
        "/etc/redis/redis.conf": str(ROOT / "docker/redis.conf"),
        "/etc/redis/entrypoint.sh": str(ROOT / "docker/redis-entrypoint.sh"),
        "/opt/rankfill/healthcheck.py": str(ROOT / "docker/healthcheck.py"),
    }

    def here(text):
        return re.sub("|".join(map(re.escape, local)), lambda match: local[match[0]], text)

    def variables(name):
        image = dict(pair.split("=", 1) for pair in shlex.split(last("ENV")) if pair.startswith("RANKFILL_"))
        given = image | services[name].get("environment", {}) | {"RANKFILL_PORT": str(api_port)}
        path = f"{tmp_path}:{Path(sys.executable).parent}:{environment()['PATH']}"
        return {key: here(value) for key, value in given.items()} | {"PATH": path}

    def container(kind, name, *extra, **settings):
        entry = map(here, services[name].get("entrypoint") or json.loads(last("ENTRYPOINT")))
        command = map(here, services[name]["command"])
        return kind(*command, *extra, program=entry, env=variables(name), cwd=tmp_path, **settings)

    def healthy(name):
        form, *command = map(here, services[name]["healthcheck"]["test"])
        env = environment() | variables(name)
        return not subprocess.run(command, shell=form == "CMD-SHELL", env=env, capture_output=True).returncode

    with ExitStack() as stack:
        assert not healthy("redis")
        with RedisServer("redis-server") as earlier:  # A volume from before there was a password.
            earlier.client.set("kept", 1)
            shutil.copytree(earlier.directory / "appendonlydir", tmp_path / "appendonlydir")
        stack.enter_context(container(Process, "redis", "--port", redis_port, "--bind", "127.0.0.1"))
        wait_for(lambda: healthy("redis"), "Redis's health check")
        with redis.Redis("127.0.0.1", redis_port) as stranger, pytest.raises(redis.AuthenticationError):
            stranger.get("kept")
        with redis.Redis.from_url(variables("api")["RANKFILL_REDIS_URL"]) as client:
            assert client.get("kept") == b"1"
            assert 0 < client.info("memory")["maxmemory"] <= psutil.virtual_memory().total / 2
        assert not healthy("api")
        assert not healthy("worker")
        worker = stack.enter_context(container(Process, "worker"))
        api = stack.enter_context(container(Server, "api"))

        assert api.http.get("/v1/datasets").status_code == 401
        api.http.headers["Authorization"] = f"Bearer {KEY}"
        api.http.post("/v1/datasets/d/ratings", content=as_csv(low_rank())).raise_for_status()
        api.fit("d")
        assert len(api.http.get("/v1/datasets/d/recommendations?user=u1&k=3").json()["items"]) == 3
        assert healthy("api")
        assert healthy("worker")
        assert (worker.stop(), api.stop()) == (0, 0)
        assert '"level": "warning"' not in worker.output  # Such as one about Redis's durability.
