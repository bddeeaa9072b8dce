"""The imputers that `tables_mixed` compares with, all untuned.

Each takes a table with NaN holes, in which the columns marked in `categorical` hold codes from 0.
"""

import warnings

import numpy as np
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

TREES, ROUNDS = 60, 4


def iterative(table: np.ndarray, categorical: np.ndarray) -> np.ndarray:
    """scikit-learn's IterativeImputer, on standardised numbers and an indicator for each level."""
    centre, spread = np.nanmean(table, axis=0), np.nanstd(table, axis=0) + 1e-12
    blocks = [
        np.where(np.isnan(column), np.nan, column == np.arange(np.nanmax(column) + 1))
        if categorical[j]
        else (column - centre[j]) / spread[j]
        for j, column in enumerate(table.T[:, :, None])
    ]
    with warnings.catch_warnings(action="ignore"):
        filled = IterativeImputer(skip_complete=True, random_state=0).fit_transform(np.hstack(blocks))
    blocks = np.split(filled, np.cumsum([block.shape[1] for block in blocks])[:-1], axis=1)
    return np.column_stack(
        [
            block.argmax(axis=1) if categorical[j] else block[:, 0] * spread[j] + centre[j]
            for j, block in enumerate(blocks)
        ]
    )


def miss_forest(table: np.ndarray, categorical: np.ndarray) -> np.ndarray:
    """Stekhoven and Bühlmann's missForest, with scikit-learn's forests and a fixed number of rounds."""
    holes, filled = np.isnan(table), table.copy()
    for j, column in enumerate(table.T):
        given = column[~holes[:, j]]
        filled[holes[:, j], j] = np.bincount(given.astype(int)).argmax() if categorical[j] else given.mean()
    order = [j for j in np.argsort(holes.sum(axis=0), kind="stable") if holes[:, j].any()]
    for j in order * ROUNDS:
        kind = RandomForestClassifier if categorical[j] else RandomForestRegressor
        others, out = np.delete(filled, j, axis=1), holes[:, j]
        forest = kind(TREES, max_features="sqrt", random_state=0).fit(others[~out], table[~out, j])
        filled[out, j] = forest.predict(others[out])
    return filled


def mice_forest(table: np.ndarray, categorical: np.ndarray) -> np.ndarray:
    """miceforest, giving its predictions and not its random draws, which have a larger error."""
    import miceforest
    import pandas as pd

    frame = pd.DataFrame({f"c{j}": column for j, column in enumerate(table.T)})
    frame = frame.astype(dict.fromkeys(frame.columns[categorical], "category"))
    with warnings.catch_warnings(action="ignore"):
        kernel = miceforest.ImputationKernel(frame, mean_match_candidates=0, random_state=0)
        kernel.mice(2, num_threads=1)
    return kernel.complete_data().astype(float).to_numpy()


PEERS = {"IterativeImputer": iterative, "missForest": miss_forest, "miceforest": mice_forest}
