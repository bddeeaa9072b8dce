"""Decides what words in a feature's column of numbers are: marks for a missing value, or levels like XL."""

import re

import numpy as np
import polars as pl

from service.ingest.cells.numbers import ParsedNumbers
from service.ingest.grid import Grid, to_mask
from service.ingest.messages import listing, show
from solver.types import Array

_ABSENT = re.compile(r"(?i)unk|unspec|undef|unavail|no[tn ]|tb[acd]$|n\W|pending")
_NUMERAL = r"^[-+]?[0-9.,]+$"


def are_strays(cells: pl.Series, words: Array) -> bool:
    """Whether the cells in the mask `words` are too few, or too much alike, to be levels of a category."""
    distinct, others = cells.filter(words).unique(), cells.filter(~words).drop_nulls()
    share = words.sum() / (words.sum() + len(others))
    if share <= 0.05 or (len(distinct) <= 3 and all(map(_ABSENT.match, distinct))):
        return True
    levels = others.n_unique()
    return (share <= 0.2 and levels >= 4 * len(distinct)) or (len(distinct) == 1 and levels >= 10)


def warn_of_strays(grid: Grid, column: int, strays: Array, held: str) -> None:
    words = grid.column(column).filter(strays).unique(maintain_order=True).to_list()
    grid.warnings.append(
        f"{show(grid.names[column])} holds {held}, so {listing(words, 3)} ({strays.sum():,} of its cells) "
        "was read as missing; to keep every cell as a label, "
        f"set the option {grid.setting('types', column)}:category"
    )


def settle_words(grid: Grid, numbers: ParsedNumbers, index: int, *, must_be_numeric: bool) -> bool:
    """Mark the stray words of one parsed column as missing, or return False if it is not numeric after all.

    A number that is too large, or has the wrong decimal mark, is no word and stays invalid.
    """
    column = numbers.columns[index]
    cells = grid.column(column)
    numeral = to_mask(cells.str.contains(_NUMERAL) | cells.cast(pl.Float64, strict=False).is_not_null())
    words = numbers.invalid[index] & ~numeral
    if not words.any() or np.isnan(numbers.values[index]).all():
        return True
    if must_be_numeric or are_strays(
        cells.clone().scatter(np.flatnonzero(numbers.missing[index]), None), words
    ):
        warn_of_strays(grid, column, words, "numbers")
        numbers.invalid[index] &= ~words
        numbers.missing[index] |= words
        return True
    grid.warnings.append(
        f"{show(grid.names[column])} mixes numbers with words such as {show(cells[int(words.argmax())])}, "
        "so all were read as labels; to read the words as missing, "
        f"set the option {grid.setting('types', column)}:number"
    )
    return False
