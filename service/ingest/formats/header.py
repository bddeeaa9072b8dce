"""Decides where a table starts, and whether its first row names the columns.

`csv.Sniffer.has_header` cannot look past a title or report a tie, and with columns of text it goes wrong
both ways: it misses `user,item` above ids of four letters, and can take a row of data for a header.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import pairwise

from rankfill.errors import ServiceError
from service.ingest import names
from service.ingest.cells.missing import MISSING_MARKS
from service.ingest.messages import listing

Row = Sequence[str | None]

HEAD_ROWS = 60
HEAD_COLUMNS = 100
_MAX_TITLES = 30
_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d[\d.,' \xa0\u202f]*([eE][-+]?\d+)?|[-+]?(?i:inf|infinity)")
_YEAR = re.compile(r"(1[89]|2[01])\d\d")
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([T ].*)?|\d{1,2}[- ][A-Za-z]{3,9}[- ]\d{2,4}( .*)?")


def find_header(
    head: Sequence[Row], lines: Sequence[int], stated: bool | None, skip_titles: bool
) -> tuple[int, bool]:
    """Return the index in `head` of the table's first row, and whether that row is a header.

    `head` holds the file's first rows, `lines` their line numbers, and `stated` the option `header`. A row
    is skipped as a title only above a header, or when it is clearly a sentence or a comment. Any other
    might be a damaged row of data, which must be refused and not dropped.
    """
    start = 0
    if skip_titles:
        while start < min(len(head) - 1, _MAX_TITLES) and _is_title(
            head[start], head[-1], lines[start + 1] > lines[start] + 1
        ):
            start += 1
    if stated is False:
        return start, False
    header = _header_below_titles(head, start) if skip_titles else None
    if header is not None:
        return header, True
    if stated:
        return start, True
    score = _header_score(head[start], head[start + 1 :])
    if score == 0:
        raise ServiceError(
            "ambiguous_header",
            f"line {lines[start]} ({listing([cell or '' for cell in head[start]], 4)}) could be column names "
            "or data; say which with the option header=true or header=false",
        )
    return start, score > 0


def shortened(cells: Iterable[str | None]) -> list[str | None]:
    """A row as `find_header` takes it. The start of a cell shows its type."""
    return [cell and cell[:200] for cell in cells]


def _filled(row: Row) -> list[str]:
    return [cell for cell in row if cell is not None]


def _is_title(row: Row, data: Row, blank_below: bool) -> bool:
    """Whether `row` is a comment or a lone piece of text. `data` is a typical row of the table."""
    first = row[0] or ""
    if first.startswith("#") and (len(row) != len(data) or len(_filled(row)) == 1):
        return len(row) == 1 or first == "#" or first.startswith("# ")
    alone = len(_filled(row)) == 1 and _cell_type(first) == "text" and len(data) > 1
    return alone and ((len(row) == 1 and " " in first) or blank_below)


def is_commented(row: Row, data: Row) -> bool:
    """Whether this is a header with `#` as an extra first field, as `numpy.savetxt` writes it."""
    return row[0] == "#" and len(row) == len(data) + 1 and all(map(names.is_common_name, _filled(row[1:3])))


def _header_below_titles(head: Sequence[Row], start: int) -> int | None:
    """Search for a header from `start` down to the first row that is as full as the rows of data."""
    for at in range(start, min(len(head), start + 5)):
        if sum(map(names.is_entity_id, _filled(head[at]))) > 1 and _is_ratings_header(head[at]):
            return at
        if _is_id_header(head[at]):
            break
    full = max(len(_filled(row)) for row in head[start:][-HEAD_ROWS // 2 :])
    usual = Counter(len(row) for row in head[start:]).most_common(1)[0][0]
    found = None
    for at in range(start, min(len(head), _MAX_TITLES)):
        row, cells = head[at], _filled(head[at])
        score = _header_score(row, head[at + 1 :]) if len(cells) > 1 else 0
        if _is_id_header(row) and len(cells) > 1 and (score > 0 and (len(row) >= usual or len(cells) > 2)):
            return at
        if score > 0 and len(row) >= usual:
            found = at
        if len(cells) >= min(full, usual) or (score < 0 and len(cells) > 2 and len(row) >= usual):
            break
    return found


def _has_user_and_item(row: Row) -> bool:
    cells = _filled(row)
    return all(any(names.role_rank(cell, role) is not None for cell in cells) for role in ("user", "item"))


def _is_ratings_header(row: Row) -> bool:
    """Whether the row names a user and an item column, and holds no number as a row of data would."""
    return _has_user_and_item(row) and "number" not in map(_cell_type, row)


def _is_id_header(row: Row) -> bool:
    """Whether the row starts with the name of an id column, or is the header of ratings."""
    if len(row) <= 4 and _has_user_and_item(row):
        return _is_ratings_header(row)
    return (row[0] is not None and names.is_entity_id(row[0])) or _is_ratings_header(row)


@lru_cache(maxsize=4096)
def _cell_type(cell: str | None) -> str:
    if cell is None or cell.lower() in MISSING_MARKS:
        return "missing"
    if _DATE.fullmatch(cell):
        return "date"
    return "number" if _NUMBER.fullmatch(cell) else "text"


def _digit_pattern(cell: str) -> str:
    """`u17` and `u204` both become `u0`."""
    return re.sub(r"\d+", "0", cell)


def _header_score(row: Row, below: Sequence[Row]) -> int:
    """Positive if `row` looks like a header of the rows `below`, negative if like data, 0 if unclear."""
    columns = [[other[at] for other in below if at < len(other)] for at in range(len(row))]
    if _is_id_header(row) and (row[0] not in columns[0] or names.is_entity_id(row[0] or "")):
        return len(row)
    if _is_year_header(row, below) or _is_numbered_header(row, below):
        return len(row)
    votes = [_vote(cell, column) for cell, column in zip(row, columns, strict=True)]
    if not any(votes) and any(_cell_type(cell) == "missing" for cell in row[1:]):
        return -1
    # A word such as `book` may name a column or be an id, so common words only break a tie.
    recurs = any(
        cell in column for cell, column in zip(row, columns, strict=True) if _cell_type(cell) == "text"
    )
    common = 2 * sum(map(names.is_common_name, _filled(row))) > len(_filled(row))
    return sum(votes) or int(common and not recurs)


def _vote(cell: str | None, column: Row) -> int:
    """1 if the cell differs from its column as a name would, -1 if it resembles it, otherwise 0."""
    cell_type = _cell_type(cell)
    if cell is None or cell_type == "missing":
        return 0
    given = [other for other in column if other is not None and _cell_type(other) != "missing"]
    usual = Counter(map(_cell_type, given)).most_common(1)[0][0] if given else None
    if cell_type != "text":
        return 1 if (cell_type, usual) == ("date", "number") else -1
    if usual in ("number", "date"):
        return 1
    patterns = [_digit_pattern(other) for other in given]
    if _digit_pattern(cell) in patterns or ("|" in cell and any("|" in other for other in given)):
        return -1
    return int(len(patterns) > 1 and len(set(patterns)) == 1 and "0" in patterns[0])


def _is_numbered_header(row: Row, below: Sequence[Row]) -> bool:
    """Whether the names are rising numbers, such as the 0, 1, 2 that pandas writes."""

    def steps(cells: Row) -> list[int]:
        whole = [int(cell) for cell in cells if cell and cell.isdecimal() and len(cell) <= 4]
        rising = len(whole) == len(cells) > 1 and all(a < b for a, b in pairwise(whole))
        return whole if rising else []

    labels = next((at for at, cell in enumerate(row) if _cell_type(cell) == "number"), len(row))
    numbers = steps(row[labels:])
    if not numbers or not below or any(steps(other[labels:]) for other in below[:3]):
        return False
    if len(numbers) >= 8:
        return True  # Data seldom rises through so many columns in its first row alone.
    corner = row[0] is None or names.is_common_name(row[0])
    indexed = labels == 1 and corner and all(other[0] is not None for other in below)
    counted = numbers == list(range(numbers[0], numbers[0] + len(numbers))) and numbers[0] <= 1
    fractional = sum("." in (cell or "") for cell in below[0]) > len(numbers) // 2
    return counted and (indexed or (numbers[0] == 0 and fractional and len(numbers) > 2))


def _is_year_header(row: Row, below: Sequence[Row]) -> bool:
    """Whether the row's numbers are years that name columns, and not data that happens to be near 2000."""
    places = [at for at, cell in enumerate(row) if _cell_type(cell) == "number"]

    def years(cells: Row) -> list[int]:
        given = (cells[at] or "" for at in places if at < len(cells))
        return sorted({int(cell) for cell in given if _YEAR.fullmatch(cell)})

    def even(found: list[int]) -> bool:
        return len(found) > 2 and len({b - a for a, b in pairwise(found)}) == 1

    own, under = years(row), [years(other) for other in below[:3]]
    if len(row) < 3 or not 2 <= len(own) == len(places):
        return False
    # Two such numbers may be a user and an item, so then the row must open with a label.
    only_here = bool(below) and not any(under) and (len(own) > 2 or places[0] > 0)
    return only_here or (even(own) and not any(map(even, under)))
