"""What is known about users and items: the feature table, filters on it, and its encoding for the solver."""

from service.features.encoder import FeatureEncoder
from service.features.files import features_csv, read_features
from service.features.filters import check_column, matching_rows
from service.features.table import FeatureTable

__all__ = ["FeatureEncoder", "FeatureTable", "check_column", "features_csv", "matching_rows", "read_features"]
