"""Options that several commands share.

A command takes a whole group as one parameter, and `with_groups` spreads its fields out for Typer.
"""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, fields, is_dataclass, make_dataclass
from functools import partial, wraps
from typing import Annotated, Any, Literal

import typer

from solver.options import OPTIONS, Option

Dataset = Annotated[str, typer.Argument(help="The dataset's name.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document, for scripts.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")]

_connection = partial(typer.Option, rich_help_panel="Service")
_reading = partial(typer.Option, rich_help_panel="Reading the file (worked out when not given)")
_fitting = partial(typer.Option, rich_help_panel="Method (chosen from the data when not given)")


@dataclass(frozen=True)
class Connection:
    url: Annotated[str, _connection(help="Where the service listens.")] = "http://127.0.0.1:8000"
    api_key: Annotated[str | None, _connection(help="Safer in the environment than here.")] = None


@dataclass(frozen=True)
class Reading:
    format: Annotated[Literal["csv", "json", "jsonl", "parquet", "xlsx"] | None, _reading()] = None
    encoding: Annotated[str | None, _reading(help="Such as utf-8 or cp1251.")] = None
    delimiter: Annotated[str | None, _reading(help="The separator, or tab or space.")] = None
    decimal: Annotated[str | None, _reading(help="The decimal mark: . or ,")] = None
    header: Annotated[bool | None, _reading(help="Whether the first row names the columns.")] = None
    skip_rows: Annotated[int | None, _reading(help="Lines above the table.")] = None
    sheet: Annotated[str | None, _reading(help="A workbook's sheet, by name or position.")] = None
    missing: Annotated[str | None, _reading(help="More marks for a hole, such as -200,n.d.")] = None
    date_format: Annotated[str | None, _reading(help="dmy, mdy, ymd, epoch or spreadsheet.")] = None
    columns: Annotated[str | None, _reading(help="Names for all the columns, joined by commas.")] = None
    id_column: Annotated[str | None, _reading(help="A table's column of ids, or none.")] = None
    types: Annotated[str | None, _reading(help="Such as zip:category,notes:text.")] = None


@dataclass(frozen=True)
class RatingColumns:
    user_column: Annotated[str | None, _reading(help="By name, or position from 1.")] = None
    item_column: Annotated[str | None, _reading(help="By name, or position from 1.")] = None
    value_column: Annotated[str | None, _reading(help="Likewise, or none: ratings are then all 1.")] = None
    timestamp_column: Annotated[str | None, _reading(help="Likewise, or none.")] = None
    event_column: Annotated[str | None, _reading(help="The types of event: likewise, or none.")] = None
    layout: Annotated[Literal["long", "wide"] | None, _reading(help="wide: a grid of users by items.")] = None
    word_values: Annotated[str | None, _reading(help="Numbers for words, such as poor:1,good:2.")] = None
    unrated: Annotated[str | None, _reading(help="Values that mean seen but not rated, such as 0.")] = None
    skip_missing_ids: Annotated[bool | None, _reading(help="Leave out rows with no user or item.")] = None
    integer_ids: Annotated[bool | None, _reading(help="Read an id such as 501.0 as 501.")] = None


def _flag(name: str, option: Option) -> tuple[str, Any, Any]:
    kind = int if option.number is int and not option.words else str
    return name, Annotated[kind | None, _fitting(help=option.description)], None


@dataclass(frozen=True)
class Fitting(make_dataclass("Flags", [_flag(*each) for each in OPTIONS.items()], frozen=True)):  # type: ignore[misc]
    def typed(self) -> dict[str, Any]:
        """The options that were given, with numbers as numbers."""
        return {
            name: _number(value) if isinstance(value, str) else value for name, value in given(self).items()
        }


def given(group: Any) -> dict[str, Any]:
    return {name: value for name, value in asdict(group).items() if value is not None}


def _number(text: str) -> int | float | str:
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        if abs(number := float(text)) < float("inf"):
            return number
    return text


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Replace each parameter whose type is a dataclass by that class's fields."""
    groups: dict[str, Any] = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            parameters.extend(inspect.signature(groups[name]).parameters.values())
        else:
            parameters.append(parameter)

    @wraps(command)
    def run(**arguments: Any) -> None:
        built = {
            name: group(**{field.name: arguments.pop(field.name) for field in fields(group)})
            for name, group in groups.items()
        }
        command(**arguments, **built)

    keywords = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in parameters]
    run.__dict__["__signature__"] = inspect.Signature(keywords)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
