"""Detects the delimiter of a text file.

Polars has no detection. `csv.Sniffer` takes `::` for `:`, takes the decimal comma in `1;2,5` for the
delimiter, can fail on a title above the table, and picks one of two equally good delimiters in silence.
"""

import re
from collections import Counter

from rankfill.errors import ServiceError
from service.ingest.messages import show

_CANDIDATES = ("::", "\t", ";", ",", "|", " ")
_BY_NAME = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}
_QUOTED = re.compile(r'(?<![^\n\r,;|\t: ])"(?:[^"]|"")*+"(?![^\n\r,;|\t: ])')
_DECIMAL_COMMA = re.compile(r"[-+]?\d[\d.]*,\d+")
_SAMPLE_CHARS = 2**18
_SAMPLE_LINES = 100


def stated_delimiter(given: str) -> str:
    """Validate the option `delimiter`, which may be a name such as `tab`."""
    delimiter = _BY_NAME.get(given.lower(), given)
    if not 1 <= len(delimiter) <= 4 or re.search(r'["\r\n\ud800-\udfff]|[^\W_]', delimiter):
        raise ServiceError(
            "invalid_option", f"delimiter={show(given)} must be tab, space, or up to 4 punctuation marks"
        )
    return delimiter


def find_delimiter(text: str) -> str:
    """Choose the delimiter that splits the most lines into the same number of fields."""
    lines = re.split(r"[\r\n]+", _QUOTED.sub("q", text[:_SAMPLE_CHARS]), maxsplit=_SAMPLE_LINES)
    if len(lines) > _SAMPLE_LINES or (len(text) > _SAMPLE_CHARS and len(lines) > 1):
        lines.pop()
    lines = [line for line in lines if line.strip() and not line.startswith("# ")] or lines
    split = {
        candidate: [line.split() if candidate == " " else line.split(candidate) for line in lines]
        for candidate in _CANDIDATES
        if any(candidate in line.strip(" ") for line in lines)
    }
    consistency = {candidate: _consistency(rows) for candidate, rows in split.items()}
    candidates = [candidate for candidate in split if candidate != " " and consistency[candidate] >= 1]
    # Titles and times hold spaces too, so a space is ruled out if its fields would hold another candidate.
    if candidates and " " in split and _clean_share(split[" "], candidates) < 1:
        del consistency[" "]
    if not consistency:
        return ","

    tied = [
        candidate for candidate in consistency if consistency[candidate] >= max(consistency.values()) - 0.1
    ]
    if len(tied) == 1:
        return tied[0]
    punctuation = [candidate for candidate in tied if candidate != " "]
    # The first field is an id or a number, whereas a later one may hold tags or a sentence.
    first_field = {
        candidate: _clean_share([row[:1] for row in split[candidate]], punctuation) for candidate in tied
    }
    score = {
        candidate: (
            min(_clean_share(split[candidate], punctuation), first_field[candidate]) >= 0.9,
            consistency[candidate],
        )
        for candidate in tied
    }
    best, second = sorted(
        tied, key=lambda candidate: (score[candidate], first_field[candidate]), reverse=True
    )[:2]
    if (
        score[best] == score[second]
        and {best, second} == {",", ";"}
        and len(split[","][-1]) == len(split[";"][-1])
    ):
        raise ServiceError(
            "ambiguous_delimiter",
            f"both {show(best)} and {show(second)} could separate the fields; "
            "say which with the option delimiter",
        )
    return best


def _consistency(rows: list[list[str]]) -> float:
    """The share of lines that are split at all, plus the share that have the commonest length."""
    lengths = Counter(len(row) for row in rows if len(row) > 1)
    return (lengths.total() + max(lengths.values(), default=0)) / len(rows)


def _clean_share(rows: list[list[str]], candidates: list[str]) -> float:
    """The share of fields that hold none of the candidates, other than as a decimal comma."""
    fields = [field.strip() for row in rows for field in row[:50]]
    clean = sum(
        bool(_DECIMAL_COMMA.fullmatch(field)) or not any(candidate in field for candidate in candidates)
        for field in fields
    )
    return clean / max(len(fields), 1)
