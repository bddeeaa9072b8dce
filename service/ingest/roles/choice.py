"""Gives each role its column: by option and by name here, and through `ids` and `values` by content."""

from dataclasses import dataclass

from rankfill.errors import ServiceError
from service.ingest import names
from service.ingest.grid import Grid
from service.ingest.messages import listing, send_to, show
from service.ingest.names import ROLES, Kind, Role
from service.ingest.options import ReadOptions
from service.ingest.roles.ids import choose_ids
from service.ingest.roles.sample import FEW_LEVELS, MAX_COLUMNS, Chosen, Sample
from service.ingest.roles.values import choose_value


@dataclass(frozen=True)
class Roles:
    """The position of the column that has each role."""

    user: int
    item: int
    value: int | None
    timestamp: int | None
    event: int | None
    """For ratings, only where some rows have no grade: such a file holds events."""
    graded: bool = False
    """Whether an option or its name says that the value is an opinion."""


def find_roles(grid: Grid, options: ReadOptions, kind: Kind, *, ordered: bool = True) -> Roles:
    """Unless `ordered`, the order of the columns means nothing."""
    chosen, sample = _stated(grid, options), Sample(grid)
    stated = set(chosen)
    if grid.width < 2:
        raise ServiceError(
            "missing_column",
            f"{kind} need a user and an item column, but the file has one column; "
            "if it has more, give their separator with the option delimiter",
        )
    for role in ROLES[kind] if grid.named else ():
        if role not in chosen:
            _choose_by_name(sample, role, chosen)
    if kind == "events":
        _choose_for_events(sample, chosen)
    user, item = choose_ids(sample, chosen, stated, ordered)

    free = [at for at in sample.free(chosen) if grid.column(at).null_count() < grid.height]
    if "timestamp" not in chosen:
        free = _choose_time(sample, free, chosen, kind)
    value = chosen.get("value")
    graded = value is not None and ("value" in stated or names.is_grade(grid.names[value]))
    if kind == "events":
        # Prices and order numbers are common beside events, so there only a name makes a value.
        if "value" not in chosen and not grid.named:
            chosen["value"] = choose_value(sample, free, user, item)
        if chosen["event"] is None and not stated & {"value", "event"}:
            _check_grades_as_events(sample, chosen.get("value"), free)
    else:
        _choose_for_ratings(sample, free, chosen, (user, item), graded, options)
    return Roles(user, item, chosen.get("value"), chosen.get("timestamp"), chosen.get("event"), graded)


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


def _choose_by_name(sample: Sample, role: Role, chosen: Chosen) -> None:
    """Give `role` to the unused column whose name suits it best, if any does."""
    grid = sample.grid
    ranks = {
        at: rank
        for at, name in enumerate(grid.names)
        if at not in chosen.values()
        and (rank := names.role_rank(name, role)) is not None
        and not (name.startswith("column_") or (names.is_row_index(name) and grid.width > 3))
    }
    ranks = {at: rank for at, rank in list(ranks.items())[:MAX_COLUMNS] if _bears_out(sample, at, role, rank)}
    lowest = min(ranks.values(), default=None)
    best = [at for at, rank in ranks.items() if rank == lowest]
    best += [at for at, name in enumerate(grid.names) if best and name == f"{grid.names[best[0]]}_{at + 1}"]
    if best:
        chosen[role] = best[0] if len(best) == 1 else _break_tie(sample, role, best)


def _bears_out(sample: Sample, at: int, role: Role, rank: float) -> bool:
    """A loose name may mislead: `time` can be a duration, `amount` money, and `avg_rating` the item's."""
    column = sample[at]
    if role == "timestamp" and rank >= 2:
        return column.times or column.share(r"^\d+$") == 1
    if role == "value" and rank > 1:
        paid = names.normalize(column.name) == "amount" and column.money
        prose = rank == 2 and column.numeric_share < 0.5 and len(column.levels) > FEW_LEVELS
        return not paid and not prose and names.words(column.name)[:1] not in (["avg"], ["average"], ["mean"])
    return True


def _break_tie(sample: Sample, role: Role, tied: list[int]) -> int:
    """Choose among columns whose names suit equally well, or refuse if their contents do too."""
    grid, fullest = sample.grid, max(sample[at].filled for at in tied)
    left = [at for at in tied if sample[at].filled >= fullest - 0.1]
    if role == "value":
        left = [at for at in left if sample[at].numeric] or left
        left = [at for at in left if sample[at].small_scale] or left
    same_ids = role in ("user", "item") and all(sample.equivalent(left[0], at) for at in left[1:])
    if len(left) > 1 and role != "timestamp" and not same_ids:
        settings = " or ".join(grid.setting(f"{role}_column", at) for at in left[:3])
        raise ServiceError(
            "ambiguous_columns",
            f"{listing([grid.names[at] for at in left])} could each be the {role}; set the option {settings}",
        )
    other = next(at for at in tied if at != left[0])
    grid.warnings.append(
        f"{show(grid.names[left[0]])} was taken as the {role}; if it is {show(grid.names[other])}, "
        f"set the option {grid.setting(f'{role}_column', other)}"
    )
    return left[0]


def _choose_time(sample: Sample, free: list[int], chosen: Chosen, kind: Kind) -> list[int]:
    """Take the one `free` column that holds times. Return those that hold none."""
    grid = sample.grid
    times = [at for at in free[:MAX_COLUMNS] if sample[at].times]
    likely = [
        at for at in times if not names.is_attribute_date(grid.names[at]) and not names.is_id(grid.names[at])
    ]
    if len(times) == len(likely) == 1:
        chosen["timestamp"] = times[0]
        if kind == "ratings" and "value" not in chosen and len(free) == 1 and not sample[times[0]].dates:
            grid.warnings.append(
                f"{show(grid.names[times[0]])} was read as times, so every value is 1; "
                f"if it holds the values, set the option value_column={times[0] + 1}"
            )
    elif likely:
        grid.warnings.append(
            f"{listing([grid.names[at] for at in times], 4)} all hold times, and none was used; "
            f"choose one, as with the option {grid.setting('timestamp_column', likely[0])}"
        )
    return [at for at in free if at not in times]


def _choose_for_ratings(
    sample: Sample, free: list[int], chosen: Chosen, ids: tuple[int, int], graded: bool, options: ReadOptions
) -> None:
    grid, value = sample.grid, chosen.get("value")
    if value is not None and graded and not grid.column(value).has_nulls():
        return
    types = _column_of_types(sample, chosen)
    # Likes and dislikes alone are grades, unless their column is plainly named as events.
    if types is not None and "value" not in chosen and names.role_rank(grid.names[types], "event") != 0:
        verdicts = sample[types].opposites and len(sample[types].levels) > 1
        if verdicts or options.word_values:
            chosen["value"] = types
            return
    chosen["event"] = types
    if "value" not in chosen:
        chosen["value"] = choose_value(sample, [at for at in free if at != types or sample[at].numeric], *ids)
        if chosen["value"] == types:
            chosen["event"] = None


def _choose_for_events(sample: Sample, chosen: Chosen) -> None:
    if "event" not in chosen:
        chosen["event"] = _column_of_types(sample, chosen)
    amounts = [at for at in sample.free(chosen) if names.is_amount(sample.grid.names[at])]
    if amounts and "value" not in chosen:
        chosen["value"] = amounts[0]


def _column_of_types(sample: Sample, chosen: Chosen) -> int | None:
    """The first unused column that is named as the types of event, or that mostly holds the usual ones."""
    for at in range(0 if sample.grid.named else 2, min(sample.grid.width, MAX_COLUMNS)):
        named_so = names.role_rank(sample.grid.names[at], "event") is not None
        if at not in chosen.values() and (named_so or sample[at].event_types):
            return at
    return None


def _check_grades_as_events(sample: Sample, value: int | None, free: list[int]) -> None:
    """An event with no type counts for its item, even where its row says false or gives one star."""
    for at in [value] if value is not None else free[:MAX_COLUMNS]:
        column, name = sample[at], show(sample.grid.names[at])
        verdict = (at == value or names.is_opinion(column.name)) and len(column.levels) > 1
        if verdict and column.opposites:
            raise ServiceError(
                "ratings_as_events",
                f"{name} holds verdicts, and as events all would count in the item's favour; "
                f"{send_to('ratings')}",
            )
        graded = names.is_grade(column.name) and names.normalize(column.name) != "value"
        if verdict and (graded or column.levels == {"0", "1"}):
            sample.grid.warnings.append(
                f"as an event, a row counts in the item's favour however low its {name} is; "
                f"to keep grades, {send_to('ratings')}"
            )
            return
