"""Works out what separates the fields of a text file."""

import re
from collections import Counter

from service.errors import ServiceError
from service.ingest.messages import show

_CANDIDATES = ("::", "\t", ";", ",", "|", " ")
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}
_QUOTED = re.compile(r'(?<![^\n\r,;|\t: ])"(?:[^"]|"")*+"(?![^\n\r,;|\t: ])')
_NUMBER = re.compile(r"[-+]?\d[\d.]*,\d+")
_SAMPLE_CHARS = 2**18
_SAMPLE_LINES = 100


def stated_delimiter(given: str) -> str:
    delimiter = _SPELLED.get(given.lower(), given)
    if not 1 <= len(delimiter) <= 4 or re.search(r'["\r\n\ud800-\udfff]|[^\W_]', delimiter):
        raise ServiceError(
            "invalid_option", f"delimiter={show(given)} must be tab, space, or up to 4 punctuation marks"
        )
    return delimiter


def find_delimiter(text: str) -> str:
    """Choose the separator that splits the most lines into the same number of fields."""
    lines = re.split(r"[\r\n]+", _QUOTED.sub("q", text[:_SAMPLE_CHARS]), maxsplit=_SAMPLE_LINES)
    if len(lines) > _SAMPLE_LINES or (len(text) > _SAMPLE_CHARS and len(lines) > 1):
        lines.pop()
    lines = [line for line in lines if line.strip() and not line.startswith("# ")] or lines
    split = {
        mark: [line.split() if mark == " " else line.split(mark) for line in lines]
        for mark in _CANDIDATES
        if any(mark in line.strip(" ") for line in lines)
    }
    evenness = {mark: _evenness(rows) for mark, rows in split.items()}
    marks = [mark for mark in split if mark != " " and evenness[mark] >= 1]
    # Titles and times hold spaces too, so spaces separate only when no other mark is left unexplained.
    if marks and " " in split and _tidiness(split[" "], marks) < 1:
        del evenness[" "]
    if not evenness:
        return ","

    tied = [mark for mark in evenness if evenness[mark] >= max(evenness.values()) - 0.1]
    if len(tied) == 1:
        return tied[0]
    rivals = [mark for mark in tied if mark != " "]
    # The first field is an id or a number, whereas a later one may hold tags or a sentence.
    leads = {mark: _tidiness([row[:1] for row in split[mark]], rivals) for mark in tied}
    merit = {mark: (min(_tidiness(split[mark], rivals), leads[mark]) >= 0.9, evenness[mark]) for mark in tied}
    best, second = sorted(tied, key=lambda mark: (merit[mark], leads[mark]), reverse=True)[:2]
    if (
        merit[best] == merit[second]
        and {best, second} == {",", ";"}
        and len(split[","][-1]) == len(split[";"][-1])
    ):
        raise ServiceError(
            "ambiguous_delimiter",
            f"both {show(best)} and {show(second)} could separate the fields; "
            "say which with the option delimiter",
        )
    return best


def _evenness(rows: list[list[str]]) -> float:
    """The share of lines that are split at all, plus the share that have the commonest length."""
    lengths = Counter(len(row) for row in rows if len(row) > 1)
    return (lengths.total() + max(lengths.values(), default=0)) / len(rows)


def _tidiness(rows: list[list[str]], marks: list[str]) -> float:
    """The share of fields that hold none of the marks, other than as a decimal comma."""
    fields = [field.strip() for row in rows for field in row[:50]]
    tidy = sum(bool(_NUMBER.fullmatch(field)) or not any(mark in field for mark in marks) for field in fields)
    return tidy / max(len(fields), 1)
