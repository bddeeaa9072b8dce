"""Judges by what they hold which columns could be the users or the items, and which are orders."""

from service.ingest import names
from service.ingest.names import ID_ROLES, Role
from service.ingest.roles.sample import FEW_LEVELS, MANY_ROWS, MAX_COLUMNS, Chosen, Sample


def could_be_ids(sample: Sample, at: int) -> bool:
    column = sample[at]
    if not column.name and (column.small_scale or column.times):
        return False
    if column.filled < 0.2 or at in sample.grid.invalid_id_rows:
        return False
    if column.dates or column.opposites or column.event_types:
        return False
    hinted = any(names.hints_at(column.name, role) for role in ID_ROLES)
    if names.is_id(column.name) or (hinted and not column.levels <= {"0", "1"}):
        return True
    described = names.is_attribute(column.name) or names.is_amount(column.name)
    return not (
        described or column.fractions or column.money or column.times or column.small_scale or column.prose
    )


def is_order(sample: Sample, at: int, others: list[int]) -> bool:
    """Whether a column groups one customer's rows: by name, or as it fixes one of `others` and the time."""
    if names.is_order(sample[at].name):
        return True
    if not any(is_customer_of(sample, other, at) for other in others):
        return False
    columns = range(sample.grid.width)[:MAX_COLUMNS]
    time = next((other for other in columns if other != at and sample[other].times), None)
    if time is not None:
        return len(sample[time].levels) > 1 and sample.determines(at, time)
    return sample[at].ascending and sample[at].share("[0-9]{3}$") == 1


def is_customer_of(sample: Sample, at: int, order: int) -> bool:
    """Whether each order has one value here, from more values than a country or a status would have."""
    levels, orders = len(sample[at].levels), len(sample[order].levels)
    varied = levels > FEW_LEVELS or 3 * levels >= orders or sample[at].share(r"[\d@]") == 1
    return varied and levels < orders and sample.determines(order, at)


def find_candidates(sample: Sample, roles: list[Role], chosen: Chosen) -> list[int]:
    """The free columns that could have the `roles`, less those that are plainly worse than the others."""
    found = [at for at in sample.free(chosen)[:MAX_COLUMNS] if could_be_ids(sample, at)]
    known = [at for role in ID_ROLES if (at := chosen.get(role)) is not None]
    orders = [at for at in found if is_order(sample, at, found + known)]

    def prefer(better: list[int]) -> list[int]:
        return better if len(better) >= len(roles) else found

    def follows(at: int, keys: list[int], repeats: int) -> bool:
        return any(sample.determines(key, at, repeats) for key in keys)

    # What one id determines is a fact about it, such as a user's country or an item's title.
    found = [at for at in found if not follows(at, known, MANY_ROWS // 2)]
    if orders:
        order = orders[0]
        varying = [at for at in found if at not in orders and not follows(at, [order], 1)]
        customers = [at for at in found if at not in orders and is_customer_of(sample, at, order)]
        if roles == ["item"] or sample[order].unique:
            found = prefer(varying)
        else:
            found = prefer(sorted((customers or [order]) + (varying if "item" in roles else [])))
    many = sample.height >= MANY_ROWS
    found = prefer([at for at in found if not (sample[at].unique and (many or sample[at].ascending))])
    # Of an id and a label for the same thing, the id is taken. Of a track and its artist, the track.
    ranked = sorted(found, key=lambda at: (-sample[at].filled, -len(sample[at].levels), sample[at].phrases))
    found = prefer([at for at in found if not follows(at, ranked[: ranked.index(at)], 2)])
    found = prefer(
        [at for at in found if names.is_id(sample[at].name) and names.subject(sample[at].name) != "id"]
    )
    most = max((len(sample[at].levels) for at in found), default=0)
    return prefer([at for at in found if len(sample[at].levels) > min(FEW_LEVELS // 2, 0.6 * most)])
