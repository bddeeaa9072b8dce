"""The imputer as a scikit-learn transformer. Only this module needs scikit-learn."""

from typing import Any, Self

import numpy as np

from solver.options import Options
from solver.report import Progress
from solver.tables.imputer import checked_table, fit_table
from solver.tables.result import Scores
from solver.tables.scaling import Scaling
from solver.types import Array

try:
    from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
    from sklearn.utils import check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ModuleNotFoundError as error:
    raise ImportError("TableImputer needs scikit-learn: pip install 'rankfill[sklearn]'") from error


class TableImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Fills NaN cells from the rest of their row, with models learned by `fit`.

    Each row is filled on its own, so the order of the rows is not used. A column that was empty in
    `fit` is kept, and its holes stay NaN.

    Parameters
    ----------
    random_state : int, RandomState or None, default 0
        Seeds the held-out cells and the models' starts.

    Attributes
    ----------
    validation_ : Scores
        The errors on cells that `fit` held out.

    Examples
    --------
    >>> x = np.arange(30.0)
    >>> TableImputer().fit(np.c_[x, 2 * x]).transform([[4, np.nan]]).round(2)
    array([[4., 8.]])
    """

    def __init__(self, *, random_state: Any = 0) -> None:
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from `X`, of shape (rows, columns) with NaN in its holes, and return self. `y` is unused."""
        seed = int(check_random_state(self.random_state).randint(2**31))
        table = checked_table(self._validated(X, reset=True))
        fit = fit_table(table, Scaling.of(table), Options(seed=seed), Progress())
        self.model_, self.validation_ = fit.model, Scores.of(fit.held_out, table, fit.model.scaling)
        return self

    def transform(self, X: Any) -> Array:
        """Return a filled copy of `X`, which has the columns that `fit` saw."""
        return self.transform_with_std(X)[0]

    def transform_with_std(self, X: Any) -> tuple[Array, Array]:
        """Return the filled copy, and the standard deviation of each filled cell (NaN elsewhere)."""
        check_is_fitted(self)
        return self.model_.fill(self._validated(X, reset=False))

    def _validated(self, X: Any, *, reset: bool) -> Array:
        table: Array = validate_data(self, X, reset=reset, dtype=np.float64, ensure_all_finite="allow-nan")
        return table

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
