"""How often Rubin's pooled 95% interval for a regression slope holds the true slope.

    python -m benchmarks.tables_draws [NAME ...] [--repeats 300] [--seed 0]

y = 1 + 0.8 x + 0.5 z + noise in 200 rows, where z is correlated with x. In `group`, z is a category of two
levels. About 30% of one column is blanked, more often where another is high. Each table gets 20 draws.
"""

import argparse

import numpy as np
from scipy import stats
from scipy.special import expit

from solver import Options, impute

ROWS, DRAWS, SLOPE = 200, 20, 0.8
X, Z, Y = range(3)
SCENARIOS = {"predictor": (X, Y), "outcome": (Y, X), "group": (Z, Y)}
"""The column that gets holes, and the one that they depend on."""


def simulate(name: str, rng: np.random.Generator) -> np.ndarray:
    z = 2.0 * rng.integers(0, 2, ROWS) - 1 if name == "group" else rng.normal(size=ROWS)
    x = 0.5 * z + rng.normal(size=ROWS)
    table = np.c_[x, z, 1 + SLOPE * x + 0.5 * z + rng.normal(size=ROWS)]
    holed, driver = SCENARIOS[name]
    table[rng.random(ROWS) < expit(1.2 * stats.zscore(table[:, driver]) - 1.08), holed] = np.nan
    return table


def pooled_slope(tables: np.ndarray) -> tuple[float, float]:
    """The slope on x by Rubin's rules, and half the width of its 95% interval. One table is not pooled."""
    slopes, variances, free = [], [], tables.shape[1] - 3
    for table in tables:
        inputs = np.c_[table[:, :Y], np.ones(len(table))]
        coefficients, (squares,), *_ = np.linalg.lstsq(inputs, table[:, Y])
        slopes.append(coefficients[X])
        variances.append(squares / free * np.linalg.inv(inputs.T @ inputs)[X, X])
    count, total = len(tables), np.mean(variances)
    if count > 1:
        between = (1 + 1 / count) * np.var(slopes, ddof=1)
        total += between
        free = (count - 1) * (total / between) ** 2
    return float(np.mean(slopes)), float(stats.t.ppf(0.975, free) * np.sqrt(total))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", default=SCENARIOS, help=", ".join(SCENARIOS))
    parser.add_argument("--repeats", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0, help="of the first repeat")
    arguments = parser.parse_args()
    print("| Holes in | Pooled draws cover | Their mean slope | One fill covers | Its mean slope |")
    print("|---" * 5 + "|")
    for name in arguments.names:
        found, types = [], {Z: "category"} if name == "group" else None
        for seed in range(arguments.seed, arguments.seed + arguments.repeats):
            table = simulate(name, np.random.default_rng([seed, 7]))
            result = impute(table, Options(seed=seed), types=types, fill="all", draws=DRAWS)
            found.append([pooled_slope(result.draws), pooled_slope(result.filled[None])])
        cells = [
            f"{np.mean(np.abs(slopes - SLOPE) <= reach):.1%} | {slopes.mean():.3f}"
            for slopes, reach in np.transpose(found, (1, 2, 0))
        ]
        print("|", name, "|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
