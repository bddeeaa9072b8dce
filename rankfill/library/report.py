"""A fit's report, readable in a terminal and in a notebook."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

from rankfill.replies.jobs import FitResult

Row = Sequence[str]


class Readable(ABC):
    """Shows a result as a title, a table and its warnings."""

    if TYPE_CHECKING:  # At run time pydantic would take this for the first field.
        warnings: list[str]

    def __repr__(self) -> str:
        return as_text(self._title(), self._rows(), self.warnings)

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return as_html(self._title(), self._rows(), self.warnings)

    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _rows(self) -> list[Row]: ...


class Report(Readable, FitResult):
    """The fields of a job's result. Its `validation` holds the scores on data that the fit did not see."""

    def _title(self) -> str:
        how = (
            f"Method {self.method}, rank {self.rank}" if self.has_values else "Suggestions alone (no values)"
        )
        scale = ", on a log scale" if self.transform == "log" else ""
        return f"{how}{scale}: a {'warm' if self.warm_started else 'cold'} fit of {self.seconds:.1f} s"

    def _rows(self) -> list[Row]:
        scores, rows = self.validation, list[Row]()
        if scores.rmse is not None:
            rows.append(("RMSE", f"{scores.rmse:.4g}", beside({"biases alone": scores.baseline_rmse})))
            if scores.robust_rmse is not None and scores.rmse > 1.25 * scores.robust_rmse:
                others = beside({"biases alone": scores.robust_baseline_rmse})
                rows.append(("RMSE without gross errors", f"{scores.robust_rmse:.4g}", others))
        if scores.coverage is not None:
            groups = {name.replace("_", " "): share for name, share in scores.coverage_by_group.items()}
            rows.append(("Inside the 90% interval", f"{scores.coverage:.1%}", beside(groups, ".1%")))
        if scores.ndcg is not None:
            rivals = {
                "popularity": scores.popularity_ndcg,
                "recent popularity": scores.recent_ndcg,
                "own repeats": scores.repeat_ndcg,
            }
            how = f"{scores.protocol}, carried over" if scores.carried_over else scores.protocol
            rows.append((f"NDCG@10 ({how})", f"{scores.ndcg:.3f}", beside(rivals, ".3f")))
            rows.append(
                ("Catalogue shown", f"{scores.catalog_coverage:.1%}", f"in {scores.questions:,} lists")
            )
        if self.outliers:
            rows.append(("Ratings set aside", f"{self.outliers:,}", ""))
        return rows


def beside(figures: dict[str, float | None] | dict[str, float], form: str = ".4g") -> str:
    return ", ".join(f"{name} {figure:{form}}" for name, figure in figures.items() if figure is not None)


def as_text(title: str, rows: Sequence[Row], warnings: Iterable[str]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([title, *lines, *(f"  Warning: {text}" for text in warnings)])


def as_html(title: str, rows: Sequence[Row], warnings: Iterable[str]) -> str:
    cells = ("".join(f'<td style="text-align: left">{escape(cell)}</td>' for cell in row) for row in rows)
    table = "".join(f"<tr>{row}</tr>" for row in cells)
    notes = "".join(f"<p>Warning: {escape(text)}</p>" for text in warnings)
    return f"<p><b>{escape(title)}</b></p><table>{table}</table>{notes}"
