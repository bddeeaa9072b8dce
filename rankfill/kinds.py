"""The kinds of data that a caller may hand over."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

Source: TypeAlias = Any
"""A path, bytes, an open file, a pandas or polars frame, a SciPy matrix, or a list of rows."""
Kind: TypeAlias = Literal["ratings", "events", "users", "items", "table"]
FrameKind: TypeAlias = Literal["pandas", "polars"]


@dataclass(frozen=True)
class Upload:
    data: bytes
    options: Mapping[str, Any] = field(default_factory=dict)
    """Reading options that follow from the kind of source."""
    integer_columns: frozenset[str] = frozenset()
    """Those that held whole numbers before they became text."""


def frame_kind(source: object) -> FrameKind | None:
    """Neither library is imported to find out."""
    for base in type(source).__mro__:
        if base.__name__ in ("DataFrame", "LazyFrame"):
            package = base.__module__.partition(".")[0]
            if package in ("pandas", "polars"):
                return "pandas" if package == "pandas" else "polars"
    return None
