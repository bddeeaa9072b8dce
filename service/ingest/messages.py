"""Pieces of error messages and warnings that all the readers share."""

from collections.abc import Sequence

from rankfill.errors import ServiceError


def show(value: object) -> str:
    """Quote a user's text for a message: short, and with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(names: Sequence[str], most: int = 12) -> str:
    """Quote the first few names for a message, and count the rest."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(show(name) for name in names[:most]) + more


def send_to(route: str) -> str:
    """The advice to use another route: `ratings`, `events`, `features/items` or `features/users`."""
    kind = route.removeprefix("features/")
    return f"send the file to the dataset's /{route} route (on the command line, --kind {kind})"


def rows_counted(count: int) -> str:
    return f"{count:,} row" + "s" * (count != 1)


def no_rows() -> ServiceError:
    return ServiceError("empty_input", "the input is empty: it has no rows of data")
