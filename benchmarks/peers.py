"""The installable peers, each as a function from a training problem to its predictions or scores.

They get ids only, but for cmfrec, which takes any item features.
`GRIDS` holds each one's small search, which is run on a validation split.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

from solver import Problem
from solver.kernels.threads import get_threads
from solver.types import Array

Predict = Callable[[Array, Array], Array]


def surprise_svd(problem: Problem, **settings: Any) -> Predict:
    import pandas as pd
    from surprise import SVD, Dataset, Reader

    frame = pd.DataFrame({"user": problem.rows, "item": problem.cols, "value": problem.values})
    reader = Reader(rating_scale=(problem.values.min(), problem.values.max()))
    model = SVD(random_state=0, **settings).fit(Dataset.load_from_df(frame, reader).build_full_trainset())
    return lambda rows, cols: np.array([model.predict(i, j).est for i, j in zip(rows, cols, strict=True)])


def cmfrec(problem: Problem, **settings: Any) -> Predict:
    from cmfrec import CMF

    matrix = sp.coo_matrix((problem.values, (problem.rows, problem.cols)), problem.shape)
    items = None
    if features := problem.features[1]:
        items = np.where(features.known()[:, None], features.dense(), np.nan)
        items /= np.maximum(np.nanstd(items, axis=0), 1)
    with threadpool_limits(1, "blas"):
        model = CMF(nthreads=get_threads(), verbose=False, **settings).fit(matrix, I=items)
    return model.predict


def myfm(problem: Problem, rank: int = 10) -> Predict:
    from myfm import MyFMRegressor

    def one_hot(rows: Array, cols: Array) -> Any:
        index = np.c_[rows, problem.shape[0] + cols].ravel()
        layout = np.ones(len(index)), index, np.arange(0, len(index) + 1, 2)
        return sp.csr_matrix(layout, (len(rows), sum(problem.shape)))

    model = MyFMRegressor(rank=rank, random_seed=0)
    model.fit(
        one_hot(problem.rows, problem.cols), problem.values, n_iter=200, group_shapes=list(problem.shape)
    )
    return lambda rows, cols: model.predict(one_hot(rows, cols))


def implicit_als(problem: Problem, **settings: Any) -> Callable[[Array], Array]:
    """Gives a row's score for every column."""
    from implicit.cpu.als import AlternatingLeastSquares

    pattern = sp.csr_matrix(
        (np.ones(len(problem.rows), np.float32), (problem.rows, problem.cols)), problem.shape
    )
    with threadpool_limits(1, "blas"):
        model = AlternatingLeastSquares(random_state=0, num_threads=get_threads(), **settings)
        model.fit(pattern, show_progress=False)
    return lambda row: model.item_factors @ model.user_factors[row]


def most_rated(problem: Problem) -> Callable[[Array], Array]:
    degrees = np.bincount(problem.cols, minlength=problem.shape[1]).astype(float)
    return lambda _: degrees


PREDICTORS = {"Surprise SVD": surprise_svd, "cmfrec": cmfrec, "myFM": myfm}
GRIDS: dict[str, list[dict[str, Any]]] = {
    "Surprise SVD": [
        {"n_factors": factors, "reg_all": ridge, "n_epochs": 40, "lr_all": rate}
        for factors, rate in ((20, 0.001), (20, 0.005), (100, 0.005))
        for ridge in (0.05, 0.2)
    ],
    "cmfrec": [{"k": k, "lambda_": ridge} for k in (10, 40) for ridge in (8, 15, 40, 250)],
    "cmfrec with features": [
        {"k": 40, "lambda_": ridge, "w_item": weight} for ridge in (15, 40) for weight in (0.3, 3, 30)
    ],
    "myFM": [{"rank": 5}, {"rank": 20}],
    "implicit ALS": [
        {"factors": factors, "regularization": ridge, "alpha": 3}
        for factors in (16, 64)
        for ridge in (5, 20, 60)
    ],
}
