"""Fills the holes of a dense table whose columns are different quantities."""

from solver.tables.imputer import checked_table, impute
from solver.tables.result import Imputation, Scores
from solver.tables.suspects import Suspects

__all__ = ["Imputation", "Scores", "Suspects", "checked_table", "impute"]
