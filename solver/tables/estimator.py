"""The imputer as a scikit-learn transformer. Only this module needs scikit-learn."""

from typing import Any, Self

import numpy as np

from solver.tables.imputer import fit_table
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
    `fit` is kept, and its holes stay NaN. After `fit`, `validation_` holds the held-out errors.
    """

    def __init__(self, *, random_state: Any = 0) -> None:
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        seed = int(check_random_state(self.random_state).randint(2**31))
        self.model_, self.validation_ = fit_table(self._validated(X, reset=True), seed)
        return self

    def transform(self, X: Any) -> Array:
        return self.transform_with_std(X)[0]

    def transform_with_std(self, X: Any) -> tuple[Array, Array]:
        """The filled rows, and the standard deviation of each filled cell (NaN elsewhere)."""
        check_is_fitted(self)
        return self.model_.fill(self._validated(X, reset=False))

    def _validated(self, X: Any, *, reset: bool) -> Array:
        table: Array = validate_data(self, X, reset=reset, dtype=np.float64, ensure_all_finite="allow-nan")
        return table

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
