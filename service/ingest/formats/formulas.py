"""Guards against CSV injection: text that a spreadsheet would run as a formula.

Text that starts with = + - or @ is exported with a leading apostrophe, which the reader takes off again.
Text that already looks escaped gets one more, so that the round trip loses nothing.
"""

import polars as pl

_FORMULA = r"'*(?:\s*[=+\-@]|[\t\r])"


def escape_formulas(text: pl.Expr) -> pl.Expr:
    risky = text.str.contains(f"^{_FORMULA}") & ~text.str.contains(r"^-[0-9]+(\.[0-9]+)?$")
    return pl.when(risky).then("'" + text).otherwise(text)


def unescape_formulas(cells: pl.Series) -> pl.Series:
    return cells.str.replace(f"^'({_FORMULA})", "${1}")
