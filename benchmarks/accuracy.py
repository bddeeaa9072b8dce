"""Our scores on the real sets, through the HTTP API, beside the peers' on the same splits.

    python -m benchmarks.accuracy [--no-peers] [--sets NAME ...]

Each peer runs with its defaults, and with the best of a small grid, judged on a tenth of the training
ratings. The peers need the `bench` extra and about a quarter of an hour.
"""

import argparse
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks import peers, scenarios
from benchmarks.ratings import DATASETS, REAL_SETS, Split, hold_out, real
from tests.support.processes import Serve


def peer_rmse(peer: str, split: Split, settings: dict[str, Any], items: Path | None = None) -> float:
    problem, (rows, cols, _) = split.indexed(items)
    return split.rmse(peers.PREDICTORS[peer](problem, **settings)(rows, cols))


def peer_ndcg(ranker: Callable[..., Any], liked: float, split: Split, settings: dict[str, Any]) -> float:
    problem, _ = split.indexed()
    users, items = (
        pl.concat([split.train[name], split.test[name]]).unique().sort() for name in ("user", "item")
    )
    scores, relevant = ranker(problem, **settings), scenarios.relevant_items(split, liked)
    starts, names, lists = np.searchsorted(problem.rows, np.arange(len(users) + 1)), items.to_numpy(), {}
    for row, user in enumerate(users):
        if user in relevant:
            own = np.array(scores(row))
            own[problem.cols[starts[row] : starts[row + 1]]] = -np.inf
            lists[user] = names[np.argsort(-own, kind="stable")[:10]]
    return scenarios.mean_ndcg(lists, relevant)


def default_and_tuned(
    score: Callable[..., float], peer: str, split: Split, best: Callable[..., Any]
) -> list[float]:
    validation = hold_out(split.train, 0.1)
    chosen = best([{}, *peers.GRIDS[peer]], key=partial(score, validation))
    default = score(split, {})
    return [default, score(split, chosen) if chosen else default]


def compare(label: str, ours: float, others: dict[str, list[float]], best: Callable[..., float]) -> None:
    every = [score for scores in others.values() for score in scores]
    shown = "".join(f" | {peer} " + " / ".join(f"{s:.4f}" for s in scores) for peer, scores in others.items())
    print(
        f"  {label}: rankfill {ours:.4f}{shown}{'' if best([ours, *every]) == ours else '  <- we lose'}",
        flush=True,
    )


def rankers(split: Split, liked: float) -> dict[str, list[float]]:
    als = partial(peer_ndcg, peers.implicit_als, liked)
    return {
        "implicit ALS": default_and_tuned(als, "implicit ALS", split, max),
        "most rated": [peer_ndcg(peers.most_rated, liked, split, {})],
    }


def show(label: str, scores: dict[str, float]) -> None:
    print(f"  {label}: " + ", ".join(f"{name} {value:.4g}" for name, value in scores.items()), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--sets", nargs="+", choices=REAL_SETS, default=REAL_SETS)
    arguments = parser.parse_args()
    predictors = () if arguments.no_peers else peers.PREDICTORS
    print("Peers are shown as default / tuned.")
    with tempfile.TemporaryDirectory() as directory, Serve(directory) as server:
        for name in arguments.sets:
            print(name, flush=True)
            split, ours = real(name), scenarios.default_job(server, name)
            others = {
                peer: default_and_tuned(partial(peer_rmse, peer), peer, split, min) for peer in predictors
            }
            items, rmse = DATASETS / name / "items.csv", ours.pop("rmse")
            compare(
                "test RMSE, ids only",
                scenarios.ids_only(server, name) if items.exists() else rmse,
                others,
                min,
            )
            if items.exists():
                label, score = "cmfrec with features", partial(peer_rmse, "cmfrec", items=items)
                others = {label: default_and_tuned(score, label, split, min)} if predictors else {}
                compare("test RMSE with item features", rmse, others, min)
            if name in scenarios.LIKED:
                compare(
                    "NDCG@10",
                    scenarios.liked_items(server, name),
                    rankers(split, scenarios.LIKED[name]) if predictors else {},
                    max,
                )
            clicked = scenarios.clicks(server, name)
            compare(
                "NDCG@10, values and times removed",
                clicked,
                rankers(split, -np.inf) if predictors else {},
                max,
            )
            show("90% intervals", ours)
            show("warm refit against cold", scenarios.warm_refit(server, name))
            show("folded-in users against a refit", {"rmse gap": scenarios.folded_in(server, name)})
            if name == "movielens-small":
                show("items known by features alone", {"rmse": scenarios.new_items(server)})
                show("5% of values ten times too large", scenarios.gross_errors(server))
        print("lastfm-plays", flush=True)
        show("counts", scenarios.play_counts(server))


if __name__ == "__main__":
    main()
