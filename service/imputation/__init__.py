"""Fills the holes of a table file. The worker, the command line and the library all come through here."""

from service.imputation.request import ImputeOptions, ImputeRequest, Upload
from service.imputation.run import Imputed, Solved, impute_table, solve
from service.imputation.submission import prepare

__all__ = [
    "ImputeOptions",
    "ImputeRequest",
    "Imputed",
    "Solved",
    "Upload",
    "impute_table",
    "prepare",
    "solve",
]
