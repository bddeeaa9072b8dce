"""Fills the real tables, beside the column mean and scikit-learn's imputers.

    python -m benchmarks.tables [NAME ...] [--shuffle]

Errors are RMSEs over the blanked cells, in units of each column's standard deviation. The peers run with
their defaults on standardised columns. They ignore the order of the rows; `--shuffle` takes it from us too.
"""

import argparse
import time
import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer, SimpleImputer

from benchmarks.ratings import DATASETS
from solver import impute

TABLES = ("gdsc", "hangzhou", "wine", "air-quality")
PEERS = {"Column mean": SimpleImputer, "KNNImputer": KNNImputer, "IterativeImputer": IterativeImputer}


def measure(name: str, shuffle: bool) -> list[str]:
    holed, truth = (
        np.genfromtxt(DATASETS / name / file, delimiter=",", skip_header=1)[:, 1:]
        for file in ("holes.csv", "full.csv")
    )
    if shuffle:
        order = np.random.default_rng(0).permutation(len(holed))
        holed, truth = holed[order], truth[order]
    scored = np.isnan(holed) & ~np.isnan(truth)
    centre, spread = np.nanmean(holed, axis=0), np.nanstd(holed, axis=0)

    def score(filled: np.ndarray, started: float) -> str:
        seconds = time.perf_counter() - started
        return f"{np.sqrt(np.mean(((filled - truth) / spread)[scored] ** 2)):.3f} ({seconds:.1f} s)"

    cells = [name, " x ".join(map(str, holed.shape))]
    for peer in PEERS.values():
        started = time.perf_counter()
        cells.append(score(peer().fit_transform((holed - centre) / spread) * spread + centre, started))
    started = time.perf_counter()
    ours = impute(holed)
    covered = np.abs(ours.filled - truth)[scored] <= 1.645 * ours.std[scored]
    return [*cells, score(ours.filled, started), f"{covered.mean():.1%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", default=TABLES, help="folders with holes.csv and full.csv")
    parser.add_argument("--shuffle", action="store_true", help="put the rows in random order first")
    arguments = parser.parse_args()
    if absent := [name for name in arguments.names if not (DATASETS / name / "holes.csv").exists()]:
        parser.error(f"{DATASETS} lacks {', '.join(absent)}; set RANKFILL_DATASETS")

    warnings.simplefilter("ignore", ConvergenceWarning)
    impute([[1, 2], [2, np.nan], [3, 5], [4, 9]])  # Compiling is not timed.
    header = ["Table", "Shape", *PEERS, "rankfill", "90% intervals cover"]
    print("|", " | ".join(header), "|\n" + "|---" * len(header) + "|")
    for name in arguments.names:
        print("|", " | ".join(measure(name, arguments.shuffle)), "|", flush=True)


if __name__ == "__main__":
    main()
