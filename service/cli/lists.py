"""The commands for the four lists."""

from typing import Annotated, Any, Literal

import typer

from service.cli.options import Connection, Dataset
from service.cli.results import Result, item_table
from service.cli.rules import Rules, warn_of_commas
from service.cli.terminal import warn

VALUE_FIELDS = ["value", "low", "high"]


def recommend(
    dataset: Dataset,
    user: Annotated[str | None, typer.Argument(help="A user's id; leave out for a visitor.")] = None,
    *,
    after: Annotated[
        list[str] | None, typer.Option(help="An item just looked at; not stored. Repeatable, oldest first.")
    ] = None,
    order: Annotated[
        Literal["relevance", "value"],
        typer.Option(help="What they would pick and like, or would rate highest."),
    ] = "relevance",
    exclude_seen: Annotated[
        bool | None, typer.Option(help="Leave out what the user has seen. Default: the dataset's setting.")
    ] = None,
    exclude_events: Annotated[
        list[str] | None,
        typer.Option(help="Leave out only what they did in this way, as purchase. Repeatable."),
    ] = None,
    rules: Rules,
    result: Result,
    connection: Connection,
) -> None:
    """List the best items for a user, or for a visitor's session."""
    from service.cli.connection import has_values, opened, plain

    warn_of_commas("after", after)
    warn_of_commas("exclude-events", exclude_events)
    seen = {"exclude_seen": exclude_seen, "exclude_events": exclude_events or None}
    with opened(connection, dataset) as remote:
        reply = plain(remote.recommend(user, order=order, **_asked(rules, events=after or None, **seen)))
        # A file has the same columns for all data, as scripts expect.
        with_values = result.output is not None or result.json or has_values(remote, reply["model"])
    if reply["user_basis"] == "none" and (user is not None or after):
        unknown = "those items" if user is None else f"user {user!r}"
        warn([f"nothing is known of {unknown}, so these are suggestions for anyone"])
    result.deliver(reply, *item_table(reply["items"], [*VALUE_FIELDS * with_values, "score"]))


def popular(
    dataset: Dataset,
    *,
    window: Annotated[str | None, typer.Option(help="Such as 24h, 7d (the default) or all.")] = None,
    event: Annotated[str | None, typer.Option(help="Count only this type, such as purchase.")] = None,
    rules: Rules,
    result: Result,
    connection: Connection,
) -> None:
    """List the items with the most events lately. Needs no model."""
    from service.cli.connection import opened, plain

    with opened(connection, dataset) as remote:
        reply = plain(remote.popular(**_asked(rules, window=window, event=event)))
    result.deliver(reply, *item_table(reply["items"], ["count"]))


def related(
    dataset: Dataset,
    items: Annotated[list[str], typer.Argument(help="An item's id, or several for a cart.")],
    *,
    rules: Rules,
    result: Result,
    connection: Connection,
) -> None:
    """List what is taken with or after an item, or a cart."""
    from service.cli.connection import opened, plain

    with opened(connection, dataset) as remote:
        reply = plain(remote.related(items, **_asked(rules)))
    result.deliver(reply, *item_table(reply["items"], ["score"]))


def similar(
    dataset: Dataset,
    item: Annotated[str, typer.Argument(help="An item's id.")],
    *,
    rules: Rules,
    result: Result,
    connection: Connection,
) -> None:
    """List the items that are most like one."""
    from service.cli.connection import opened, plain

    with opened(connection, dataset) as remote:
        reply = plain(remote.similar(item, **_asked(rules)))
    if reply["item_basis"] == "none" and not reply.get("warnings"):
        warn([f"nothing is known of item {item!r}"])
    result.deliver(reply, *item_table(reply["items"], ["score"]))


def _asked(rules: Rules, **more: Any) -> dict[str, Any]:
    return rules.request() | {"details": True, **more}
