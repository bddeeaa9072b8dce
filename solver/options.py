"""The options of a fit, each declared once. The HTTP schema, flags and dashboard form derive from these."""

import math
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, Literal, get_args

from solver.registry import METHODS
from solver.types import InvalidProblem

Variant = Literal["setting", "averaging", "updating"]


@dataclass(frozen=True, kw_only=True)
class Option:
    """One option takes any of `words`, or a `number` from `minimum`. It takes None if that is its default."""

    default: str | int | None
    description: str
    words: tuple[str, ...] = ()
    number: type[int] | type[float] | None = None
    minimum: int = 0
    http_maximum: int | None = None
    expected: str = ""
    """What an error asks for, where the usual wording would not do."""
    form_hint: str | None = None
    """The hint under its field in the dashboard. None leaves the option out of the form."""

    def check(self, name: str, value: Any) -> None:
        if value in self.words or (value is None and self.default is None):
            return
        kind = Integral if self.number is int else Real
        is_number = self.number and isinstance(value, kind) and not isinstance(value, bool)
        if not (is_number and self.minimum <= value < math.inf):
            raise self.refusal(name, value)

    def refusal(self, name: str, value: object) -> InvalidProblem:
        number = f"a {'whole ' if self.number is int else ''}number from {self.minimum}"
        usual = " or ".join([*(f'"{word}"' for word in self.words), number])
        expected = self.expected or (usual if self.number else f"one of {', '.join(self.words)}")
        return InvalidProblem(f"{name} must be {expected}, not {value!r}")


def _option(default: str | int | None, description: str, **rules: Any) -> Any:
    return field(
        default=default, metadata={"option": Option(default=default, description=description, **rules)}
    )


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to fit. Every default is chosen from the data, so none needs tuning.

    Parameters
    ----------
    method : "auto", or the name of a published method, such as "gnmr".
    rank : The number of factors, or "auto".
    regularization : The ridge on the factors, in the data's units, or "auto".
    outliers : How many entries to set aside: "auto", "none", a count, or a fraction below 1.
    max_iterations : The most steps to take, in all stages together.
    tolerance : Stop when a step gains less than this fraction.
    seed : For every random choice.
    variant : Which least-squares solution "gnmr" takes: "setting", "averaging" or "updating".
    transform : "log" fits log(1 + value), and "none" the values. "auto" lets the default method choose.

    Examples
    --------
    >>> Options(method="rgnmr", rank=5, outliers=0.02).rank
    5
    """

    method: str = _option(
        "auto", f"One of auto, {', '.join(METHODS)}.", words=("auto", *METHODS), form_hint=""
    )
    rank: int | Literal["auto"] = _option(
        "auto",
        "A whole number, or auto.",
        words=("auto",),
        number=int,
        minimum=1,
        http_maximum=10**9,
        form_hint="",
    )
    regularization: float | Literal["auto"] = _option(
        "auto", "A number, or auto.", words=("auto",), number=float, form_hint=""
    )
    outliers: float | Literal["auto", "none"] = _option(
        "auto",
        "How many entries to set aside: auto, none, a count, or a fraction below 1.",
        words=("auto", "none"),
        number=float,
        expected='"auto", "none", a count, or a fraction below 1',
        form_hint="A count or a fraction",
    )
    max_iterations: int | None = _option(
        None, "The most steps to take.", number=int, minimum=1, http_maximum=10**9
    )
    tolerance: float | None = _option(None, "Stop when a step changes less than this.", number=float)
    seed: int = _option(0, "For every random choice.", number=int, http_maximum=2**53)
    variant: Variant | None = _option(
        None, "Of gnmr: setting, averaging or updating.", words=get_args(Variant)
    )
    transform: Literal["auto", "none", "log"] = _option(
        "auto",
        "Whether to fit the values' logarithms: auto, none or log.",
        words=("auto", "none", "log"),
        form_hint="",
    )

    def __post_init__(self) -> None:
        for name, option in OPTIONS.items():
            option.check(name, getattr(self, name))
        if not isinstance(self.outliers, str) and self.outliers > 1 and self.outliers % 1:
            raise OPTIONS["outliers"].refusal("outliers", self.outliers)
        if self.variant and self.method != "gnmr":
            raise InvalidProblem(f"variant is an option of the method gnmr, not of {self.method}")

    def check_against(self, shape: tuple[int, int], entries: int) -> None:
        """Refuse what a matrix of this shape, with this many observed entries, cannot give."""
        if entries == 0:
            raise InvalidProblem("there are no ratings to fit")
        if self.rank != "auto" and self.rank > min(shape):
            raise InvalidProblem(f"rank {self.rank} is larger than the {shape[0]} x {shape[1]} matrix allows")
        if (self.outlier_count(entries) or 0) >= entries:
            raise InvalidProblem(f"outliers={self.outliers:g} would set aside all {entries} ratings")

    def outlier_count(self, entries: int) -> int | None:
        """How many of `entries` to set aside, or None when the method is to find out."""
        if isinstance(self.outliers, str):
            return None if self.outliers == "auto" else 0
        return int(self.outliers) if self.outliers >= 1 else round(self.outliers * entries)


OPTIONS: dict[str, Option] = {each.name: each.metadata["option"] for each in fields(Options)}
