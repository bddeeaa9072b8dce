"""Fills the holes of a table file. The worker and `rankfill impute` both come through here."""

from service.imputation.request import ImputeOptions, ImputeRequest, Upload
from service.imputation.run import Imputed, impute_table
from service.imputation.submission import prepare

__all__ = ["ImputeOptions", "ImputeRequest", "Imputed", "Upload", "impute_table", "prepare"]
