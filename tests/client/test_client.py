"""Both clients against the real server."""

import asyncio
import inspect
import io
import re
import subprocess
import sys
from itertools import islice

import numpy as np
import polars as pl
import pytest

import rankfill
from rankfill.client.drivers import AsyncPages, Pages
from tests.api.shop import kinds
from tests.library.frames import film_catalogue, film_ratings, shop_events


async def settled(value):
    """Lets one test drive either client."""
    if isinstance(value, AsyncPages):
        return [entry async for entry in value]
    return list(value) if isinstance(value, Pages) else await value if inspect.isawaitable(value) else value


@pytest.mark.parametrize("kind", [rankfill.Client, rankfill.AsyncClient])
def test_every_route_is_covered_with_typed_results(service, name, kind, tmp_path):
    client, sent, do = kind(service.url), set(), settled

    def note(request):
        sent.add((request.method, request.url.path))
        return asyncio.sleep(0) if kind is rankfill.AsyncClient else None

    async def session():
        films, stages = client.dataset(name), []
        assert (await do(films.configure(auto_fit=False))).auto_fit is False
        assert (await do(films.add_ratings(film_ratings()))).accepted == len(film_ratings())
        assert (await do(films.add_events([{"user": "guest", "item": np.int64(100)}]))).accepted == 1
        assert (await do(films.add_features("items", film_catalogue(), replace=True))).matched == 40
        (tmp_path / "users.csv").write_text("id,age\n0,30\n1,40\n")
        assert (await do(films.add_features("users", tmp_path / "users.csv"))).rows == 2
        job = await do(films.fit(on_progress=lambda job: stages.append(job.status)))
        assert (job.result.validation.rmse < 0.6, stages[-1]) == (True, "succeeded")

        assert (await do(films.predict([(0, 100)])))[0].value > 4
        listed = await do(films.recommend(0, k=3, filter={"genre": "Horror"}, details=True))
        assert [entry.features["genre"] for entry in listed] == ["Horror"] * len(listed) != []
        assert [each.user for each in await do(films.recommend_batch(range(2)))] == ["0", "1"]
        assert (await do(films.popular(1)))[0].count > 0
        for found in (films.related([100, 102], 4), films.similar(100, 4), films.similar_users(0, 4)):
            assert len(await do(found)) == 4
        assert (await do(films.explain(0, listed[0].item))).ratings
        assert await do(films.outliers()) == []
        assert sum((await do(films.timeline())).counts["interaction"]) == 1

        assert len(await do(films.ratings())) == len(film_ratings()) > 1000
        assert (await do(films.ratings(user=0).page(2))).next_offset == 2
        assert (await do(films.merge_users("guest", 0))).events == 1
        assert [event.user for event in await do(films.events())] == ["0"]
        assert [len(await do(each)) for each in (films.users(), films.items(), films.features("users"))] == [
            80,
            40,
            2,
        ]
        assert (await do(films.activate((await do(films.models()))[0].version))).active
        await do(films.export("ratings", tmp_path / "out.csv"))
        await do(films.export_factors(1, factors := io.BytesIO()))
        assert len(pl.read_csv(tmp_path / "out.csv")) == len(film_ratings())
        assert len(np.load(io.BytesIO(factors.getvalue()))["item_ids"]) == 40

        assert name in [dataset.name for dataset in await do(client.datasets())]
        assert [each.id for each in await do(client.jobs(dataset=name))] == [(await do(client.job(job))).id]
        assert (await do(client.cancel(job))).status == (await do(client.wait(job.id))).status == "succeeded"
        table = pl.DataFrame({"x": np.arange(30.0), "y": [None, *np.arange(2.0, 60, 2)]})
        filled = pl.read_parquet(await do(client.result(await do(client.impute(table, id_column="none")))))
        assert filled["y"][0] == pytest.approx(0, abs=1)
        assert (await do(client.health())).status == (await do(client.readiness())).status == "ok"
        assert "rankfill_workers" in await do(client.metrics())

        assert (await do(films.delete_events(user=0))).deleted == 1
        assert (await do(films.delete_features("users", 1))).deleted == 1
        assert (await do(films.delete_ratings(user=0))).deleted > 0
        assert (await do(films.info())).users == 79
        await do(films.delete())
        with pytest.raises(rankfill.ServiceError) as caught:
            await do(films.info())
        assert (caught.value.code, caught.value.status, len(caught.value.request_id)) == (
            "dataset_not_found",
            404,
            16,
        )
        await do(client.aclose() if kind is rankfill.AsyncClient else client.close())

    client._http.event_hooks["request"].append(note)
    asyncio.run(session())
    for path, operations in service.http.get("/openapi.json").json()["paths"].items():
        used = {method.lower() for method, url in sent if re.fullmatch(re.sub(r"{\w+}", "[^/]+", path), url)}
        # A query that is served by GET and by POST needs only one of them.
        either = re.search("(predictions|recommendations|popular|related|similar)$", path)
        assert used == set(operations) or (either and used == {"post"}), path


def test_the_contracts_example_and_a_failed_job(service, name):
    shop = rankfill.Client(service.url, api_key=None).dataset(name)
    shop.add_events(shop_events())
    shop.fit()
    assert kinds(entry.item for entry in shop.recommend("u0", k=5) if entry.score > 0) == {"tea"}
    with pytest.raises(ValueError, match="rank"):
        shop.fit(rank=-1)
    queued = shop.fit(wait=False, warm_start=False)
    client = rankfill.Client(service.url)
    if client.cancel(queued).status != "succeeded":
        with pytest.raises(rankfill.ServiceError, match="cancelled"):
            client.wait(queued)


def test_pages_are_fetched_only_when_reached(service, name):
    client, asked = rankfill.Client(service.url), []
    client.dataset(name).add_ratings(film_ratings())
    client._http.event_hooks["request"].append(asked.append)
    entries = iter(client.dataset(name).ratings())
    assert not asked
    assert (len(list(islice(entries, 1000))), len(asked)) == (1000, 1)
    assert (next(entries).value > 0, len(asked)) == (True, 2)


@pytest.mark.parametrize("name", ["../jobs", "", "a b", "a?x=1"])
def test_a_name_cannot_reach_another_route(name):
    with pytest.raises(rankfill.InvalidInput, match="cannot name"):
        rankfill.Client().dataset(name)


def test_importing_it_loads_neither_numba_nor_the_server():
    script = "import sys, rankfill; rankfill.Client().dataset('d'); rankfill.AsyncClient; print(*sys.modules)"
    loaded = set(
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.split()
    )
    assert "httpx" in loaded
    assert not loaded & {"numba", "numpy", "polars", "pandas", "fastapi", "redis", "service", "solver"}
