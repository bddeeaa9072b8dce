"""What a user asks to have filled."""

from dataclasses import dataclass, field
from typing import Annotated, Any

import orjson
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from service.fit_options import fit_options_model
from service.ingest import ReadOptions
from solver.options import OPTIONS, Options
from solver.tables import MAX_DRAWS

_UPLOADS = ("table", "row_features", "column_features")


def as_text(value: Any) -> Any:
    """From JSON's `["a", "b"]` or `{"a": [0, null]}` to the query's `a,b` or `a:0:`."""
    if isinstance(value, dict):
        parts = ([name, *(rest if isinstance(rest, list) else [rest])] for name, rest in value.items())
        value = [":".join("" if each is None else str(each) for each in part) for part in parts]
    return ",".join(map(str, value)) if isinstance(value, list) else value


class ImputeOptions(fit_options_model(BaseModel, check_minimum=False)):  # type: ignore[misc]
    """By default an ensemble fills the table. A method, or any setting of one, asks for that fit alone."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    std: bool = Field(
        default=False,
        description="Also give each filled number's standard deviation and level's probability.",
    )
    suspects: bool = Field(default=False, description="Also list the given cells that look wrong.")
    fill: Annotated[str, BeforeValidator(as_text)] = Field(
        default="numeric", description="The columns to fill: numeric, all, or names joined by commas."
    )
    round: bool = Field(default=False, description="Fill with whole numbers where a column holds only those.")
    bounds: Annotated[str | None, BeforeValidator(as_text)] = Field(
        default=None, description="Limits on the fills, such as percent:0:100,age:0:"
    )
    draws: int = Field(
        default=0,
        ge=0,
        le=MAX_DRAWS,
        description="How many random completions to add, for multiple imputation.",
    )

    @property
    def named(self) -> list[str]:
        """The columns that `fill` names."""
        return [] if self.fill in ("numeric", "all") else self.fill.split(",")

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
