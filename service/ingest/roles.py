"""Decides which columns of a file hold the user, the item, the value, the time and the type of event."""

from dataclasses import dataclass

import polars as pl

from service.errors import ServiceError
from service.event_types import usual_weight
from service.ingest import names
from service.ingest.cells import epochs
from service.ingest.cells.dates import are_dates
from service.ingest.grid import Grid, unnamed
from service.ingest.messages import listing, show
from service.ingest.names import ROLES, Kind, Role
from service.ingest.options import ReadOptions

SAMPLE_ROWS = 200
"""Only the first rows decide, so a file's head gives the same answer as all of it."""

_MAX_COLUMNS_EXAMINED = 50
_ROLES = ROLES["ratings"]
_OPTIONS = "user_column, item_column, value_column and timestamp_column"

Chosen = dict[Role, int | None]
"""The column of each role that is decided so far. None means that the file has no such column."""


@dataclass(frozen=True)
class Roles:
    """The position of the column that has each role."""

    user: int
    item: int
    value: int | None
    timestamp: int | None
    event: int | None
    """For ratings, only where there are no grades: such a file holds events."""


def find_roles(grid: Grid, options: ReadOptions, kind: Kind, *, ordered: bool = True) -> Roles:
    """Options come first, then the columns' names, then their content and, if `ordered`, their order."""
    chosen = _stated(grid, options)
    if grid.width < 2:
        raise ServiceError(
            "missing_column",
            f"{kind} need a user and an item column, but the file has one column; "
            "if it has more, give their separator with the option delimiter",
        )
    if grid.named:
        for role in _ROLES:
            if role not in chosen:
                _choose_by_name(grid, role, chosen)
    if kind == "events":
        _choose_for_events(grid, chosen)
    free = [at for at in range(grid.width) if at not in chosen.values() and not _is_row_index(grid, at)]
    user, item = _choose_ids(grid, chosen, free, ordered)
    free = [at for at in free if at not in (user, item) and grid.column(at).null_count() < grid.height]

    if "timestamp" not in chosen:
        times = [at for at in free[:_MAX_COLUMNS_EXAMINED] if _holds_times(_sample(grid, at))]
        if len(times) == 1 and not names.is_attribute_date(grid.names[times[0]]):
            chosen["timestamp"] = times[0]
            if kind == "ratings" and "value" not in chosen and len(free) == 1:
                grid.warnings.append(
                    f"{show(grid.names[times[0]])} was read as times, so every value is 1; "
                    f"if it holds the values, set the option value_column={times[0] + 1}"
                )
        free = [at for at in free if at not in times]
    if "value" not in chosen:
        # Prices and order numbers are common beside events, so there only a name makes a value.
        chosen["value"] = None if kind == "events" and grid.named else _choose_value(grid, free)
    value = chosen["value"]
    if kind == "ratings" and not (
        value is not None and (options.value_column or names.is_grade(grid.names[value]))
    ):
        chosen["event"] = _column_of_types(grid, chosen)
    return Roles(user, item, value, chosen.get("timestamp"), chosen.get("event"))


def _choose_for_events(grid: Grid, chosen: Chosen) -> None:
    if grid.named and "event" not in chosen:
        _choose_by_name(grid, "event", chosen)
    if "event" not in chosen:
        chosen["event"] = _column_of_types(grid, chosen)
    amounts = [
        at for at, name in enumerate(grid.names) if names.is_amount(name) and at not in chosen.values()
    ]
    if amounts and "value" not in chosen:
        chosen["value"] = amounts[0]


def _column_of_types(grid: Grid, chosen: Chosen) -> int | None:
    """The first unused column that is named as the types of event, or that mostly holds the usual ones."""
    for at in range(0 if grid.named else 2, min(grid.width, _MAX_COLUMNS_EXAMINED)):
        if at not in chosen.values():
            sample = _sample(grid, at)
            usual = sum(usual_weight(cell) is not None for cell in sample)
            if 2 * usual > len(sample) or names.role_rank(grid.names[at], "event") is not None:
                return at
    return None


def _stated(grid: Grid, options: ReadOptions) -> Chosen:
    chosen: Chosen = {}
    for role in ROLES["events"]:
        choice = getattr(options, f"{role}_column")
        if choice is None:
            continue
        if role not in ("user", "item") and choice.lower() in ("none", "") and choice not in grid.names:
            chosen[role] = None
            continue
        column = grid.find(choice, f"{role}_column")
        if column in chosen.values():
            raise ServiceError("invalid_option", f"the column {show(grid.names[column])} is given two roles")
        chosen[role] = column
    return chosen


def _sample(grid: Grid, column: int) -> pl.Series:
    return grid.column(column).head(SAMPLE_ROWS).drop_nulls()


def _matching_share(sample: pl.Series, pattern: str = r"^[-+\u2212]?[.,]?\d[\d.,]*([eE][-+]?\d+)?$") -> float:
    """The fraction of cells that match `pattern`, which by default is any number."""
    return int(sample.str.contains(pattern).sum()) / max(len(sample), 1)


def _holds_times(sample: pl.Series) -> bool:
    numbers = sample.cast(pl.Float64, strict=False).to_numpy()
    compact = _matching_share(sample, r"^(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d$") == 1
    return compact or epochs.look_like_times(numbers) or are_dates(sample)


def _choose_by_name(grid: Grid, role: Role, chosen: Chosen) -> None:
    """Give `role` to the unused column whose name suits it best, if any does. A tie is refused."""
    ranks = {
        at: rank
        for at, name in enumerate(grid.names)
        if at not in chosen.values()
        and (rank := names.role_rank(name, role)) is not None
        and not (name.startswith("column_") or (names.is_row_index(name) and grid.width > 3))
        # A loose name such as `time` or `day` may hold a duration or a weekday.
        and not (role == "timestamp" and rank >= 2 and not _could_be_times(_sample(grid, at)))
    }
    lowest = min(ranks.values(), default=None)
    best = [at for at, rank in ranks.items() if rank == lowest]
    repeated = [
        at for at, name in enumerate(grid.names) if best and name == f"{grid.names[best[0]]}_{at + 1}"
    ]
    if len(best + repeated) > 1:
        raise ServiceError(
            "ambiguous_columns",
            f"{listing([grid.names[at] for at in best + repeated])} could each be the {role}; "
            f"choose one with the option {role}_column",
        )
    if best:
        chosen[role] = best[0]


def _could_be_times(sample: pl.Series) -> bool:
    return _holds_times(sample) or _matching_share(sample, r"^\d+$") == 1


def _is_row_index(grid: Grid, column: int) -> bool:
    if column > 0 or not grid.named or grid.width < 3:
        return False
    name = grid.names[0]
    return (
        name == unnamed(1) or names.is_row_index(name) or (names.normalize(name) == "id" and grid.width > 3)
    )


def _choose_ids(grid: Grid, chosen: Chosen, free: list[int], ordered: bool) -> tuple[int, int]:
    """Return the user and item columns, taking from the `free` ones any that is not yet `chosen`."""
    unassigned = [role for role in _ROLES[:2] if role not in chosen]
    if unassigned:
        named_as_ids = [at for at in free if names.is_id(grid.names[at])]
        candidates = named_as_ids if len(named_as_ids) == len(unassigned) else free
        optional_roles = sum(role not in chosen for role in _ROLES[2:])
        # Order settles it only when the ids would be the first columns, as they usually are.
        leading = all(at < 2 + _is_row_index(grid, 0) for at in candidates[: len(unassigned)])
        in_order = (
            ordered and leading and (len(candidates) <= len(unassigned) + optional_roles or not grid.named)
        )
        only_choice = len(candidates) == len(unassigned) and (candidates is named_as_ids or "value" in chosen)
        if len(candidates) < len(unassigned) or not (in_order or only_choice):
            raise ServiceError(
                "missing_column",
                f"no column is plainly the {' or the '.join(unassigned)} among {listing(grid.names)}; "
                f"choose with the option {' and '.join(f'{role}_column' for role in unassigned)}",
            )
        for role, at in zip(unassigned, candidates, strict=False):
            _refuse_unlikely_ids(grid, role, at)
            chosen[role] = at
            if grid.named:
                grid.warnings.append(
                    f"{show(grid.names[at])} was taken as the {role}; "
                    f"the option {role}_column chooses another"
                )
    user, item = chosen["user"], chosen["item"]
    assert user is not None
    assert item is not None
    return user, item


def _refuse_unlikely_ids(grid: Grid, role: Role, column: int) -> None:
    """Refuse to take a column as ids by its position when it holds fractions or dates."""
    sample = _sample(grid, column)
    fractions = _matching_share(sample, r"^-?\d+[.,]\d*[1-9]\d*$") > 0.1 and _matching_share(sample) == 1
    if fractions or are_dates(sample):
        raise ServiceError(
            "ambiguous_columns",
            f"column {column + 1} would be the {role} by its place, "
            f"but holds {'fractions' if fractions else 'dates'}; "
            f"say what each column is with the options {_OPTIONS}",
        )


def _choose_value(grid: Grid, free: list[int]) -> int | None:
    """The value column among the `free` ones, when no name or option gave it. None means all ones."""
    numeric = [
        at
        for at in free[:_MAX_COLUMNS_EXAMINED]
        if _matching_share(_sample(grid, at)) >= 0.5 and not names.is_id(grid.names[at])
    ]
    if len(numeric) > 1 or (numeric and numeric[0] != free[0] and not grid.named):
        unclear = numeric if grid.named else free
        raise ServiceError(
            "ambiguous_columns",
            f"the roles of {listing([grid.names[at] for at in unclear])} are unclear; "
            f"say what each column is with the options {_OPTIONS} (value_column=none reads every row as 1)",
        )
    if not grid.named:
        return next(iter(numeric or free), None)
    if numeric:
        grid.warnings.append(
            f"{show(grid.names[numeric[0]])} was taken as the value; "
            "the option value_column chooses another, or none"
        )
    elif free:
        grid.warnings.append(
            "no column holds values, so every value is 1; the option value_column chooses one"
        )
    return next(iter(numeric), None)
