"""Turns uploaded bytes into ratings, feature tables and wide tables.

Every format is brought to a `Grid` of text cells (`source`), and one set of rules then types the cells,
so that a table reads the same in each format. What is truly ambiguous is refused, naming the option
that settles it.
"""

from service.ingest.encoder import FeatureEncoder
from service.ingest.export import frame_csv, ratings_csv
from service.ingest.feature_table import FeatureTable, features_csv
from service.ingest.features import read_features
from service.ingest.ids import read_id
from service.ingest.jsontext import Number, check_json_depth, parse_json
from service.ingest.numbers import read_value
from service.ingest.options import ReadOptions
from service.ingest.ratings import Ratings, read_ratings
from service.ingest.tables import WideTable, read_table
from service.ingest.unpack import decompress

__all__ = [
    "FeatureEncoder",
    "FeatureTable",
    "Number",
    "Ratings",
    "ReadOptions",
    "WideTable",
    "check_json_depth",
    "decompress",
    "features_csv",
    "frame_csv",
    "parse_json",
    "ratings_csv",
    "read_features",
    "read_id",
    "read_ratings",
    "read_table",
    "read_value",
]
