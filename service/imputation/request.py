"""What a user asks to have filled, and the checks that come before any work."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import orjson
from pydantic import BaseModel, ConfigDict, Field

from service.errors import ServiceError
from service.features import FeatureEncoder, read_features
from service.fit_options import fit_options_model
from service.ingest import ReadOptions, WideTable, read_table
from service.limits import Limits
from solver.options import OPTIONS, Options
from solver.problem import Features
from solver.tables import checked_table
from solver.types import InvalidProblem

BYTES_PER_CELL = 350
"""At the peak of reading, filling and writing a large text table."""
_UPLOADS = ("table", "row_features", "column_features")


class ImputeOptions(fit_options_model(BaseModel, check_minimum=False)):  # type: ignore[misc]
    """By default an ensemble fills the table. A method, or any setting of one, asks for that fit alone."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    std: bool = Field(default=False, description="Also give a standard deviation for each filled cell.")
    suspects: bool = Field(default=False, description="Also list the given cells that look wrong.")

    def for_solver(self) -> Options:
        return Options(**self.model_dump(include=set(OPTIONS)))


@dataclass(frozen=True)
class Upload:
    data: bytes = field(repr=False)
    content_type: str | None = None
    filename: str | None = None


@dataclass(frozen=True)
class ImputeRequest:
    """`read` applies to `table`. Row features are matched to its ids, column features to its names."""

    table: Upload
    read: ReadOptions = field(default_factory=ReadOptions)
    options: ImputeOptions = field(default_factory=ImputeOptions)
    row_features: Upload | None = None
    column_features: Upload | None = None

    def to_bytes(self) -> bytes:
        """One line of JSON, then the files end to end."""
        uploads = {name: upload for name in _UPLOADS if (upload := getattr(self, name))}
        header = {
            "read": self.read.model_dump(exclude_defaults=True),
            "options": self.options.model_dump(exclude_defaults=True),
            "files": [(name, len(one.data), one.content_type, one.filename) for name, one in uploads.items()],
        }
        return b"".join([orjson.dumps(header), b"\n", *(upload.data for upload in uploads.values())])

    @classmethod
    def from_bytes(cls, data: bytes) -> "ImputeRequest":
        at = data.index(b"\n") + 1
        header, uploads = orjson.loads(data[:at]), {}
        for name, size, content_type, filename in header["files"]:
            uploads[name] = Upload(data[at : at + size], content_type, filename)
            at += size
        return cls(read=ReadOptions(**header["read"]), options=ImputeOptions(**header["options"]), **uploads)


@dataclass(frozen=True)
class Inputs:
    table: WideTable
    options: Options
    row_features: Features | None
    column_features: Features | None
    warnings: list[str]


def prepare(request: ImputeRequest, limits: Limits) -> dict[str, Any]:
    """Refuse a request that could not be filled. Return how its table was read."""
    return read_inputs(request, limits).table.read_as


def read_inputs(request: ImputeRequest, limits: Limits) -> Inputs:
    upload = request.table
    table = read_table(
        upload.data, request.read, limits, content_type=upload.content_type, filename=upload.filename
    )
    try:
        options = request.options.for_solver()
        checked_table(table.values, options)
    except InvalidProblem as error:
        raise ServiceError("invalid_problem", str(error)) from error
    if options.rank != "auto":
        limits.check("max_rank", options.rank, f"rank {options.rank}")

    needed = BYTES_PER_CELL * table.values.size
    limits.check("max_fit_memory_bytes", needed, f"this table's estimated memory of {needed:,} bytes")

    warnings = list(table.read_as.get("warnings", []))
    rows = columns = None
    if request.row_features:
        if table.ids is None:
            raise ServiceError(
                "missing_column",
                "row features are matched by id, so name the table's ids with the option id_column",
            )
        rows = _features(request.row_features, "row", table.ids, limits, warnings)
    if request.column_features:
        columns = _features(request.column_features, "column", table.names, limits, warnings)
    return Inputs(table, options, rows, columns, warnings)


def _features(
    upload: Upload, side: str, ids: list[str], limits: Limits, warnings: list[str]
) -> Features | None:
    try:
        table, read_as = read_features(
            upload.data, ReadOptions(), limits, content_type=upload.content_type, filename=upload.filename
        )
    except ServiceError as error:
        raise ServiceError(error.code, f"{side} features: {error.detail}", error.status) from error
    matched = int(np.count_nonzero(table.positions(ids) >= 0))
    if not matched:
        raise ServiceError(
            "unmatched_features",
            f"the {side} features have ids such as {table.ids[0]!r}, and none is among the table's {side}s, "
            f"such as {ids[0]!r}",
        )
    if matched < len(ids):
        warnings.append(f"{side} features: given for {matched:,} of the {len(ids):,} {side}s")
    warnings.extend(f"{side} features: {warning}" for warning in read_as.get("warnings", []))
    return FeatureEncoder.fit(table).transform(table, ids)
