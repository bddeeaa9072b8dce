"""What we claim about accuracy, measured as a user would: through a running service, with default options.

`benchmarks.accuracy` prints these figures, and the tests on real data hold them to their targets.
"""

import io
import uuid
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from benchmarks.ratings import DATASETS, Split, hold_out, real
from solver.evaluation.metrics import ndcg
from tests.support.processes import Server

LIKED = {"movielens-small": 4, "movietweetings": 8}
"""The sets with a ranking score, and the value from which a test rating is relevant."""


class Dataset:
    """A new dataset on `server`, with the ratings and, if the set `name` has one, its item table."""

    def __init__(self, server: Server, ratings: pl.DataFrame | None, name: str | None = None) -> None:
        self.server, self.name = server, f"scenario-{uuid.uuid4().hex[:12]}"
        self.call("PUT", "", json={"auto_fit": False})
        if ratings is not None:
            self.post(ratings)
        if name and (items := DATASETS / name / "items.csv").exists():
            self.call("PUT", "/features/items", content=items.read_bytes())

    def call(self, method: str, path: str, **request: Any) -> Any:
        reply = self.server.http.request(method, f"/v1/datasets/{self.name}{path}", **request)
        assert reply.is_success, reply.text
        return reply.json()

    def post(self, rows: pl.DataFrame, route: str = "ratings") -> None:
        rows.write_csv(body := io.BytesIO())
        self.call("POST", f"/{route}", content=body.getvalue())

    def fit(self, **options: Any) -> dict[str, Any]:
        return self.server.fit(self.name, **options)["result"]

    def predict(self, ratings: pl.DataFrame) -> pl.DataFrame:
        pages = (page.rows() for page in ratings.select("user", "item").iter_slices(10_000))
        return pl.concat(
            pl.DataFrame(self.call("POST", "/predictions", json={"pairs": p})["predictions"]) for p in pages
        )

    def rmse(self, ratings: pl.DataFrame) -> float:
        return float(np.sqrt(((self.predict(ratings)["value"] - ratings["value"]) ** 2).mean()))

    def top_ten(self, users: Sequence[str], **rules: Any) -> dict[str, list[str]]:
        lists = {}
        for start in range(0, len(users), 500):
            reply = self.call(
                "POST", "/recommendations/batch", json={"users": users[start : start + 500], "k": 10, **rules}
            )
            lists |= {found["user"]: [item["item"] for item in found["items"]] for found in reply["results"]}
        return lists


def relevant_items(split: Split, liked: float) -> dict[str, list[str]]:
    """For each user with training ratings, the test items that they rated `liked` or more."""
    test = split.test.filter(pl.col("value") >= liked).join(split.train, "user", "semi")
    return dict(test.group_by("user").agg("item").rows())


def mean_ndcg(lists: Mapping[str, Sequence[str]], relevant: Mapping[str, Sequence[str]]) -> float:
    return float(np.mean([ndcg(lists[user], set(items)) for user, items in relevant.items()]))


def default_job(server: Server, name: str) -> dict[str, float]:
    """Test RMSE, and the intervals' coverage and widths."""
    split = real(name)
    dataset = Dataset(server, split.train, name)
    reported = dataset.fit()["validation"]
    found, truth = dataset.predict(split.test), split.test["value"]
    inside = truth.is_between(found["low"], found["high"])
    scores = {"rmse": float(np.sqrt(((found["value"] - truth) ** 2).mean())), "coverage": inside.mean()}
    scores |= {
        "reported over test": reported["rmse"] / scores["rmse"],
        "reported coverage": reported["coverage"],
    }
    for side in ("user", "item"):
        degrees = split.test.join(split.train.group_by(side).len(), side, "left", maintain_order="left")[
            "len"
        ]
        order, fifth = np.argsort(degrees.fill_null(0), kind="stable"), len(truth) // 5
        by_degree, hits = (found["high"] - found["low"]).to_numpy()[order], inside.to_numpy()[order]
        scores |= {f"light {side}s": hits[:fifth].mean(), f"heavy {side}s": hits[-fifth:].mean()}
        scores[f"{side} widening"] = by_degree[:fifth].mean() / by_degree[-fifth:].mean()
    return scores


def ids_only(server: Server, name: str) -> float:
    """Test RMSE from what the peers get."""
    split = real(name)
    dataset = Dataset(server, split.train.select("user", "item", "value"))
    dataset.fit()
    return dataset.rmse(split.test)


def play_counts(server: Server) -> dict[str, Any]:
    """On lastfm-plays: the RMSE of log(1 + count), the intervals, and the share of the counts set aside."""
    split = real("lastfm-plays")
    dataset = Dataset(server, split.train)
    result, found, truth = dataset.fit(), dataset.predict(split.test), split.test["value"]
    return {
        "log rmse": float(np.sqrt(((found["value"].log1p() - truth.log1p()) ** 2).mean())),
        "coverage": truth.is_between(found["low"], found["high"]).mean(),
        "lowest bound": found["low"].min(),
        "set aside": result["outliers"] / len(split.train),
    }


def liked_items(server: Server, name: str) -> float:
    """NDCG@10 of the liked test items. The split is random, so the times are left out."""
    split = real(name)
    dataset = Dataset(server, split.train.select("user", "item", "value"), name)
    dataset.fit()
    relevant = relevant_items(split, LIKED[name])
    return mean_ndcg(dataset.top_ten(list(relevant)), relevant)


def clicks(server: Server, name: str) -> float:
    """NDCG@10 from a file of users and items alone. Every test row is relevant."""
    split = real(name)
    dataset = Dataset(server, split.train.select("user", "item"))
    dataset.fit()
    relevant = relevant_items(split, -np.inf)
    return mean_ndcg(dataset.top_ten(list(relevant)), relevant)


def warm_refit(server: Server, name: str) -> dict[str, float]:
    """A refit after the last 1% of the ratings arrives, beside a cold fit of them all."""
    split = real(name)
    arrivals = hold_out(split.train, 0.01)
    dataset = Dataset(server, arrivals.train, name)
    dataset.fit()
    dataset.post(arrivals.test)
    warm, warm_rmse = dataset.fit(), dataset.rmse(split.test)
    cold = dataset.fit(warm_start=False)
    assert warm["warm_started"]
    return {"time ratio": warm["seconds"] / cold["seconds"], "rmse gap": warm_rmse - dataset.rmse(split.test)}


def folded_in(server: Server, name: str) -> float:
    """How much worse a tenth of the users score when they arrive after the fit than after a refit."""
    split = real(name)
    late = pl.col("user").is_in(split.train["user"].unique().sort()[::10].to_list())
    dataset = Dataset(server, split.train.filter(~late), name)
    dataset.fit()
    dataset.post(split.train.filter(late))
    folded = dataset.rmse(split.test.filter(late))
    dataset.fit(warm_start=False)
    return folded - dataset.rmse(split.test.filter(late))


def new_items(server: Server) -> float:
    """RMSE on the movielens-small items whose id is divisible by 10, from their features alone."""
    split = real("movielens-small")
    ratings, new = pl.concat([split.train, split.test]), pl.col("item").cast(int) % 10 == 0
    dataset = Dataset(server, ratings.filter(~new), "movielens-small")
    dataset.fit()
    return dataset.rmse(ratings.filter(new))


def gross_errors(server: Server) -> dict[str, float]:
    """With 5% of the movielens-small training values ten times too large: test RMSE, and the share listed."""
    split = real("movielens-small")
    parts = hold_out(split.train, 0.05)
    wrong = parts.test.with_columns(pl.col("value") * 10)
    dataset = Dataset(server, pl.concat([parts.train, wrong]), "movielens-small")
    dataset.fit()
    listed = pl.DataFrame(dataset.call("GET", "/outliers")["outliers"])
    found = len(wrong.join(listed, ["user", "item"], "semi"))
    return {
        "rmse": dataset.rmse(split.test),
        "found": found / len(wrong),
        "false alarms": len(listed) - found,
    }
