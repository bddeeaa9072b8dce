"""Fills a data frame with the service's own code."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np
import polars as pl

from rankfill import options
from rankfill.errors import InvalidInput
from rankfill.frames import as_parquet, from_polars, to_polars
from rankfill.kinds import frame_kind
from rankfill.library.fills import with_fills
from rankfill.library.running import LIMITS, checked, reading, warn, with_progress
from rankfill.library.table_report import TableReport
from service.imputation import ImputeOptions, ImputeRequest, Solved, Upload, solve
from service.imputation.request import as_text
from service.ingest import ReadOptions
from service.ingest.grid import column_names

_SUSPECTS: dict[str, Any] = {"row": pl.Int64, "column": pl.String} | dict.fromkeys(
    ("value", "expected", "score"), pl.Float64
)


@dataclass(frozen=True)
class Imputed:
    """Frames of the kind that was given."""

    filled: Any = field(repr=False)
    std: Any = field(repr=False)
    """Each filled number's standard deviation and each filled level's probability. Other cells are empty."""
    draws: list[Any] = field(repr=False)
    """Random completions, for multiple imputation."""
    suspects: Any = field(repr=False)
    """Given cells that look wrong, worst first. `row` is a position from 0."""
    report: TableReport

    def __repr__(self) -> str:
        return repr(self.report)

    def _repr_html_(self) -> str:
        return self.report._repr_html_()


def impute(
    frame: Any,
    *,
    fill: Literal["all", "numeric"] | Iterable[Hashable] = "all",
    types: Mapping[Hashable, str] | None = None,
    round: bool = False,
    bounds: Mapping[Hashable, Sequence[float | None]] | None = None,
    draws: int = 0,
    missing: str | Iterable[str | float] | None = None,
    progress: bool | None = None,
    **fitting: Unpack[options.Fitting],
) -> Imputed:
    """Fill the holes of a pandas or polars frame, keeping its index, names and dtypes.

    Parameters
    ----------
    frame : It is not changed. Ids, dates and free text pass through.
    fill : Which columns are filled: "all", "numeric" or a list. Categories help to predict in any case.
    types : For a column, "category" (as for numbers that are codes), "number", or "text" to leave it out.
    round : Fill with whole numbers where a column holds only those. An integer dtype always gets them.
    bounds : For a column, the lowest and the highest fill. Either may be None.
    draws : How many random completions to add.
    missing : Further marks for a hole, such as -999.
    progress : Whether a long fill shows a bar. By default it does in a notebook or a terminal.
    seed, outliers : And the rest of `solver.Options`.

    Returns
    -------
    The `filled` frame, its `std`, the `draws`, the `suspects` and the `report`.

    Examples
    --------
    >>> import polars as pl
    >>> frame = pl.DataFrame({"x": [*range(30), 4], "y": [*range(0, 60, 2), None]})
    >>> impute(frame).filled["y"][-1]
    8
    """
    if (kind := frame_kind(frame)) is None:
        raise InvalidInput(
            "invalid_option",
            f"give a pandas or polars frame, not {type(frame).__name__}; solver.impute takes an array",
        )
    table = to_polars(frame, with_index=False)
    frame = table if kind == "polars" else frame
    # The options travel as text, in which these two marks separate.
    names = column_names([re.sub("[,:]", ";", name) for name in table.columns])
    name_of = partial(_name_of, dict(zip(frame.columns, names, strict=True)))
    declared = {
        name: "category" for name, dtype in zip(names, frame.dtypes, strict=True) if _has_levels(dtype)
    }
    types = declared | {name_of("types", column): each for column, each in (types or {}).items()}
    if not (isinstance(fill, str) and fill in ("all", "numeric")):
        fill = [name_of("fill", column) for column in ([fill] if isinstance(fill, str) else fill)]
    bounds = {name_of("bounds", column): pair for column, pair in (bounds or {}).items()}
    marks = None if missing is None else as_text([missing] if np.isscalar(missing) else list(missing))
    asked = {"fill": fill, "round": round, "bounds": bounds or None, "draws": draws, "suspects": True}
    request = ImputeRequest(
        Upload(as_parquet(table.rename(dict(zip(table.columns, names, strict=True))))),
        checked(ReadOptions, {"types": as_text(types) or None, "missing": marks}),
        checked(ImputeOptions, asked | fitting),
    )
    with reading():
        solved = with_progress(partial(solve, request, LIMITS), progress)
    found = _packaged(frame, solved, dict(zip(names, table.columns, strict=True)))
    warn(found.report.warnings)
    return found


def _name_of(names: Mapping[Hashable, str], option: str, column: Hashable) -> str:
    if column not in names:
        raise InvalidInput("unknown_column", f"{option} names {column!r}, but the columns are {list(names)}")
    return names[column]


def _has_levels(dtype: Any) -> bool:
    return isinstance(dtype, pl.Categorical | pl.Enum) or str(dtype) == "category"


def _packaged(frame: Any, solved: Solved, own_names: Mapping[str, str]) -> Imputed:
    table, result, report = solved.table, solved.result, dict(solved.report)
    certainty = np.full(frame.shape, np.nan)
    rows = slice(table.first_row - 1, table.first_row - 1 + len(table.values))
    certainty[rows, table.places] = np.fmax(result.std, result.probability)
    report["columns"] = [each | {"name": own_names[each["name"]]} for each in report["columns"]]
    for name, own in own_names.items():
        report["warnings"] = [text.replace(repr(name), repr(own)) for text in report["warnings"]]
    cells = [
        each | {"row": each["row"] - 1, "column": own_names[each["column"]]}
        for each in report.pop("suspects")
    ]
    suspects = pl.DataFrame(cells, _SUSPECTS)
    if isinstance(frame, pl.DataFrame):
        std: Any = pl.DataFrame(certainty, frame.columns, orient="row").fill_nan(None)
    else:
        import pandas as pd

        std, suspects = pd.DataFrame(certainty, frame.index, frame.columns), from_polars(suspects, "pandas")
    drawn = [with_fills(frame, table, each) for each in (() if result.draws is None else result.draws)]
    return Imputed(with_fills(frame, table, result.filled), std, drawn, suspects, TableReport(**report))
