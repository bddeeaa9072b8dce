"""Recognises a table of features that was sent as ratings or events, where its titles would become users."""

from rankfill.errors import ServiceError
from service.ingest import names
from service.ingest.messages import send_to, show
from service.ingest.roles.sample import MANY_ROWS, MAX_COLUMNS, Chosen, Profile, Sample


def refuse_features(sample: Sample, chosen: Chosen) -> None:
    """Refuse a file with one row for each id and no sign of a second id. At most one id is `chosen`."""
    user, item = chosen.get("user"), chosen.get("item")
    key = next((at for at in (item, user) if at is not None), sample.first)
    if key and key != user and names.is_label(sample[key].name) and sample[0].unique:
        key = 0
    if not sample[key].unique:
        return
    others = [sample[at] for at in range(sample.first, sample.grid.width)[:MAX_COLUMNS] if at != key]
    if not others:
        return
    value = chosen.get("value")
    graded = value is not None and names.is_grade(sample[value].name)
    timed = any(column.times and not names.is_attribute_date(column.name) for column in others)
    grid_like = len(others) > 2 and all(column.numeric or not column.count for column in others)
    plain = not graded and not timed
    if key == user:
        surveyed = len(others) > 2 and sample.height >= MANY_ROWS
        described = not graded and (_describes(others[0]) or (plain and surveyed))
    elif key == item:
        described = _describe_items(sample, key, others, graded, timed)
    else:
        described = _describe_first(sample, others, graded, timed)
    if described or (grid_like and plain and sample.grid.named and (key in (user, item) or len(others) > 3)):
        side = "users" if key == user else "items"
        advice = "if it is a grid of users and items, set the option layout=wide; " * grid_like
        raise ServiceError(
            "features_as_interactions",
            f"each {show(sample.grid.names[key])} has one row, and the other columns seem to describe it; "
            f"to store features, {send_to(f'features/{side}')}; {advice}if each row does name both a user "
            "and an item, say where with the options user_column and item_column",
        )


def _describes(column: Profile) -> bool:
    return names.is_attribute(column.name) or names.is_label(column.name) or column.money or column.fractions


def _describe_items(sample: Sample, key: int, others: list[Profile], graded: bool, timed: bool) -> bool:
    """Whether none of the `others` could be the users of the items in `key`."""
    priced = any(column.money or names.is_money(column.name) for column in others)

    def could_be_users(column: Profile) -> bool:
        if column.times or names.role_rank(column.name, "value") is not None:
            return False
        if names.normalize(column.name) == "name":
            # A person's name comes before the item, or recurs. A product's comes after its id.
            return not priced and (
                not column.unique or (key > sample.first and (graded or not column.phrases))
            )
        if _describes(column) or names.hints_at(column.name, "item") or (column.phrases and column.unique):
            return False
        second_key = column.unique and any(map(_describes, others))
        return graded or timed or names.is_order(column.name) or not second_key

    candidates, facts = list(filter(could_be_users, others)), sum(map(_describes, others))
    if timed or any(names.is_order(column.name) for column in candidates):
        return not candidates
    if graded:
        return not candidates or (key == sample.first and facts > 1)
    return (
        others[0] not in candidates
        or priced
        or (key == sample.first and facts > 0)
        or (key == sample.first and sample.height >= MANY_ROWS)
    )


def _describe_first(sample: Sample, others: list[Profile], graded: bool, timed: bool) -> bool:
    """Whether the `others` describe the first column, whose name says nothing."""
    second, rest = others[0], others[1:]
    if names.is_attribute(second.name) and not names.is_label(second.name):
        return not graded and not timed
    if not ((second.phrases or names.is_label(second.name)) and second.unique):
        return False
    if any(names.is_attribute(column.name) for column in rest):
        return True
    # A few users who each rated another title look the same, but for their grades or counts.
    if any(column.small_scale or column.times for column in rest) and len(rest) <= 2:
        return False
    counts = all(
        column.numeric and not column.fractions and not column.money and not _describes(column)
        for column in rest
    )
    return sample.height >= MANY_ROWS or not counts
