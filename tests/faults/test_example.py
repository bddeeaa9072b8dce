"""The shop of `make run` comes once."""

from service.cli.examples.shop import DATASET
from tests.support.processes import Serve, wait_for


def test_a_new_directory_gets_the_shop_and_once_deleted_it_stays_deleted(tmp_path):
    with Serve(tmp_path, example=True, api_key="sesame") as server:
        wait_for(lambda: "The shop is ready" in server.output)
        assert f"Dashboard      {server.url}/" in server.output
        assert server.http.get(f"/v1/datasets/{DATASET}").json()["model"] == 1
        server.http.delete(f"/v1/datasets/{DATASET}").raise_for_status()

        server.kill()
        server.start()
        wait_for(lambda: f"rankfill demo --shop --url {server.url}" in server.output)
        assert server.output.count("invented shop") == 1
        assert server.http.get("/v1/datasets").json()["datasets"] == []
