"""Turns nested dataclasses of arrays into one flat mapping of named arrays, and back.

An array's name is the `STORED_NAMES` of the fields that lead to it, joined by dots.
"""

import dataclasses
from collections.abc import Mapping
from types import NoneType, UnionType
from typing import Any, TypeVar, cast, get_args, get_origin, get_type_hints

import numpy as np

from solver.model.stored_names import STORED_NAMES
from solver.types import Array

T = TypeVar("T")


def flatten(value: Any, name: str = "") -> dict[str, Array]:
    if value is None:
        return {}
    if dataclasses.is_dataclass(value):
        stored = STORED_NAMES[type(value).__name__]
        value = {stored[field.name]: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif isinstance(value, tuple):
        value = dict(enumerate(value))
    if not isinstance(value, dict):
        return {name: np.asarray(value)}
    return {k: array for key, part in value.items() for k, array in flatten(part, _join(name, key)).items()}


def restore(kind: type[T], arrays: Mapping[str, Array], name: str = "") -> T:
    """Rebuild what `flatten` took apart. A missing array is a KeyError, unless its field may be None."""
    return cast(T, _restore(kind, arrays, name))


def _restore(kind: Any, arrays: Mapping[str, Array], name: str) -> Any:
    origin, prefix = get_origin(kind), f"{name}."
    if origin is UnionType:
        if not any(key == name or key.startswith(prefix) for key in arrays):
            return None
        return _restore(next(part for part in get_args(kind) if part is not NoneType), arrays, name)
    if origin is tuple:
        return tuple(_restore(part, arrays, _join(name, at)) for at, part in enumerate(get_args(kind)))
    if origin is dict:
        return {key.removeprefix(prefix): array for key, array in arrays.items() if key.startswith(prefix)}
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints, stored = get_type_hints(kind), STORED_NAMES[kind.__name__]
        return kind(
            **{field: _restore(hint, arrays, _join(name, stored[field])) for field, hint in hints.items()}
        )
    return kind(arrays[name].item()) if kind in (str, int, float, bool) else arrays[name]


def _join(name: str, key: object) -> str:
    return f"{name}.{key}" if name else str(key)
