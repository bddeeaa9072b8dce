"""What each setting of the default estimator earns: the change in validation RMSE when it is switched off.

    python -m benchmarks.ablations [NAME ...]

A tenth of each set's training ratings is the validation split, drawn twice. Test ratings are never read.
The last two columns are invented star ratings with little noise, where the factors matter most.
"""

import argparse
from unittest.mock import patch

import numpy as np
import polars as pl

from benchmarks.ratings import REAL_SETS, Split, hold_out, real
from solver import fit
from solver.model.likelihood import HYPERPARAMETERS
from solver.variational.settings import SETTINGS

SWITCHED_OFF = {
    "coupling": (SETTINGS, {"coupling": 0.0}),
    "pattern features": (SETTINGS, {"pattern_rank": 1}),
    "pattern bands": (SETTINGS, {"pattern_bands": ()}),
    "rank review": (SETTINGS, {"rank_review_steps": 10**9}),
    "first rank": (SETTINGS, {"first_rank_degrees": (0,)}),
    "second start": (SETTINGS, {"second_start_margins": (0.0, 0.0)}),
    "second finishing step": (SETTINGS, {"finishing_steps": 1}),
    "row noise": (HYPERPARAMETERS, {"noise_strength": (1e9, HYPERPARAMETERS.noise_strength[1])}),
    "column noise": (HYPERPARAMETERS, {"noise_strength": (HYPERPARAMETERS.noise_strength[0], 1e9)}),
    "noise exponent": (HYPERPARAMETERS, {"noise_exponent": 1.0}),
    "prior scales": (HYPERPARAMETERS, {"scale_strength": 1e9}),
    "covariance fraction": (HYPERPARAMETERS, {"covariance_fraction": 1.0}),
}


def low_noise(oversampling: float) -> pl.DataFrame:
    """2,000 x 1,000 grades from 0 to 20, of rank 5 but for rounding, with so many entries per unknown."""
    rng, shape, rank = np.random.default_rng(0), (2000, 1000), 5
    u, v = (rng.standard_normal((count, rank)) for count in shape)
    cells = rng.choice(shape[0] * shape[1], int(oversampling * rank * sum(shape)), replace=False)
    rows, cols = np.divmod(cells, shape[1])
    values = (10 + 1.5 * (u[rows] * v[cols]).sum(axis=1)).round().clip(0, 20)
    return pl.DataFrame({"user": rows, "item": cols, "value": values})


def rmse_and_steps(split: Split) -> tuple[float, int]:
    problem, (rows, cols, _) = split.indexed()
    result = fit(problem)
    return split.rmse(result.model.predict(rows, cols)), result.report.iterations


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", default=list(SWITCHED_OFF), help=", ".join(SWITCHED_OFF))
    names = parser.parse_args().names
    sets = {name: real(name).train for name in REAL_SETS}
    sets |= {f"oversampling {oversampling}": low_noise(oversampling) for oversampling in (2, 5)}
    splits = [[hold_out(ratings, 0.1, seed) for seed in (0, 1)] for ratings in sets.values()]

    def measure() -> np.ndarray:
        return np.array([np.mean([rmse_and_steps(split) for split in pair], axis=0) for pair in splits])

    print("| RMSE (steps) |", " | ".join(sets), "|\n" + "|---" * (len(sets) + 1) + "|")
    base = measure()
    print("| As shipped |", " | ".join(f"{rmse:.4f} ({steps:.0f})" for rmse, steps in base), "|", flush=True)
    for name in names:
        settings, values = SWITCHED_OFF[name]
        with patch.dict(vars(settings), values):
            cells = (f"{rmse:+.4f} ({steps:+.0f})" for rmse, steps in measure() - base)
        print(f"| Without {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
