"""Fills the tables that mix numbers and categories, beside three peers on the same masks.

    python -m benchmarks.tables_mixed [NAME ...] [--masks 5] [--dependent] [--cache FOLDER]

A mask blanks a fifth of the cells of each column that has holes in `holes.csv`. With `--dependent`, one
numeric column stays whole, and the higher it is the likelier the rest of its row is blanked. The error on
numbers is the RMSE in standard deviations, and on categories the share wrong; each is a mean over columns,
then over masks.
"""

import argparse
import csv
import os
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.stats import rankdata

from benchmarks.tables_peers import PEERS

MIXED = Path(os.environ.get("RANKFILL_DATASETS", "../shared/data")) / "mixed"
TABLES = ("titanic", "penguins", "german", "adult", "autos", "diamonds", "gapminder")
Imputer = Callable[[np.ndarray, np.ndarray], np.ndarray]


def load(name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The table with codes for its levels, which columns are categorical, and which get holes."""
    full, holed = (
        np.array(list(csv.reader((MIXED / name / file).read_text().splitlines())))[:, 1:]
        for file in ("full.csv", "holes.csv")
    )
    categorical = np.isin(full[0], (MIXED / name / "categorical.txt").read_text().split())
    truth = np.full(full[1:].shape, np.nan)
    for j, cells in enumerate(full[1:].T):
        given = cells != ""
        truth[given, j] = np.unique(cells[given], return_inverse=True)[1] if categorical[j] else cells[given]
    return truth, categorical, (holed != full).any(axis=0)


def draw_mask(truth: np.ndarray, categorical: np.ndarray, seed: int, dependent: bool) -> np.ndarray:
    rng, chance = np.random.default_rng(seed), np.full(truth.shape, 0.2)
    if dependent:
        holes = np.where(categorical, np.inf, np.isnan(truth).sum(axis=0))
        driver = rng.choice(np.flatnonzero(holes == holes.min()))
        chance *= 2 * rankdata(np.nan_to_num(truth[:, driver]))[:, None] / len(truth)
        chance[:, driver] = 0
    return (rng.random(truth.shape) < chance) & ~np.isnan(truth)


def rankfill(table: np.ndarray, categorical: np.ndarray) -> np.ndarray:
    from solver import impute

    types = dict.fromkeys(np.flatnonzero(categorical).tolist(), "category")
    return impute(table, types=types, fill="all").filled


def measure(name: str, imputer: Imputer, seed: int, dependent: bool) -> np.ndarray:
    """The error on numbers, the error on categories, and the CPU seconds."""
    truth, categorical, blanked = load(name)
    mask = draw_mask(truth, categorical, seed, dependent) & blanked
    started = time.process_time()
    filled = imputer(np.where(mask, np.nan, truth), categorical)
    seconds = time.process_time() - started
    losses = np.where(categorical, filled != truth, np.square((filled - truth) / np.nanstd(truth, axis=0)))
    means = losses.sum(axis=0, where=mask) / np.maximum(mask.sum(axis=0), 1)
    numbers, levels = means[mask.any(axis=0) & ~categorical], means[mask.any(axis=0) & categorical]
    return np.array([np.sqrt(numbers).mean(), levels.mean() if len(levels) else np.nan, seconds])


def measure_peer(name: str, peer: str, seed: int, dependent: bool, cache: Path | None) -> np.ndarray:
    if cache is None:
        return measure(name, PEERS[peer], seed, dependent)
    path = cache / f"{name}-{peer}-{seed}-{'dependent' if dependent else 'random'}.txt"
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        np.savetxt(path, measure(name, PEERS[peer], seed, dependent))
    return np.loadtxt(path)


def compared(ours: float, peers: dict[str, float]) -> str:
    if np.isnan(ours):
        return " | "
    best = min(peers, key=peers.__getitem__)
    return f"{ours:.3f} | {peers[best]:.3f} ({best})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", default=TABLES, help=f"folders in {MIXED}")
    parser.add_argument("--masks", type=int, default=5, help="how many masks to average over")
    parser.add_argument("--dependent", action="store_true", help="holes depend on another column")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the peers' results")
    arguments = parser.parse_args()
    if absent := [name for name in arguments.names if not (MIXED / name / "full.csv").exists()]:
        parser.error(f"{MIXED} lacks {', '.join(absent)}; set RANKFILL_DATASETS")

    toy = np.c_[np.arange(40.0), np.arange(40) % 2]
    toy[3] = np.nan
    rankfill(toy, np.array([False, True]))  # Compiling and importing are not timed.
    print("| Table | Numbers | Best peer | Categories | Best peer | CPU seconds | missForest's |")
    print("|---" * 7 + "|")
    seeds, dependent = range(arguments.masks), arguments.dependent
    for name in arguments.names:
        ours = np.mean([measure(name, rankfill, seed, dependent) for seed in seeds], axis=0)
        peers = {
            peer: np.mean([measure_peer(name, peer, s, dependent, arguments.cache) for s in seeds], axis=0)
            for peer in PEERS
        }
        errors = [compared(ours[k], {peer: found[k] for peer, found in peers.items()}) for k in (0, 1)]
        print(
            "|",
            name,
            "|",
            " | ".join(errors),
            f"| {ours[2]:.1f} | {peers['missForest'][2]:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
