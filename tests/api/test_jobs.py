"""Fits, their models, and imputations."""

import io

import numpy as np
import pytest

from tests.api.films import ITEMS, USERS, Client, Dataset, ok, refused


def test_a_finished_fit_reports_its_scores_history_and_spectrum(films):
    job = ok(films.client.get(f"/v1/jobs/{films.job['id']}?wait=300"))
    result = job["result"]
    assert result["validation"]["rmse"] < result["validation"]["baseline_rmse"]
    assert result["spectrum"] == sorted(result["spectrum"], reverse=True) != []
    assert any(step["train_rmse"] for step in job["history"])
    assert job["created_at"] <= job["started_at"] <= job["finished_at"]
    assert ok(films.client.post(f"/v1/jobs/{job['id']}/cancel")) == job

    listed = ok(films.client.get("/v1/jobs", params={"dataset": films.name, "status": "succeeded"}))
    assert [entry["id"] for entry in listed["jobs"]] == [job["id"]]
    refused(films.client.get(f"/v1/jobs/{job['id']}/result"), 404, "no_result")
    refused(films.client.get("/v1/jobs/nothing"), 404, "job_not_found")


@pytest.mark.parametrize(
    ("options", "code", "cause"),
    [
        ({"rnak": 2}, "invalid_request", "rnak: there is no such option"),
        ({"rank": True}, "invalid_request", "rank"),
        ({"rank": 0}, "invalid_request", "rank"),
        ({"method": "svd"}, "invalid_request", "gnmr"),
        ({"rank": 41}, "invalid_problem", "80 x 40"),
        ({"variant": "setting"}, "invalid_problem", "gnmr"),
        ({"outliers": 10**6}, "invalid_problem", "set aside"),
    ],
)
def test_a_fit_that_cannot_work_is_refused_at_submission(films, options, code, cause):
    refused(films.client.post(f"{films.path}/jobs", json=options), 422, code, cause)
    assert ok(films.client.get("/v1/jobs", params={"dataset": films.name}))["total"] == 1


def test_an_empty_dataset_cannot_be_fitted(empty):
    refused(empty.client.post(f"{empty.path}/jobs"), 404, "dataset_not_found")
    ok(empty.client.put(empty.path))
    refused(empty.client.post(f"{empty.path}/jobs"), 422, "empty_dataset")


def test_one_rating_is_enough_to_fit_and_answer(service, empty):
    empty.rate(["u", "i", 3])
    service.fit(empty.name)
    assert empty.predict("u", "i")["value"] == pytest.approx(3)
    assert empty.top("u") == []
    assert empty.top("nobody") == ["i"]
    assert empty.get("/similar", item="i")["items"] == []


def test_models_are_listed_exported_and_rolled_back(service, own_films):
    first = own_films.predict("u0", "i0")
    service.fit(own_films.name, method="gnmr", rank=2)
    assert own_films.predict("u0", "i0") != first
    own_films.rate(["new", "i0", 5], ["new", "i1", 1])
    assert own_films.predict("new", "i2")["value"] > own_films.predict("new", "i3")["value"]
    listed = [(m["version"], m["method"], m["active"]) for m in own_films.get("/models")["models"]]
    assert listed == [(2, "gnmr", True), (1, "auto", False)]

    with np.load(io.BytesIO(own_films.client.get(f"{own_films.path}/models/2/factors").content)) as arrays:
        assert sorted(arrays["user_ids"]) == sorted(f"u{u}" for u in range(USERS))
        assert {(USERS, 2), (ITEMS, 2)} <= {array.shape for array in arrays.values()}

    own_films.post("/models/1/activate")
    assert own_films.predict("u0", "i0") == first
    assert own_films.predict("new", "i2")["user_basis"] == "ratings"
    refused(own_films.client.post(f"{own_films.path}/models/9/activate"), 404, "model_not_found")


def test_without_a_worker_jobs_wait_with_a_warning_until_the_queue_is_full(lonely, name):
    with Client(lonely) as client:
        dataset = Dataset(client, name)
        dataset.rate(["u", "i", 1])
        path, key = f"{dataset.path}/jobs", {"idempotency-key": "once"}
        reply = client.post(path, headers=key)
        job = ok(client.get(reply.headers["location"], params={"wait": 0.1}))
        assert (reply.status_code, job["status"]) == (202, "queued")
        assert "no worker" in job["warnings"][0]
        assert ok(client.get("/readyz"))["warnings"] == job["warnings"]
        assert lonely.logged(job["warnings"][0])

        table = ok(client.post("/v1/imputations", json={"values": [[1, 2], [2, None], [3, 6]]}))
        refused(client.get(f"/v1/jobs/{table['id']}/result"), 409, "not_succeeded", "queued")
        refused(client.post(path), 429, "queue_full")
        assert ok(client.post(path, headers=key))["id"] == job["id"]
        assert "\nrankfill_queue_depth 2.0\n" in client.get("/metrics").text

        for queued in (job, table):
            assert ok(client.post(f"/v1/jobs/{queued['id']}/cancel"))["status"] == "cancelled"
        assert ok(client.get("/readyz"))["warnings"] == []


def test_a_table_comes_back_filled_in_the_form_that_it_came_in(service, client):
    lines = ["name;a;b;c", *(f"row{n};{n};{2 * n},5;{100 - n}" for n in range(40))]
    lines[11] = "row10;10;;90"
    form = {"files": {"file": ("t.csv", "\n".join(lines) + "\n")}, "data": {"std": "true"}}
    job = service.wait(ok(client.post("/v1/imputations", **form)))
    path = f"/v1/jobs/{job['id']}"
    assert ok(client.get(path))["status"] == "succeeded"
    filled = client.get(f"{path}/result").text.splitlines()
    assert filled[:11] + filled[12:] == lines[:11] + lines[12:]
    assert float(filled[11].split(";")[2].replace(",", ".")) == pytest.approx(20.5, abs=1)
    assert client.get(f"{path}/result?part=std").text.splitlines()[11].split(";")[2]
    assert service.http.get(f"{path}/result?part=cells").json()


def test_categories_rules_and_draws_may_be_asked_for_beside_the_values(service, client):
    values = [[10 + 80 * (n % 2), ["a]", "b"][n % 2], n] for n in range(20)] + [[None, "b", None]]
    body = {"values": values, "columns": ["code", "kind", "n"], "types": {"code": "category"}}
    body |= {"fill": "all", "round": True, "bounds": {"n": [None, 3]}, "draws": 2}
    job = service.wait(ok(client.post("/v1/imputations", json=body)))
    path = f"/v1/jobs/{job['id']}/result"
    assert ok(service.http.get(path))["values"] == [*values[:-1], [90, "b", 3]]
    code = job["result"]["columns"][0]
    assert (code["type"], code["filled"]) == ("category", 1)
    assert code["error_rate"] < code["baseline_error_rate"]
    assert len(client.get(f"{path}?part=draws").text.splitlines()) == 1 + 2 * len(values)
    refused(client.post("/v1/imputations?fill=size", json={"values": values}), 422, "unknown_column", "size")


def test_a_json_table_comes_back_as_json(service, client):
    values = [[n, 2 * n, 3 * n] for n in range(20)]
    values[5][1] = None
    job = service.wait(ok(client.post("/v1/imputations", json={"values": values})))
    assert ok(service.http.get(f"/v1/jobs/{job['id']}/result"))["values"][5] == pytest.approx(
        [5, 10, 15], abs=1
    )
    refused(client.get(f"/v1/jobs/{job['id']}/result?part=std"), 404, "no_result", "std=true")
    job = ok(client.post("/v1/imputations?seed=3", json={"values": values, "std": True}))
    assert (job["options"]["std"], job["options"]["seed"]) == (True, 3)
    assert client.post("/v1/imputations", json={"values": [[1, 2], [3]]}).status_code == 422
    assert client.post("/v1/imputations?rank=9", json={"values": values}).status_code == 422
