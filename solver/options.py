"""What a caller may choose about a fit."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal, get_args

from solver.types import InvalidProblem

Method = Literal["auto", "gnmr", "gnimc", "rgnmr", "risro", "optspace"]
Variant = Literal["setting", "averaging", "updating"]


@dataclass(frozen=True, kw_only=True)
class Options:
    """Every field has a default that needs no tuning.

    `outliers` is "auto", "none", a count (1 or more) or a fraction of the entries (below 1).
    `variant` applies to GNMR alone. None leaves a choice to the method.
    """

    method: Method = "auto"
    rank: int | Literal["auto"] = "auto"
    regularization: float | Literal["auto"] = "auto"
    outliers: float | Literal["auto", "none"] = "auto"
    max_iterations: int | None = None
    tolerance: float | None = None
    seed: int = 0
    variant: Variant | None = None

    def __post_init__(self) -> None:
        rules = {
            "method": (self.method in get_args(Method), f"one of {', '.join(get_args(Method))}"),
            "rank": (self.rank == "auto" or _whole(self.rank, 1), '"auto" or a whole number from 1'),
            "regularization": (
                self.regularization == "auto" or _size(self.regularization),
                '"auto" or a number from 0',
            ),
            "outliers": (
                self.outliers in ("auto", "none") or _amount(self.outliers),
                '"auto", "none", a count, or a fraction below 1',
            ),
            "max_iterations": (
                self.max_iterations is None or _whole(self.max_iterations, 1),
                "a whole number from 1",
            ),
            "tolerance": (self.tolerance is None or _size(self.tolerance), "a number from 0"),
            "seed": (_whole(self.seed, 0), "a whole number from 0"),
            "variant": (
                self.variant is None or self.variant in get_args(Variant),
                f"one of {', '.join(get_args(Variant))}",
            ),
        }
        for name, (holds, expected) in rules.items():
            if not holds:
                raise InvalidProblem(f"{name} must be {expected}, not {getattr(self, name)!r}")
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


def _whole(value: object, least: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def _size(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf


def _amount(value: object) -> bool:
    return isinstance(value, Real) and _size(value) and (float(value) < 1 or float(value).is_integer())
