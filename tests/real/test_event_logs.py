"""Real logs of a shop and a news site, through a real server."""

import io

import polars as pl
import pytest

from tests.support.datasets import real_data


@pytest.mark.parametrize("log", ["online-retail", "deskdrop"])
def test_every_row_is_counted_exported_and_loaded_back_the_same(service, name, log):
    def load(dataset, content):
        reply = service.http.post(f"/v1/datasets/{dataset}/events", content=content).raise_for_status().json()
        assert (reply["accepted"], reply["skipped"]) == (len(original), 0)
        summary = service.http.get(f"/v1/datasets/{dataset}").json()
        export = service.http.get(f"/v1/datasets/{dataset}/events", headers={"Accept": "text/csv"}).content
        service.http.delete(f"/v1/datasets/{dataset}").raise_for_status()
        return {**summary, "name": None}, export

    def table(source):
        frame = pl.read_csv(source, infer_schema=False).rename({"quantity": "value"}, strict=False)
        return frame.with_columns(pl.col("^(timestamp|value)$").cast(pl.Float64))

    path = real_data(f"events/{log}/events.csv.gz")
    original = table(path)
    summary, export = load(name, path.read_bytes())
    assert table(io.BytesIO(export)).select(original.columns).equals(original)
    counts = (len(original), original["user"].n_unique(), original["item"].n_unique())
    assert (summary["events"], summary["users"], summary["items"]) == counts
    assert load(f"{name}-again", export) == (summary, export)
