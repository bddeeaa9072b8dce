"""Reads a query string, in which an object or a list is JSON, and warns of what it cannot use."""

from collections import Counter
from collections.abc import Collection, Sequence
from difflib import get_close_matches
from functools import cache
from typing import Any, Literal, TypeAlias
from urllib.parse import parse_qsl

from pydantic import BaseModel
from starlette.types import Scope

from rankfill.errors import ServiceError
from service.api.warnings import warn
from service.ingest import parse_json
from service.ingest.messages import show
from service.limits import Limits

Pairs: TypeAlias = Sequence[tuple[str, str]]
Shape: TypeAlias = Literal["array", "object"]

_MOST_NAMED = 5


def query_pairs(scope: Scope) -> Pairs:
    query = scope["query_string"].decode("latin-1")
    if "%" in query or "+" in query:
        return parse_qsl(query, keep_blank_values=True)
    return [part.partition("=")[::2] for part in query.split("&") if part]


def known_pairs(pairs: Pairs, known: Collection[str]) -> Pairs:
    """The others get a warning that names the nearest known parameter."""
    kept = [pair for pair in pairs if pair[0] in known]
    if len(kept) < len(pairs):
        unknown = list(dict.fromkeys(name for name, _ in pairs if name not in known))
        warn(_ignored(name, known) for name in unknown[:_MOST_NAMED])
    return kept


def _ignored(name: str, known: Collection[str]) -> str:
    # Paging has two vocabularies, and no spelling leads from one to the other.
    counts = {"limit", "k", "n", "count", "size", "top", "top_k", "topk", "num"}
    nearest = sorted(counts & set(known)) if name.lower() in counts else []
    nearest = nearest or get_close_matches(name[:100].lower(), known, 1, 0)
    advice = f"the nearest known one is {nearest[0]!r}" if nearest else "this route takes none"
    return f"the unknown parameter {show(name)} was ignored; {advice}"


def query_values(pairs: Pairs, model: type[BaseModel], limits: Limits) -> dict[str, Any]:
    """For `model` to validate. A list may also be given an element at a time, as `pin=a&pin=b`."""
    values: dict[str, Any] = dict(pairs)
    shapes = shapes_of(model)
    if len(values) < len(pairs):
        warn_of_repeats([pair for pair in pairs if shapes.get(pair[0]) != "array"])
    for name in values.keys() & shapes.keys():
        texts = [text for key, text in pairs if key == name and text]
        if not texts:
            del values[name]
        elif shapes[name] == "object":
            values[name] = _json(name, texts[-1], limits)
        else:
            values[name] = [element for text in texts for element in _elements(name, text, limits)]
    return values


def warn_of_repeats(pairs: Pairs) -> None:
    counts = Counter(name for name, _ in set(pairs))
    warn(
        f"{show(name)} was given {n} values, and only the last counts" for name, n in counts.items() if n > 1
    )


@cache
def shapes_of(model: type[BaseModel]) -> dict[str, Shape]:
    """The fields that hold a list or an object. One that may hold either counts as an object."""
    shapes: dict[str, Shape] = {}
    for name, schema in model.model_json_schema()["properties"].items():
        types = [member.get("type") for member in schema.get("anyOf", [schema])]
        if "object" in types or "array" in types:
            shapes[name] = "object" if "object" in types else "array"
    return shapes


def _elements(name: str, text: str, limits: Limits) -> list[Any]:
    if text.lstrip().startswith(("[", "{")):
        parsed = _json(name, text, limits)
        return parsed if isinstance(parsed, list) else [parsed]
    if "," in text:
        warn([f'{name}: {show(text)} was taken as one element; write a list as JSON, such as ["a","b"]'])
    return [text]


def _json(name: str, text: str, limits: Limits) -> Any:
    try:
        return parse_json(text.encode(errors="replace"), limits)
    except ServiceError as error:
        raise ServiceError(error.code, f"{name} must be JSON: {error.detail}", error.status) from None
