"""Chooses the user and the item where neither an option nor a usual name has."""

from rankfill.errors import ServiceError
from service.ingest import names
from service.ingest.messages import listing, show
from service.ingest.names import ID_ROLES, Role
from service.ingest.roles.candidates import could_be_ids, find_candidates, is_customer_of, is_order
from service.ingest.roles.catalogues import refuse_features
from service.ingest.roles.sample import FEW_LEVELS, MANY_ROWS, MAX_COLUMNS, Chosen, Profile, Sample

_USER_SHAPE = r"(?i)^(u|usr|user|cust|customer|member)[-_ ]?\d+$|@"
_ITEM_SHAPE = (
    r"(?i)^(i|p|item|sku|prod|product|movie|tt)[-_ ]?\d+$|^B0[0-9A-Z]{8}$|^0\d{8}[\dX]$|^97[89]\d{10}$"
)


def choose_ids(sample: Sample, chosen: Chosen, stated: set[Role], ordered: bool) -> tuple[int, int]:
    """Complete `chosen`, and return the user and item columns. `ordered` says whether order may decide."""
    named = dict(chosen)
    for role in ID_ROLES:
        if role not in stated and sample.grid.named:
            _follow_hints(sample, role, chosen, ordered)
    if unassigned := [role for role in ID_ROLES if role not in chosen]:
        if not stated & {*ID_ROLES}:
            refuse_features(sample, chosen)
        chosen |= zip(unassigned, _guess(sample, unassigned, chosen, ordered), strict=True)
    user, item = chosen["user"], chosen["item"]
    assert user is not None
    assert item is not None
    if len(unassigned) == 2:
        _warn_of_order(sample, user, item)
    for role, at in zip(ID_ROLES, (user, item), strict=True):
        if named.get(role) != at and (len(unassigned) < 2 or sample.grid.width > 4):
            _warn_of_guess(sample, role, at, chosen)
    return user, item


def _hinted(sample: Sample, role: Role, chosen: Chosen) -> list[int]:
    """The free columns whose longer name or whose shape suggests the role, the likeliest first."""
    free = sample.free(chosen)
    found = [at for at in free if names.hints_at(sample.grid.names[at], role)][:MAX_COLUMNS]
    if role == "user" and not found:
        found = [at for at in free[:MAX_COLUMNS] if sample[at].emails]

    def doubts(at: int) -> tuple[bool, ...]:
        column = sample[at]
        row_key = column.unique and sample.height >= MANY_ROWS
        coarse = (names.role_rank(names.subject(column.name), role) or 0) >= 2
        return column.filled < 0.5, row_key, coarse, column.filled < 1, names.is_label(column.name)

    return sorted((at for at in found if could_be_ids(sample, at)), key=doubts)


def _follow_hints(sample: Sample, role: Role, chosen: Chosen, ordered: bool) -> None:
    """Give the role to a hinted column, if no column has it or the one that has it is a poor choice."""
    current = chosen.get(role)
    if current is not None:
        vague = (names.role_rank(sample[current].name, role) or 0) >= 2
        gaps = sample[current].cells.len() < 0.5 * sample.height
        if not (vague or gaps):
            return
    for at in _hinted(sample, role, chosen)[:1]:
        if current is None:
            if not _is_other_party(sample, role, at, chosen, ordered):
                chosen[role] = at
        # A title that goes with the item's id is as good as that id, unlike the title of a review.
        elif sample[at].filled >= 0.9 and (gaps or role == "user" or sample.varies_within(at, current)):
            chosen[role] = at


def _is_other_party(sample: Sample, role: Role, at: int, chosen: Chosen, ordered: bool) -> bool:
    """Whether `at` is second in a pair such as `follower,followed_user_id`, where order says more."""
    if role != "user" or not ordered or "item" in chosen or at != sample.first + 1:
        return False
    first = sample[sample.first]
    if _hinted(sample, "item", chosen) or names.is_order(first.name) or first.phrases:
        return False
    return could_be_ids(sample, sample.first) and (first.emails or not sample[at].emails)


def _guess(sample: Sample, roles: list[Role], chosen: Chosen, ordered: bool) -> list[int]:
    """Columns for the `roles`: by their order, unless what they hold speaks against that."""
    if roles == ["item"] and (user := chosen["user"]) is not None and sample.grid.width > 3:
        _refuse_orders_alone(sample, user, sample.free(chosen)[:MAX_COLUMNS])
    placed = _by_position(sample, roles, chosen, ordered)
    if placed and not _is_doubtful(sample, dict(zip(roles, placed, strict=True)), chosen):
        return placed
    candidates = find_candidates(sample, roles, chosen)
    involved = [*candidates, *(at for role in ID_ROLES if (at := chosen.get(role)) is not None)]
    repeats = not all(sample[at].unique for at in involved)
    if len(candidates) == len(roles) and repeats and (ordered or len(roles) == 1):
        if len(roles) == 2 and sample[candidates[1]].emails and not sample[candidates[0]].emails:
            candidates.reverse()
        return candidates
    if placed:
        for role, at in zip(roles, placed, strict=True):
            _refuse_unlikely_ids(sample, role, at)
        return placed
    options = " and ".join(f"{role}_column" for role in roles)
    scales = sum(sample[at].small_scale for at in sample.free(chosen)[:MAX_COLUMNS])
    wide = "; if each numeric column is an item, set the option layout=wide" * (
        scales > 2 and "item" in roles
    )
    raise ServiceError(
        "missing_column",
        f"no column is plainly the {' or the '.join(roles)} among {listing(sample.grid.names)}; "
        f"if the file has one, choose it with the option {options}{wide}",
    )


def _refuse_orders_alone(sample: Sample, user: int, free: list[int]) -> None:
    """Refuse an export of orders that lacks their items, for which the orders' ids would stand in."""
    orders = [at for at in free if names.is_order(sample[at].name) and sample.determines(at, user)]
    if orders and not any(could_be_ids(sample, at) for at in free if at not in orders):
        raise ServiceError(
            "missing_column",
            f"the file names orders in {show(sample[orders[0]].name)}, but no items; "
            "export a row for each item of an order, or choose the items with the option item_column",
        )


def _by_position(sample: Sample, roles: list[Role], chosen: Chosen, ordered: bool) -> list[int] | None:
    """The columns that order gives, if they are the first ones as ids usually are, or the only ones left."""
    free = sample.free(chosen)
    named_as_ids = [at for at in free if names.is_id(sample.grid.names[at])]
    candidates = named_as_ids if len(named_as_ids) == len(roles) else free
    spare = len(candidates) - len(roles)
    leading = all(at < 2 + sample.first for at in candidates[: len(roles)])
    few = spare <= sum(role not in chosen for role in ("value", "timestamp")) or not sample.grid.named
    only_choice = spare == 0 and (candidates is named_as_ids or "value" in chosen)
    return candidates[: len(roles)] if spare >= 0 and ((ordered and leading and few) or only_choice) else None


def _is_doubtful(sample: Sample, placed: dict[Role, int], chosen: Chosen) -> bool:
    """Whether the columns that order gives hold something else, while other columns could be the ids."""
    ids = list(placed.values())
    if any(sample[at].dates or sample[at].fractions for at in ids):
        return True
    if len(ids) == 2 and sample[ids[1]].emails and not sample[ids[0]].emails:
        return True
    spare = [at for at in sample.free(chosen)[:MAX_COLUMNS] if at not in ids]
    rivals = [at for at in spare if could_be_ids(sample, at)]
    if not rivals:
        return False
    if len(spare) > 1 and any(sample[at].counts_rows for at in ids):
        return True
    # Plain numbers beside two ids are values, such as counts of plays.
    labels = [at for at in rivals if sample[at].numeric_share < 0.5 or names.is_id(sample[at].name)]
    if not labels and not sample.grid.named:
        return False
    recurring = any(not sample[at].unique and len(sample[at].levels) > FEW_LEVELS // 2 for at in labels)
    if "user" in placed and recurring and sample[placed["user"]].unique and sample.height >= MANY_ROWS:
        return True
    codes = any(not sample[at].unique and sample[at].share(r"\d") == 1 for at in labels)
    if codes and len(ids) == 1 and sample[ids[0]].unique and sample[ids[0]].ascending:
        return True
    known = [at for role in ID_ROLES if (at := chosen.get(role)) is not None]
    return any(
        is_order(sample, at, rivals + ids + known) or (bool(labels) and sample[at].counts_rows) for at in ids
    )


def _refuse_unlikely_ids(sample: Sample, role: Role, at: int) -> None:
    if sample[at].fractions or sample[at].dates:
        raise ServiceError(
            "ambiguous_columns",
            f"column {at + 1} would be the {role} by its place, "
            f"but holds {'dates' if sample[at].dates else 'fractions'}; say what each column is with the "
            "options user_column, item_column, value_column and timestamp_column",
        )


def _warn_of_guess(sample: Sample, role: Role, at: int, chosen: Chosen) -> None:
    """Say which column was taken, and name the next best if it would give other ids."""

    def is_rival(other: int) -> bool:
        column = sample[other]
        if names.hints_at(column.name, role) or names.role_rank(column.name, role) is not None:
            same = sample.equivalent(at, other) and column.filled == sample[at].filled
            return column.count > 0 and not same
        return role == "user" and is_customer_of(sample, other, at) and could_be_ids(sample, other)

    grid, option = sample.grid, f"{role}_column"
    rival = next(filter(is_rival, sample.free(chosen)[:MAX_COLUMNS]), None)
    advice = f"the option {option} chooses another"
    if rival is not None:
        advice = f"if it is {show(grid.names[rival])}, set the option {grid.setting(option, rival)}"
    grid.warnings.append(f"{show(grid.names[at])} was taken as the {role}; {advice}")


def _warn_of_order(sample: Sample, user: int, item: int) -> None:
    """Say that only their order told the user from the item, and whether that looks wrong."""
    grid, users, items = sample.grid, sample[user], sample[item]
    doubt = "if it is the other way round"
    if users.count and items.count and _look_swapped(users, items):
        doubt = (
            f"they look swapped, as the first rows have {len(users.levels):,} users such as "
            f"{show(users.cells[0])} and {len(items.levels):,} items such as {show(items.cells[0])}; if so"
        )
    grid.warnings.append(
        f"by position, {show(grid.names[user])} was taken as the user and {show(grid.names[item])} as the "
        f"item; {doubt}, set the options {grid.setting('user_column', item)} and "
        f"{grid.setting('item_column', user)}"
    )


def _look_swapped(users: Profile, items: Profile) -> bool:
    if max(users.share(_USER_SHAPE), items.share(_ITEM_SHAPE)) > 0.5:
        return False
    if max(items.share(_USER_SHAPE), users.share(_ITEM_SHAPE)) > 0.8 or (users.phrases and not items.phrases):
        return True
    # Items recur among users, whereas most reviewers of a few products have no other review.
    lone = items.count >= MANY_ROWS and len(items.levels) >= 0.9 * items.count
    return lone and 5 * len(users.levels) <= len(items.levels)
