"""What each method and option reports on the real rating sets, beside what their test splits give.

    python -m benchmarks.honesty [--sets NAME ...] [--fits JSON ...]

A fit is a JSON object of options, such as '{"method": "gnmr"}'.
"""

import argparse
import json

import numpy as np

from benchmarks.ratings import REAL_SETS, real
from solver.fitting import fit_values
from solver.model.predictor import Predictor
from solver.options import Options
from solver.registry import METHODS
from solver.types import ROWS

FITS = [
    *({"method": name} for name in ("auto", *METHODS)),
    *({"outliers": outliers} for outliers in (0.2, "none")),
    {"rank": 2},
    {"regularization": 1},
    {"max_iterations": 3},
    {"transform": "log"},
    {"method": "rgnmr", "outliers": 0.2},
    {"method": "gnmr", "rank": 5},
    {"method": "gnmr", "rank": 3, "regularization": 1},
    {"method": "gnmr", "max_iterations": 3},
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sets", nargs="+", default=REAL_SETS)
    parser.add_argument("--fits", nargs="+", type=json.loads, default=FITS)
    arguments = parser.parse_args()
    for name in arguments.sets:
        problem, (rows, cols, truth) = real(name).indexed()
        for options in arguments.fits:
            if options.get("transform") == "log" and problem.values.min() < 0:
                continue
            result = fit_values(problem, Options(**options))
            predictor, scores = Predictor(result.model), result.report.validation
            found = predictor.estimate(predictor.fitted(ROWS, np.arange(problem.shape[ROWS])), rows, cols)
            limits = result.model.value_range or (-np.inf, np.inf)
            rmse = np.sqrt(np.mean((found.value.clip(*limits) - truth) ** 2))
            line = (
                f"{name} {json.dumps(options)}: RMSE {rmse:.4f}, reported {scores.rmse / rmse:.3f} times that"
            )
            if found.low is not None:
                inside = (found.low.clip(*limits) <= truth) & (truth <= found.high.clip(*limits))
                line += f"; coverage {inside.mean():.3f}, reported {scores.coverage:.3f}"
            print(line, flush=True)


if __name__ == "__main__":
    main()
