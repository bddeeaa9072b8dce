"""What each user takes next in the real logs: our lists through the HTTP API, beside the peers'.

    python -m benchmarks.next_item [--no-peers] [LOG ...]

Every peer chooses from a small grid on a validation period, is fitted where we are, and sees the same
live history. The peers need the `bench` extra.
"""

import argparse
import tempfile
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.logs import LOGS, Log, Question, Round
from benchmarks.next_item_peers import PEERS, peer_gains
from benchmarks.scenarios import Dataset
from solver.evaluation.metrics import ndcg
from tests.support.processes import Serve, Server


class Outcome(NamedTuple):
    gains: list[float]
    reported: list[float]
    """Each fit's `validation.ndcg`."""


def asked_in_turn(
    server: Server, log: Log, rows: pl.DataFrame, rounds: list[Round]
) -> Iterator[tuple[Dataset, list[float], list[Question]]]:
    """Store and fit as the log goes by. Yields the dataset, each fit's reported NDCG, and what to ask now."""
    dataset, stored, reported = Dataset(server, None), 0, []
    dataset.call("PUT", "", json={"exclude_seen": not log.repeats})
    if catalogue := log.items():
        dataset.call("PUT", "/features/items", content=catalogue)

    def store_until(row: int) -> None:
        nonlocal stored
        if row > stored:
            dataset.post(rows[stored:row], log.route)
            stored = row

    for fitted, questions in rounds:
        store_until(fitted)
        reported.append(dataset.fit()["validation"]["ndcg"])
        for visible, group in groupby(questions, lambda question: question.visible):
            store_until(visible)
            yield dataset, reported, list(group)


def replayed(server: Server, log: Log) -> Outcome:
    outcome = Outcome([], [])
    for dataset, reported, asked in asked_in_turn(server, log, *log.test()):
        lists = dataset.top_ten([question.user for question in asked])
        outcome.gains.extend(ndcg(lists[user], wanted) for _, user, wanted in asked)
        outcome.reported[:] = reported
    return outcome


def tuned(peer: str, log: Log) -> float | None:
    grid = PEERS[peer].grid(log)
    if not grid:
        return None
    validation = log.validation()
    best = (
        max(grid, key=lambda settings: np.mean(peer_gains(peer, settings, log, *validation)))
        if grid[1:]
        else grid[0]
    )
    return float(np.mean(peer_gains(peer, best, log, *log.test())))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("logs", nargs="*", default=list(LOGS), help=", ".join(LOGS))
    parser.add_argument("--no-peers", action="store_true")
    arguments = parser.parse_args()
    peers = [] if arguments.no_peers else list(PEERS)
    header = ["NDCG@10", "rankfill", "Its report", *peers]
    print("|", " | ".join(header), "|\n" + "|---" * len(header) + "|")
    with tempfile.TemporaryDirectory() as directory, Serve(directory) as server:
        for name in arguments.logs:
            gains, reported = replayed(server, LOGS[name])
            ours, others = np.mean(gains), [tuned(peer, LOGS[name]) for peer in peers]
            cells = [
                f"`{name}`",
                f"{ours:.4f} ± {np.std(gains) / len(gains) ** 0.5:.4f}",
                f"{np.mean(reported):.3f}",
            ]
            cells += [
                "" if score is None else f"**{score:.3f}** (we lose)" if score > ours else f"{score:.3f}"
                for score in others
            ]
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
