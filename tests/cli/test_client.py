"""The client commands, against a real service."""

import json
import signal
import socket
import subprocess
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from service.cli.main import app
from tests.support.processes import RANKFILL, Api, environment, wait_for

DEMO = "cli-demo"


@pytest.fixture(scope="module")
def demo(service):
    result = CliRunner().invoke(
        app, ["demo", "--dataset", DEMO, "--url", service.url], catch_exceptions=False
    )
    assert result.exit_code == 0, result.output
    return result.stdout


def test_the_demo_shows_titled_suggestions_from_a_useful_model(demo, ask):
    assert demo.partition("Suggestions for u1")[2].count("  The ") == 5
    again = json.loads(ask("demo", "--dataset", DEMO, "--json").stdout)
    scores = again["job"]["result"]["validation"]
    assert scores["rmse"] < 0.9 * scores["baseline_rmse"]


def test_the_demo_leaves_other_data_alone(ask, name):
    ask("upload", name, "-", input="user,item,value\nu1,f1,1\n")
    assert "holds other data" in ask("demo", "--dataset", name, expect=2).stderr
    assert ask("export", name).stdout.count("\n") == 2


def test_upload_fit_and_export(ask, service, name):
    Path("r.txt").write_text("".join(f"00{u};i{i};{(u + i) % 5},5\n" for u in range(8) for i in range(6)))
    Path("items.csv").write_text("item,year\ni0,1990\ni1,2001\n")
    assert "Would store 48 ratings" in ask("upload", name, "r.txt", "--dry-run").stdout
    ask("export", name, expect=5)
    assert json.loads(ask("upload", name, "r.txt", "--json").stdout)["accepted"] == 48
    ask("upload", name, "items.csv", "--kind", "items")
    assert "for 3 items" in ask("upload", name, "-", "--kind", "items", input="item,year\ni2,1970\n").stdout
    assert "for 2 items" in ask("upload", name, "items.csv", "--kind", "items", "--replace").stdout
    assert "no model" in ask("export", name, "--kind", "factors", "-o", "f.npz", expect=2).stderr

    assert "method gnmr, rank 2" in ask("fit", name, "--method", "gnmr", "--rank", "2").stdout
    assert "no features of users" in ask("export", name, "--kind", "users", expect=5).stderr
    assert "003,i1,4.5," in ask("export", name).stdout.splitlines()
    assert ask("export", name, "--kind", "items").stdout.splitlines()[1].startswith("i0,1990")
    ask("export", name, "--kind", "factors", "-o", "f.npz")
    with np.load("f.npz") as factors:
        assert any("003" in array.tolist() for array in factors.values() if array.ndim == 1)


def test_predictions_match_the_service(demo, ask, service):
    pairs = [["u2", "f9"], ["=u", "f1"], ["u2", "f3"]]
    expected = service.http.post(f"/v1/datasets/{DEMO}/predictions", json={"pairs": pairs}).json()
    Path("pairs.csv").write_text("item,user\n" + "".join(f"{item},{user}\n" for user, item in pairs))
    assert (
        json.loads(ask("predict", DEMO, "--pairs", "pairs.csv", "--json", "-o", "p.csv").stdout) == expected
    )
    assert Path("p.csv").read_text().splitlines()[2].startswith("'=u,f1,")
    lines = ask("predict", DEMO, "u2", "f9", "f3").stdout.splitlines()
    assert float(lines[2].split()[2]) == pytest.approx(expected["predictions"][2]["value"], abs=1e-3)


def test_recommendations_can_be_filtered(demo, ask):
    reply = ask("recommend", DEMO, "u2", "-k", "3", "--filter", '{"genres": "Western"}', "--json")
    assert ["Western" in item["features"]["genres"] for item in json.loads(reply.stdout)["items"]] == [
        True
    ] * 3
    assert "nothing is known of user 'nobody'" in ask("recommend", DEMO, "nobody").stderr


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        (["fit", "absent"], 5, "absent"),
        (["fit", "../jobs"], 2, "cannot name a dataset"),
        (["fit", DEMO, "--rank", "nan"], 2, "rank"),
        (["predict", DEMO, "u1"], 2, "--pairs"),
        (["predict", DEMO, "u1", "f1", "--level", "nan"], 2, "--level"),
        (["recommend", DEMO, "u1", "--filter", "{"], 2, "--filter"),
        (["recommend", DEMO, "u1", "--filter", '{"year": 1e999}'], 2, "--filter"),
        (["recommend", DEMO, "\udcff"], 2, "not valid text"),
        (["recommend", DEMO, "u1", "--url", "ftp://127.0.0.1"], 2, "--url"),
    ],
)
def test_mistakes_name_their_cause(demo, ask, arguments, code, cause):
    result = ask(*arguments, "--json", expect=code)
    assert cause in json.loads(result.stdout)["error"]["detail"]
    assert result.stderr.count("\n") == 1


def test_a_service_that_is_not_running(run):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        result = run("fit", "films", "--url", f"127.0.0.1:{reserved.getsockname()[1]}", expect=3)
    assert "rankfill serve" in result.stderr


def test_keys_a_missing_worker_and_ctrl_c(run, redis_url):
    with Api(redis_url, api_key="sesame") as api:
        upload = ("upload", "films", "-", "--url", api.url)
        assert "--api-key" in run(*upload, input="a,b,1\n", expect=4).stderr
        run(*upload, "--api-key", "sesame", input="user,item,value\na,b,1\n")

        settings = environment(url=api.url, api_key="sesame")
        with subprocess.Popen(
            [*RANKFILL, "fit", "films"], env=settings, stderr=subprocess.PIPE, text=True
        ) as fit:
            assert "worker" in fit.stderr.readline()
            fit.send_signal(signal.SIGINT)
        assert fit.returncode == 130
        wait_for(lambda: api.http.get("/v1/jobs").json()["jobs"][0]["status"] == "cancelled")


def test_without_waiting_only_the_job_id_is_printed(ask, service, name):
    service.http.post(f"/v1/datasets/{name}/ratings", json={"ratings": [["u", "i", 1]]}).raise_for_status()
    job = ask("fit", name, "--no-wait", "--engine", "local").stdout.strip()
    assert service.wait({"id": job})["options"]["engine"] == "local"


def test_events_go_up_and_come_back(ask, name):
    log = "user,item,event,timestamp,value\na,x,view,1700000000,\na,x,purchase,1700000060,2.0\n"
    said = ask("upload", name, "-", "--kind", "events", input=log + ",y,view,1700000090,\n").stdout
    assert "Stored 2 events" in said
    assert "Skipped 1 row" in said
    assert ask("export", name, "--kind", "events").stdout == log
