"""The imputer as a scikit-learn transformer."""

from typing import Any, Self

import narwhals as nw
import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import check_array, check_random_state
from sklearn.utils._set_output import _get_output_config
from sklearn.utils.validation import check_is_fitted, validate_data

from solver.options import Options
from solver.report import Progress
from solver.tables.frames import FrameCoding, as_frame, cells_of, holes_of, is_numeric
from solver.tables.imputer import as_table
from solver.tables.layout import Layout
from solver.tables.model import fit_table
from solver.tables.rules import Bounds, Columns, Fill, Rules, Types
from solver.types import Array, InvalidProblem


class TableImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Fills the holes of each row from the rest of that row, with models learned by `fit`.

    It takes arrays of numbers, and pandas and polars frames. In a frame, text that recurs, booleans and
    categorical dtypes are categories; dates, ids and free text pass through. A level that `fit` did not see
    stays as it is. The order of the rows is not used.

    Parameters
    ----------
    fill : "numeric", "all" or a list of columns, default "numeric"
        Which columns are filled. With "numeric", a frame that converts to floats is taken as numbers.
    types : mapping from column to "category" or "number", optional
        Overrides the dtypes, as for numbers that are codes. A column is a name, or an index from 0.
    round : bool, default False
        Fill with whole numbers where a column held only those in `fit`.
    bounds : mapping from column to (low, high), optional
        Limits on the fills. Either may be None.
    add_indicator : bool, default False
        Append a column of 0 and 1 for each that had holes in `fit`, marking its holes.
    keep_empty_features : bool, optional
        A column that was empty in `fit` keeps its holes by default. True fills it with 0; False drops it.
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

    def __init__(
        self,
        *,
        fill: Fill = "numeric",
        types: Types = None,
        round: bool = False,
        bounds: Bounds = None,
        add_indicator: bool = False,
        keep_empty_features: bool | None = None,
        random_state: Any = 0,
    ) -> None:
        self.fill, self.types, self.round, self.bounds = fill, types, round, bounds
        self.add_indicator, self.keep_empty_features = add_indicator, keep_empty_features
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from `X`, of shape (rows, columns), and return self. `y` is unused."""
        seed, frame = int(check_random_state(self.random_state).randint(2**31)), as_frame(X)
        names = None if frame is None else [str(name) for name in frame.columns]
        types, self.coding_ = self.types, None
        if frame is not None:
            stated = Columns(len(frame.columns), names).types(self.types)
            if not stated and isinstance(self.fill, str) and self.fill == "numeric" and is_numeric(frame):
                stated = dict.fromkeys(range(len(frame.columns)), "number")
            self.coding_ = FrameCoding.of(frame, stated)
            types = dict.fromkeys([*self.coding_.levels, *self.coding_.others], "category")
        table, holes = self._read(X, reset=True)
        rules = Rules.of(
            as_table(table), names, fill=self.fill, types=types, round=self.round, bounds=self.bounds
        )
        self.layout_ = Layout.of(table, rules)
        numbers, codes = self.layout_.split(table)
        fit = fit_table(numbers, codes, self.layout_.split_mask(rules.filled), Options(seed=seed), Progress())
        self.model_, self.validation_ = fit.model, self.layout_.scores(fit, numbers)
        self.empty_ = holes.all(axis=0)
        self.kept_ = np.flatnonzero(
            ~self.empty_ | (self.keep_empty_features is None or self.keep_empty_features)
        )
        self.indicated_ = np.flatnonzero(holes.any(axis=0) & bool(self.add_indicator))
        return self

    def transform(self, X: Any) -> Any:
        """Return a filled copy of `X`, which has the columns that `fit` saw.

        An array has floats if all the columns are numbers, and else objects. After `set_output`, a frame
        keeps the dtypes of the columns that are not numbers.
        """
        return self._transform(X, _get_output_config("transform", self)["dense"])[0]

    def transform_with_std(self, X: Any) -> tuple[Array, Array]:
        """Return the filled array, and each filled number's standard deviation or level's probability."""
        return self._transform(X, "default")

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The names of the columns that are kept, then those of the indicators."""
        names = super().get_feature_names_out(input_features)
        indicators = [f"missingindicator_{name}" for name in names[self.indicated_]]
        return np.array([*names[self.kept_], *indicators], object)

    def _transform(self, X: Any, output: str) -> tuple[Any, Array]:
        check_is_fitted(self)
        (table, holes), layout = self._read(X, reset=False), self.layout_
        numbers, codes = layout.split(table)
        scaled = self.model_.scaled(numbers, codes)
        (numbers, std), (codes, probability) = (
            self.model_.fill(numbers, scaled),
            self.model_.fill_levels(scaled),
        )
        filled = layout.completed(table, numbers, codes)
        if self.keep_empty_features:
            filled[np.isnan(filled) & self.empty_ & ~layout.rules.categorical] = 0
        certainty = np.where(holes, np.fmax(layout.std(std), layout.probability(probability)), np.nan)
        indicators = holes[:, self.indicated_].astype(np.float64)
        if self.coding_ is None or not layout.rules.categorical.any():
            return np.hstack([filled[:, self.kept_], indicators]), certainty[:, self.kept_]
        frame = self.coding_.decode(self._frame(X), table, filled)[:, self.kept_.tolist()]
        return self._packaged(frame, indicators, output), certainty[:, self.kept_]

    def _packaged(self, frame: Any, indicators: Array, output: Any) -> Any:
        """The frame and the indicators in the container that `set_output` asks for."""
        if output == "default":
            columns = [
                np.where(holes_of(each), np.nan, np.fromiter(each, object)) for each in frame.iter_columns()
            ]
            return np.column_stack([*columns, indicators])
        if frame.implementation.value != output:
            frame = nw.from_dict(
                {str(each.name): cells_of(each) for each in frame.iter_columns()}, backend=output
            )
        names = self.get_feature_names_out()[len(self.kept_) :]
        added = [
            nw.new_series(*each, backend=frame.implementation)
            for each in zip(names, indicators.T, strict=True)
        ]
        return (frame.with_columns(added) if added else frame).to_native()

    def _read(self, X: Any, *, reset: bool) -> tuple[Array, Array]:
        """`X` as floats, and the mask of its holes."""
        if self.coding_ is None or (as_frame(X) is None and not (self.coding_.levels or self.coding_.others)):
            table = validate_data(self, X, reset=reset, dtype=np.float64, ensure_all_finite="allow-nan")
            return table, np.isnan(table)
        frame = self._frame(X)
        validate_data(self, X, reset=reset, skip_check_array=True)
        table = check_array(self.coding_.encode(frame), ensure_all_finite="allow-nan", estimator=self)
        holes = np.isnan(table)
        for j in self.coding_.others:
            holes[:, j] = holes_of(frame[:, j])
        return table, holes

    def _frame(self, X: Any) -> Any:
        if (frame := as_frame(X)) is None:
            raise InvalidProblem(
                f"this imputer was fitted on a frame with categories, but got {type(X).__name__}"
            )
        return frame

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
