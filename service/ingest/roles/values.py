"""Chooses the value where no option or usual name has, and tells values from prices and serial numbers."""

from itertools import pairwise

import numpy as np

from rankfill.errors import ServiceError
from service.event_types import usual_weight
from service.ingest import names
from service.ingest.cells.opposites import are_truths, opposites
from service.ingest.messages import listing, show
from service.ingest.roles.sample import MANY_ROWS, MAX_COLUMNS, Sample


def choose_value(sample: Sample, free: list[int], user: int, item: int) -> int | None:
    """The value column among the `free` ones. None means that every value is 1."""
    grid, free = sample.grid, free[:MAX_COLUMNS]
    numeric = [at for at in free if sample[at].numeric_share >= 0.5]
    reasons = {at: why for at in numeric if (why := _why_no_value(sample, at, user, item, free))}
    found = [at for at in numeric if at not in reasons]
    if len(found) > 1:
        found = [at for at in found if len(sample[at].levels) > 1 or sample[at].filled < 1] or found
    if not grid.named:
        # The value follows the ids, but for a title that goes with one of them.
        texts = [at for at in free if at not in numeric and not _is_label(sample, at, user, item)]
        _refuse_several(sample, sorted(found + texts) if found else [])
        found = (found or texts)[:1]
    else:
        found = [
            at for at in found if len(numeric) == 1 or not _is_flag(sample, at) or _is_verdict(sample, at)
        ]
        if len(found) != 1:
            found = _likeliest(sample, found, free, (user, item))
        _refuse_several(sample, found)
        for at in found:
            _refuse_inverted(sample, at)
            # Reading every row as 1 would turn each false into a like.
            two_sided = _is_flag(sample, at) or sample[at].opposites
            grid.warnings.append(
                f"{show(grid.names[at])} was taken as the value; the option value_column chooses another"
                + ("" if two_sided else ", and value_column=none reads every row as 1")
            )
    if not found and (reasons or (free and grid.named)):
        passed = "".join(f", as {show(grid.names[at])} {why}" for at, why in list(reasons.items())[:1])
        grid.warnings.append(
            f"no column holds values{passed}, so every value is 1; the option value_column chooses one"
        )
    return next(iter(found), None)


def _likeliest(sample: Sample, numeric: list[int], free: list[int], ids: tuple[int, int]) -> list[int]:
    """Unless one column is `numeric`: grades, or else verdicts such as true and false, or else amounts."""
    two_sided = [at for at in free if sample[at].opposites or (at in numeric and _is_flag(sample, at))]
    return (
        [at for at in numeric if names.mentions_grade(sample[at].name)]
        or [at for at in two_sided if _is_verdict(sample, at, len(free) == 1, ids)]
        or [at for at in numeric if names.is_amount(sample[at].name)]
        or numeric
    )


def _refuse_several(sample: Sample, found: list[int]) -> None:
    if len(found) < 2:
        return
    grid = sample.grid
    advice = "say what each column is with the options user_column, item_column and value_column"
    if grid.named:
        advice = "set the option value_column to the one that holds grades or counts, or to none"
    elif len(found) > 2 and all(sample[at].numeric or not sample[at].count for at in found):
        advice = f"if rows are users and columns are items, set the option layout=wide; if not, {advice}"
    raise ServiceError(
        "ambiguous_columns", f"the roles of {listing([grid.names[at] for at in found])} are unclear; {advice}"
    )


def _is_label(sample: Sample, at: int, user: int, item: int) -> bool:
    return (
        len(sample[at].levels) > 2
        and not sample[at].opposites
        and any(sample.determines(key, at, 3) for key in (user, item))
    )


def _is_flag(sample: Sample, at: int) -> bool:
    return sample[at].levels == {"0", "1"} and not names.is_amount(sample[at].name)


def _is_verdict(sample: Sample, at: int, alone: bool = False, ids: tuple[int, ...] = ()) -> bool:
    """Whether two-valued cells give the user's opinion. Being `alone` beside the `ids` suggests that too."""
    column = sample[at]
    if names.is_opinion(column.name) or (column.opposites and not are_truths(column.levels)):
        return True
    states_a_fact = names.words(column.name)[:1] in (["is"], ["has"], ["in"], ["verified"])
    fixed = any(sample.determines(key, at, MANY_ROWS // 2) for key in ids)
    return alone and len(column.levels) > 1 and not states_a_fact and not fixed


def _refuse_inverted(sample: Sample, at: int) -> None:
    """Under a name such as `disliked` or `returned`, true and 1 speak against the item."""
    column, grid = sample[at], sample.grid
    against = any((usual_weight(word) or 0) < 0 for word in names.words(column.name))
    if against and (_is_flag(sample, at) or are_truths(column.levels)):
        sides = opposites(column.levels) or {"0": 0.0, "1": 1.0}
        inverted = ",".join(f"{word}:{1 - value:g}" for word, value in sorted(sides.items()))
        raise ServiceError(
            "ambiguous_columns",
            f"as a rating, {show(column.name)} would count in the item's favour; to turn it round, set the "
            f"options {grid.setting('value_column', at)} and word_values={inverted}",
        )


def _why_no_value(sample: Sample, at: int, user: int, item: int, free: list[int]) -> str | None:
    """What the numbers in a column are, if they are plainly not grades or counts."""
    column = sample[at]
    if not sample.grid.named:
        if at < min(user, item) and column.ascending:
            return "holds ids or serial numbers"
        priced = not column.small_scale and column.money and sample.determines(item, at, 2)
        coded = column.share("^[0-9]{4,}$") > 0.8 and _is_fixed(sample, at, [item], 1 + sample.height // 50)
        return "describes the item" if priced or coded else None
    if names.is_money(column.name) or (column.money and _is_sum_paid(sample, at, free)):
        return "holds money"
    if names.is_serial(column.name) or names.role_rank(column.name, "event") == 0 or column.counts_rows:
        return "holds ids or serial numbers"
    if names.is_attribute(column.name):
        return "describes the user or the item"
    if names.is_amount(column.name):
        return None
    if column.times:
        return "holds times"
    if at < min(user, item) and _numbers_orders(sample, at, user):
        return "holds ids or serial numbers"
    if column.filled < 0.5:
        return "is mostly empty"
    if _counts_off(sample, at, user):
        return "counts off each user's rows"
    if column.small_scale:
        orders = [other for other in free if other != at and names.is_order(sample[other].name)]
        return "describes the order" if _is_fixed(sample, at, orders, MANY_ROWS // 2) else None
    if column.money and column.share(r"[.,]\d[059]$") >= 0.9 and column.share(r"[.,]00$") < 1:
        return "holds money"
    if _is_fixed(sample, at, [item], 1 if column.money else 5):
        return "is the same wherever an item recurs, as a price is"
    if _is_fixed(sample, at, [user], 5):
        return "is the same in all of a user's rows"
    return "holds ids or serial numbers" if _are_serial(sample, at, user) else None


def _is_sum_paid(sample: Sample, at: int, free: list[int]) -> bool:
    """Whether numbers with cents are called an amount, or stand beside a price."""
    return "amount" in names.words(sample[at].name) or any(
        names.is_money(sample[other].name) for other in free
    )


def _numbers_orders(sample: Sample, at: int, user: int) -> bool:
    """Whether these are whole numbers that count up from 1, and each belong to one user."""
    numbers = sample[at].numbers
    counted = len(numbers) > 1 and numbers[0] <= 1 and set(np.diff(numbers).tolist()) <= {0, 1}
    return bool(counted) and not sample.varies_within(at, user)


def _is_fixed(sample: Sample, at: int, keys: list[int], repeats: int) -> bool:
    return len(sample[at].levels) > 1 and any(sample.determines(key, at, repeats) for key in keys)


def _are_serial(sample: Sample, at: int, user: int) -> bool:
    """Whether these are long whole numbers of one length that rise, or that each belong to one user."""
    column = sample[at]
    if column.share(r"^[0-9]{3,}(\.0)?$") < 1 or len(set(map(len, column.levels))) > 1 or column.count < 3:
        return False
    long = column.share("^[0-9]{5}") == 1 and column.unique
    return column.ascending or long or (len(column.levels) > 1 and sample.determines(at, user, 3))


def _counts_off(sample: Sample, at: int, user: int) -> bool:
    """Whether each user's numbers start at the same 0 or 1, and only ever rise by one."""
    if sample.height < MANY_ROWS // 2 or len(sample[at].levels) < 3 or sample[at].share("^[0-9]{1,9}$") < 1:
        return False
    by_user: dict[str | None, list[int]] = {}
    for key, cell in zip(sample[user].rows, sample[at].rows, strict=True):
        if cell is not None:
            by_user.setdefault(key, []).append(int(cell))
    steps = {b - a for numbers in by_user.values() for a, b in pairwise(numbers)}
    return {numbers[0] for numbers in by_user.values()} in ({0}, {1}) and steps <= {0, 1} and len(by_user) > 1
