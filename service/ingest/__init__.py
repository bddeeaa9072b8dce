"""Reads uploaded bytes as ratings, events, feature columns or a table with holes, and writes exports.

`formats` reads each file format into a `Grid` of text cells. `cells` parses those by one set of rules, so a
table reads the same in every format. `interactions`, `features` and `tables` say what the columns mean,
the first with the help of `layouts` and `roles`. Ambiguous input is refused, with a message that names the
option that settles it.
"""

from service.ingest.api_body import read_visitor_events
from service.ingest.cells.epochs import is_clock_time
from service.ingest.cells.ids import read_id
from service.ingest.cells.numbers import read_value
from service.ingest.export import frame_csv, interactions_csv
from service.ingest.features import FeatureColumns, read_feature_columns
from service.ingest.formats.compression import decompress
from service.ingest.formats.json_text import parse_json
from service.ingest.formats.source import open_source
from service.ingest.interactions import Interactions, read_interactions
from service.ingest.matching import KnownIds
from service.ingest.names import SCHEMAS, Kind
from service.ingest.options import ReadOptions
from service.ingest.table_sample import sample_table
from service.ingest.tables import WideTable, read_table, table_of

__all__ = [
    "SCHEMAS",
    "FeatureColumns",
    "Interactions",
    "Kind",
    "KnownIds",
    "ReadOptions",
    "WideTable",
    "decompress",
    "frame_csv",
    "interactions_csv",
    "is_clock_time",
    "open_source",
    "parse_json",
    "read_feature_columns",
    "read_id",
    "read_interactions",
    "read_table",
    "read_value",
    "read_visitor_events",
    "sample_table",
    "table_of",
]
