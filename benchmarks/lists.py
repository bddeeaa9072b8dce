"""How well `related` completes a basket, and what `diversity` and `explore` cost, through the HTTP API.

    python -m benchmarks.lists

Both fit on the first 90% of a log, and ask about the rest.
"""

import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
import scipy.sparse as sp

from benchmarks.logs import LOGS, REPLAYED, Log, replay
from benchmarks.next_item import asked_in_turn
from benchmarks.scenarios import Dataset
from solver.evaluation.metrics import ndcg
from solver.types import Array
from tests.support.processes import Serve, Server

RULES = [{}, *({"diversity": d} for d in (0.25, 0.5, 0.75, 1)), *({"explore": e} for e in (0.1, 0.2, 0.5))]


def split(log: Log) -> tuple[pl.DataFrame, pl.DataFrame]:
    rows = log.rows()
    earlier = pl.col("timestamp") < rows["timestamp"][int(len(rows) * (1 - REPLAYED))]
    return rows.filter(earlier), rows.filter(~earlier)


def baskets(rows: pl.DataFrame) -> list[list[str]]:
    moments = rows.group_by("user", "timestamp").agg(pl.col("item").unique().sort())
    return moments.sort("timestamp", "user")["item"].to_list()


def halves(rows: pl.DataFrame) -> Iterator[tuple[list[str], set[str]]]:
    rng = np.random.default_rng(0)
    for basket in baskets(rows):
        if len(basket) > 1:
            shuffled = rng.permutation(basket).tolist()
            yield shuffled[: len(basket) // 2], set(shuffled[len(basket) // 2 :])


def basket_completion(server: Server, *, peers: bool = True) -> dict[str, float]:
    """NDCG@10 of the other half of each later basket of online-retail, given a random half."""
    past, later = split(LOGS["online-retail"])
    dataset, questions = Dataset(server, None), list(halves(later))
    dataset.post(past, "events")
    dataset.fit()

    def score(route: str, cart_as: str) -> float:
        replies = (dataset.call("POST", route, json={cart_as: cart})["items"] for cart, _ in questions)
        found = ([entry["item"] for entry in reply] for reply in replies)
        return float(
            np.mean([ndcg(each, wanted) for each, (_, wanted) in zip(found, questions, strict=True)])
        )

    scores = {"related": score("/related", "items"), "last week's bestsellers": score("/popular", "exclude")}
    return scores | ({"cosine item-kNN": _item_knn(past, questions)} if peers else {})


def _item_knn(past: pl.DataFrame, questions: list[tuple[list[str], set[str]]]) -> float:
    names, held = past["item"].unique().sort().to_list(), baskets(past)
    codes = {name: col for col, name in enumerate(names)}
    cols, starts = [codes[name] for basket in held for name in basket], np.cumsum([0, *map(len, held)])
    matrix = sp.csr_array((np.ones(len(cols)), cols, starts))
    together = (matrix.T @ matrix).toarray()
    cosines = together / np.sqrt(np.outer(together.diagonal(), together.diagonal()))

    def best(cart: list[int]) -> list[str]:
        scores: Array = cosines[cart].sum(axis=0)
        scores[cart] = -1
        return [names[col] for col in np.argsort(-scores)[:10]]

    return float(
        np.mean([ndcg(best([codes[n] for n in cart if n in codes]), rest) for cart, rest in questions])
    )


def cost_of_rules(server: Server, log: Log) -> Iterator[tuple[dict[str, Any], float, int]]:
    """For each of `RULES`: the NDCG@10 of what users take next, and how many distinct items were shown."""
    rows = log.rows()
    gains: list[list[float]] = [[] for _ in RULES]
    shown: list[set[str]] = [set() for _ in RULES]
    for dataset, _, asked in asked_in_turn(server, log, rows, list(replay(rows, 1))):
        for rules, own_gains, own_items in zip(RULES, gains, shown, strict=True):
            lists = dataset.top_ten([question.user for question in asked], **rules)
            own_gains += [ndcg(lists[user], wanted) for _, user, wanted in asked]
            own_items.update(*lists.values())
    return zip(RULES, map(np.mean, gains), map(len, shown), strict=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as directory, Serve(directory) as server:
        print("Basket completion:", {name: round(s, 4) for name, s in basket_completion(server).items()})
        for name in ("online-retail", "deskdrop", "movietweetings"):
            for rules, score, items in cost_of_rules(server, LOGS[name]):
                print(f"{name} {rules or 'plain'}: NDCG@10 {score:.3f}, {items} items shown", flush=True)


if __name__ == "__main__":
    main()
