"""Decides which columns of a ratings file hold the user, the item, the value and the time."""

from dataclasses import dataclass

import polars as pl

from service.errors import ServiceError
from service.ingest import names
from service.ingest.cells import epochs
from service.ingest.cells.dates import are_dates
from service.ingest.grid import Grid, unnamed
from service.ingest.messages import listing, show
from service.ingest.names import Role
from service.ingest.options import ReadOptions

SAMPLE_ROWS = 200
"""Only the first rows decide, so a file's head gives the same answer as all of it."""

_MAX_COLUMNS_EXAMINED = 50
_ROLES: tuple[Role, ...] = ("user", "item", "value", "timestamp")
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


def find_roles(grid: Grid, options: ReadOptions, *, ordered: bool = True) -> Roles:
    """Options come first, then the columns' names, then their content and, if `ordered`, their order."""
    chosen = _stated(grid, options)
    if grid.width < 2:
        raise ServiceError(
            "missing_column",
            "ratings need a user and an item column, but the file has one column; "
            "if it has more, give their separator with the option delimiter",
        )
    if grid.named:
        for role in _ROLES:
            if role not in chosen:
                _choose_by_name(grid, role, chosen)
    free = [at for at in range(grid.width) if at not in chosen.values() and not _is_row_index(grid, at)]
    user, item = _choose_ids(grid, chosen, free, ordered)
    free = [at for at in free if at not in (user, item) and grid.column(at).null_count() < grid.height]

    if "timestamp" not in chosen:
        times = [at for at in free[:_MAX_COLUMNS_EXAMINED] if _holds_times(_sample(grid, at))]
        if len(times) == 1 and not names.is_attribute_date(grid.names[times[0]]):
            chosen["timestamp"] = times[0]
            if "value" not in chosen and len(free) == 1:
                grid.warnings.append(
                    f"{show(grid.names[times[0]])} was read as times, so every value is 1; "
                    f"if it holds the values, set the option value_column={times[0] + 1}"
                )
        free = [at for at in free if at not in times]
    if "value" not in chosen:
        chosen["value"] = _choose_value(grid, free)
    return Roles(user, item, chosen["value"], chosen.get("timestamp"))


def _stated(grid: Grid, options: ReadOptions) -> Chosen:
    chosen: Chosen = {}
    for role in _ROLES:
        choice = getattr(options, f"{role}_column")
        if choice is None:
            continue
        if role in ("value", "timestamp") and choice.lower() in ("none", "") and choice not in grid.names:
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
