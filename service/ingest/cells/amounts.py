"""Reads amounts: numbers that all carry one currency or percent sign. Writes more in the same style."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from service.ingest.cells.numbers import parse_numbers
from service.ingest.cells.strays import are_strays, warn_of_strays
from service.ingest.grid import Grid, to_mask
from service.ingest.options import ReadOptions
from solver.types import Array

_SYMBOL = "(?:[A-Z]{0,2}[$]|[€£¥₹₩₽₺%]|USD|EUR|GBP|CHF)"
_SIGN = rf"^-?{_SYMBOL}|[0-9] ?{_SYMBOL}$"
_CELLS_EXAMINED = 200


@dataclass(frozen=True)
class AmountStyle:
    prefix: str
    suffix: str
    decimal: str
    thousands: str
    decimals: int
    negative: str
    """A pattern for a negative amount, in which `{}` stands for the prefix, the digits and the suffix."""

    def write(self, value: float) -> str:
        digits = f"{abs(value):,.{self.decimals}f}".translate({44: self.thousands, 46: self.decimal})
        pattern = self.negative if round(value, self.decimals) < 0 else "{}{}{}"
        return pattern.format(self.prefix, digits, self.suffix)


@dataclass(frozen=True)
class Amounts:
    values: Array
    style: AmountStyle


def has_signs(cells: pl.Series) -> bool:
    return bool(cells.drop_nulls().head(_CELLS_EXAMINED).str.contains(_SIGN).any())


def read_amounts(grid: Grid, column: int, cells: pl.Series, options: ReadOptions) -> Amounts | None:
    """Parse a column whose missing `cells` are null. None for any other text."""
    if not has_signs(cells):
        return None
    signed = cells.str.replace(r"^\((.*)\)$", "-${1}")  # As accountants write a negative amount.
    signs = signed.str.extract(_SIGN, 0).str.strip_chars("- 0123456789")
    unsigned = to_mask(signs.is_null() & cells.is_not_null())
    signs = signs.drop_nulls()
    if signs.n_unique() != 1 or (unsigned.any() and not are_strays(cells, unsigned)):
        return None
    bare = signed.str.replace(f" ?{pl.escape_regex(signs[0])} ?", "").str.strip_chars()
    alone = replace(grid.alone(column, bare), read_as=grid.read_as | {"decimal": options.decimal or "."})
    if options.decimal is None and (decimal := _decimal_of_whole(bare.drop_nulls(), signs[0])):
        alone.read_as["decimal"], options = decimal, options.model_copy(update={"decimal": decimal})
    numbers = parse_numbers(alone, [0], options)
    if not np.array_equal(numbers.invalid[0], unsigned):
        return None
    if unsigned.any():
        warn_of_strays(grid, column, unsigned, "numbers")
    if alone.read_as["decimal"] == "," and bare.str.contains(",", literal=True).any():
        grid.read_as["decimal"] = ","
    written = grid.column(column).filter(~np.isnan(numbers.values[0])).str.strip_chars()
    return Amounts(numbers.values[0], _style(written, alone.read_as["decimal"])) if len(written) else None


def _decimal_of_whole(bare: pl.Series, sign: str) -> str | None:
    """The decimal mark that whole amounts of money imply: $1,250 beside $980 has a thousands mark."""
    for thousands, decimal in (",.", ".,") if sign != "%" else ():
        marks = bare.str.count_matches(thousands, literal=True)
        if marks.sum() and bare.str.contains(rf"^-?(0|[1-9][0-9]{{0,2}}([{thousands}][0-9]{{3}})*)$").all():
            return decimal if (marks != 1).any() or (thousands == "," and sign[-1] in "$£¥₹") else None
    return None


def _style(cells: pl.Series, decimal: str) -> AmountStyle:
    parts = cells.str.extract_groups(r"^[-(+]?([^0-9.,-]*)-?([0-9.,].*[0-9]|[0-9])([^0-9)]*)").struct.unnest()
    prefix, digits, suffix = (part.fill_null("") for part in parts.get_columns())
    groups = digits.str.extract(rf"[0-9]([^0-9{decimal}])[0-9]{{3}}").drop_nulls()
    decimals = digits.str.extract(rf"[{decimal}]([0-9]+)$").str.len_chars().fill_null(0).to_numpy().max()
    example = next(iter(cells.filter(cells.str.contains("[-(]"))), "-")
    negative = "({}{}{})" if example[0] == "(" else "-{}{}{}" if example[0] == "-" else "{}-{}{}"
    usual = [part.mode().sort()[0] for part in (prefix, suffix)]
    return AmountStyle(usual[0], usual[1], decimal, next(iter(groups), ""), min(int(decimals), 15), negative)
