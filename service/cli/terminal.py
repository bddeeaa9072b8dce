"""What the commands print. Results go to standard output; progress and warnings to standard error."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any, TextIO

import typer

from rankfill.errors import ServiceError

Advance = Callable[[str, float | None], None]
"""Takes what is going on, and the fraction done if that is known."""


def printable(text: object) -> str:
    """Spell out control characters, so that text from a file cannot steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def say(line: str, stream: TextIO | None = None) -> None:
    print(printable(line), file=stream)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"warning: {warning}", sys.stderr)


def confirm(action: str) -> None:
    """Ask before `action`, such as "delete films", and raise unless the answer is yes."""
    if not sys.stdin.isatty():
        raise ServiceError("not_confirmed", f"this would {action}; give --yes to go ahead")
    if not typer.confirm(printable(f"{action[0].upper()}{action[1:]}?"), err=True):
        raise ServiceError("not_confirmed", "nothing was deleted")


def say_if_swamped(scores: dict[str, Any], stream: TextIO | None = None) -> None:
    if (robust := scores.get("robust_rmse")) is not None and scores["rmse"] > 1.25 * robust:
        say(f"A few gross errors make up much of that. Without them it is {shown(robust)}.", stream)


def print_json(document: Any) -> None:
    print(json.dumps(document))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]], stream: TextIO | None = None) -> None:
    """Align text to the left and numbers to the right. Nothing is wrapped or cut, so ids can be copied."""
    from rich.cells import cell_len

    rows = list(rows)
    lines = [[printable(shown(cell)) for cell in row] for row in [header, *rows]]
    for at in range(len(header)):
        width = max(cell_len(line[at]) for line in lines)
        is_text = any(isinstance(row[at], str) for row in rows)
        for line in lines:
            padding = " " * (width - cell_len(line[at]))
            line[at] = line[at] + padding if is_text else padding + line[at]
    for line in lines:
        print("  ".join(line).rstrip(), file=stream)


def shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"
    return "-" if value is None else str(value)


def shown_field(entry: dict[str, Any], name: str) -> Any:
    """A field of a rating or an event, with a clock time as a date."""
    from service.ingest import is_clock_time

    value = entry[name]
    if name == "timestamp" and value is not None and is_clock_time(value):
        return f"{datetime.fromtimestamp(value, UTC):%Y-%m-%d %H:%M:%S}Z"
    return value


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + "s" * (number != 1)


@contextmanager
def progress_bar(first: str) -> Iterator[Advance]:
    """Shown on a terminal only, and wiped when done."""
    if not sys.stderr.isatty():
        yield lambda _text, _fraction: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    parts = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*parts, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(first, total=None)
        yield lambda text, fraction: bar.update(
            task, description=printable(text), total=None if fraction is None else 1, completed=fraction
        )
