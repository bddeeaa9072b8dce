"""Reads uploaded bytes as ratings, feature columns or a table with holes, and writes exports.

`formats` reads each file format into a `Grid` of text cells. `cells` parses those by one set of rules, so a
table reads the same in every format. `ratings`, `features` and `tables` decide what the columns mean.
Ambiguous input is refused, with a message that names the option that settles it.
"""

from service.ingest.cells.ids import read_id
from service.ingest.cells.numbers import read_value
from service.ingest.export import frame_csv, ratings_csv
from service.ingest.features import FeatureColumns, read_feature_columns
from service.ingest.formats.compression import decompress
from service.ingest.formats.json_text import parse_json
from service.ingest.options import ReadOptions
from service.ingest.ratings import Ratings, read_ratings
from service.ingest.tables import WideTable, read_table

__all__ = [
    "FeatureColumns",
    "Ratings",
    "ReadOptions",
    "WideTable",
    "decompress",
    "frame_csv",
    "parse_json",
    "ratings_csv",
    "read_feature_columns",
    "read_id",
    "read_ratings",
    "read_table",
    "read_value",
]
