"""A feature table from an uploaded file, and as CSV."""

from typing import Any

import numpy as np
import polars as pl

from service.features.table import FeatureTable
from service.ingest.export import frame_csv
from service.ingest.features import read_feature_columns
from service.ingest.matching import KnownIds
from service.ingest.messages import listing
from service.ingest.options import ReadOptions
from service.limits import Limits


def read_features(
    data: bytes,
    options: ReadOptions,
    limits: Limits,
    *,
    content_type: str | None = None,
    filename: str | None = None,
    known: KnownIds | None = None,
) -> tuple[FeatureTable, dict[str, Any]]:
    """Return the table and the reply's `read_as`, which also lists the columns that a fit leaves out.

    Given the ids that a dataset has `known`, it counts those `matched` too.
    """
    found = read_feature_columns(
        data, options, limits, content_type=content_type, filename=filename, known=known
    )
    table = FeatureTable(found.ids, found.columns, found.types, found.named)
    left_out = [column["name"] for column in table.describe() if not column["used"]]
    read_as = found.read_as | {"left_out": left_out}
    warnings = read_as.pop("warnings")
    if left_out:
        warnings.append(f"kept for display and filters, but left out of the fit: {listing(left_out)}")
    return table, read_as | {"warnings": warnings}


def features_csv(table: FeatureTable) -> bytes:
    """The table as CSV, its ids first."""
    label = "id"
    while label in table.columns:
        label = f"_{label}"
    columns = [pl.Series(label, table.ids, dtype=pl.String)]
    for name, column in table.columns.items():
        cells = table.as_type(name, "text") if table.types.get(name) == "date" else column
        series = pl.Series(name, cells, nan_to_null=True)
        whole = not isinstance(cells, pl.Series) and not np.any((cells % 1 > 0) | (np.abs(cells) >= 2**53))
        columns.append(series.cast(pl.Int64) if whole else series)
    return frame_csv(pl.DataFrame(columns))
