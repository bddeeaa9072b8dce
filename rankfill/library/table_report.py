"""A fill's report, readable in a terminal and in a notebook."""

from typing import Literal

from rankfill.library.report import Readable, Row, beside
from rankfill.replies.common import Reply
from rankfill.replies.jobs import ImputationResult


class Errors(Reply):
    """On held-out cells. Each baseline fills with the column's mean, or its commonest level."""

    rmse: float | None
    baseline_rmse: float | None
    coverage: float | None
    error_rate: float | None
    baseline_error_rate: float | None


class ColumnErrors(Errors):
    name: str
    type: Literal["number", "category"]
    holes: int
    filled: int


class TableReport(Readable, ImputationResult):
    """The fields of an imputation job's result."""

    rows: int
    holes: int
    filled: int
    validation: Errors
    columns: list[ColumnErrors]

    def _title(self) -> str:
        return f"Filled {self.filled:,} of {self.holes:,} holes in {self.rows:,} rows"

    def _rows(self) -> list[Row]:
        return [(each.name, f"{each.filled:,} filled", _errors(each)) for each in self.columns if each.holes]


def _errors(column: ColumnErrors) -> str:
    if column.type == "number":
        return beside({"RMSE": column.rmse, "by the mean": column.baseline_rmse})
    return beside({"wrong": column.error_rate, "by the commonest level": column.baseline_error_rate}, ".1%")
