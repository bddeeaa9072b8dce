"""One file and one registry line are enough to add a method to every interface."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support.processes import Process, Server

WITH_TOY = (sys.executable, "-m", "tests.methods.with_toy")
ROOT = Path(__file__).parents[2]


def test_a_registered_method_is_offered_and_fitted(redis_url):
    rng = np.random.default_rng(0)
    truth = rng.standard_normal((40, 2)) @ rng.standard_normal((2, 30))
    seen = rng.random(truth.shape) < 0.6
    ratings = [{"user": f"u{i}", "item": f"i{j}", "value": truth[i, j]} for i, j in np.argwhere(seen)]
    i, j = np.argwhere(~seen)[0]
    launch = {"program": WITH_TOY, "cwd": ROOT, "redis_url": redis_url}

    with Server("api", port=0, **launch) as api, Process("worker", **launch):
        schema = api.http.get("/openapi.json").json()["components"]["schemas"]["JobOptions"]
        assert "als" in schema["properties"]["method"]["enum"]
        assert '["als","Toy ALS"]' in api.http.get("/static/js/fit-options.js").text

        api.http.post("/v1/datasets/toy/ratings", json={"ratings": ratings}).raise_for_status()
        result = api.fit("toy", method="als")["result"]
        assert (result["method"], result["rank"]) == ("als", 2)
        reply = api.http.get("/v1/datasets/toy/predictions", params={"user": f"u{i}", "item": f"i{j}"})
        assert reply.json()["predictions"][0]["value"] == pytest.approx(truth[i, j], abs=1e-4)

    shown = subprocess.run([*WITH_TOY, "fit", "--help"], cwd=ROOT, capture_output=True, text=True, check=True)
    assert " als." in shown.stdout


def test_an_unregistered_method_is_refused(service, name):
    reply = service.http.post(f"/v1/datasets/{name}/jobs", json={"method": "als"})
    assert reply.status_code == 422
    assert "'optspace'" in reply.text
