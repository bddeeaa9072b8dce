"""Makes a `Model` from point estimates, which have no posterior."""

from dataclasses import replace

import numpy as np

from solver.evaluation.baseline import BIAS_RIDGE
from solver.evaluation.outliers import Outliers
from solver.linalg.communicator import total
from solver.linalg.entries import Entries
from solver.model.features import fit_basis, regress
from solver.model.fold_in import FIXED
from solver.model.model import Model, RowPrior, RowScreen, Side
from solver.problem import Problem
from solver.types import COLS, SIDES, Array, Pair


def model_from_factors(
    problem: Problem,
    method: str,
    embeddings: Pair,
    *,
    mean: float | None,
    ridges: Array,
    screen: RowScreen | None,
    span: Array | None,
    outliers: Outliers,
    warm: dict[str, Array],
) -> Model:
    """Later rows are solved under the components' `ridges`, with a bias only if there is a `mean`."""
    entries, factors = Entries.of(problem), embeddings[COLS][:, :-1]
    rows, cols = (_side(problem, entries, side, embeddings[side]) for side in SIDES)
    rank, least = factors.shape[1], 1e-10 * (float(np.square(factors).mean()) or 1.0)
    precision = np.diag([*np.maximum(ridges, least), FIXED if mean is None else BIAS_RIDGE])
    prior = RowPrior(
        precision, np.zeros(rank + 1), np.zeros(rank + 1), given=rows.from_features, screen=screen, span=span
    )
    return Model(method, mean or 0.0, 1.0, (rows, cols), prior, outliers, warm=warm)


def constant_model(problem: Problem, value: float, rank: int) -> Model:
    """For clicks or events, where there are no values to learn from."""
    sides = []
    for degrees in Entries.of(problem).degrees:
        embeddings, ones = np.zeros((len(degrees), rank + 1), np.float32), np.ones(len(degrees), np.float32)
        sides.append(Side(embeddings, degrees, ones, 0 * ones, np.zeros(rank + 1, np.float32)))
    prior = RowPrior(np.eye(rank + 1), np.zeros(rank + 1), np.zeros(rank + 1))
    return Model(
        "auto",
        value,
        1.0,
        (sides[0], sides[1]),
        prior,
        Outliers.none(),
        value_range=(value, value),
        implicit=True,
    )


def _side(problem: Problem, entries: Entries, side: int, embeddings: Array) -> Side:
    comm, degrees, features = entries.comm_of(side), entries.degrees[side], problem.features[side]
    rated, ones = degrees > 0, np.ones(len(embeddings), np.float32)
    fallback = comm.all_reduce(embeddings[rated].sum(axis=0)) / max(total(comm, rated.sum()), 1)
    plain, unfitted = Side(embeddings, degrees, ones, 0 * ones, fallback), ~rated & ~embeddings.any(axis=1)
    embeddings[unfitted] = fallback
    if features is None:
        return plain
    fitted, new = features.take(rated), unfitted & features.known()
    if (basis := fit_basis(fitted, comm, linear=True)) is None:
        return plain
    mapping = regress(
        basis, basis.expand(fitted), embeddings[rated], np.sqrt(degrees[rated]) * fitted.known(), comm
    )
    embeddings[new] = mapping(features.take(new))
    return replace(plain, from_features=mapping)
