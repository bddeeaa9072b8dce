"""The options that all four lists take."""

import json
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import typer

from rankfill.errors import ServiceError
from service.cli.options import given
from service.cli.terminal import warn

_rule = partial(typer.Option, rich_help_panel="Rules")
_FILTER = '{"brand": "Acme"}'
_BOOST = f'{{"filter": {_FILTER}, "by": 2}}'


@dataclass(frozen=True)
class Rules:
    k: Annotated[int, typer.Option("--k", "-k", help="How many items to list.")] = 10
    offset: Annotated[int, typer.Option(help="How many of the best to skip.")] = 0
    filter: Annotated[str | None, _rule(help=f"On item features, as JSON: {_FILTER}.")] = None
    exclude: Annotated[list[str] | None, _rule(help="An item never to list. Repeatable.")] = None
    candidates: Annotated[list[str] | None, _rule(help="Choose only among these items. Repeatable.")] = None
    boost: Annotated[list[str] | None, _rule(help=f"As JSON: {_BOOST}. Repeatable.")] = None
    pin: Annotated[list[str] | None, _rule(help="An item to put first. Repeatable.")] = None
    max_per: Annotated[
        list[str] | None, _rule(help="Cap the items that share a value, as in brand:2. Repeatable.")
    ] = None
    diversity: Annotated[float | None, _rule(help="0 to 1: trade score for variety.")] = None
    explore: Annotated[float | None, _rule(help="0 to 1: the share for items with few events.")] = None

    def request(self) -> dict[str, Any]:
        """The options that were given, as the API takes them."""
        found = {name: value for name, value in given(self).items() if value != []}
        for name in ("diversity", "explore"):
            if not 0 <= found.get(name, 0) <= 1:
                raise ServiceError("invalid_option", f"--{name} must be from 0 to 1, not {found[name]}")
        for name in ("exclude", "candidates", "pin"):
            warn_of_commas(name, found.get(name))
        if self.filter is not None:
            found["filter"] = _parse("filter", self.filter, _FILTER)
        if self.boost:
            parsed = (_parse("boost", text, _BOOST) for text in self.boost)
            found["boost"] = [one for each in parsed for one in (each if isinstance(each, list) else [each])]
        if self.max_per:
            found["max_per"] = {column: most for text in self.max_per for column, most in _caps(text).items()}
        return found


def warn_of_commas(option: str, values: list[str] | None) -> None:
    """An id may hold a comma, so none is split; but it is more often meant as a list."""
    warn(
        f"--{option} {value!r} is taken whole; for several, repeat the option"
        for value in values or ()
        if "," in value
    )


def _parse(option: str, text: str, example: str) -> Any:
    try:
        parsed = json.loads(text)
        json.dumps(parsed, allow_nan=False)  # Python reads numbers that it will not send.
        return parsed
    except (ValueError, RecursionError) as error:
        raise ServiceError(
            "invalid_option", f"--{option} must be JSON, such as {example}: {error}"
        ) from error


def _caps(text: str) -> dict[str, Any]:
    """From `brand:2`, or from the API's own JSON."""
    if text.lstrip().startswith("{"):
        return dict(_parse("max-per", text, '{"brand": 2}'))
    column, _, most = text.rpartition(":")
    if not (column and most.isdecimal() and len(most) < 10):
        raise ServiceError(
            "invalid_option", f"--max-per takes a column and a count, as in brand:2, not {text!r}"
        )
    return {column: int(most)}
