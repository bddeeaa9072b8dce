"""Fills the holes of a dense table whose columns are different quantities, or categories."""

from solver.tables.imputer import MAX_DRAWS, as_table, check_options, impute
from solver.tables.result import Imputation, Scores
from solver.tables.rules import Rules
from solver.tables.suspects import Suspects

__all__ = ["MAX_DRAWS", "Imputation", "Rules", "Scores", "Suspects", "as_table", "check_options", "impute"]
