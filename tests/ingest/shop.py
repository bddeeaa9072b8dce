"""An invented shop, from which tests take the columns of an export under any names."""

import csv
import io
import random
from functools import cache

START = 1_750_000_000


@cache
def order_lines(orders):
    """One dictionary for each line of an order."""
    rng, lines, visits = random.Random(orders), [], {}
    customers, products = max(orders // 4, 2), max(orders // 3, 5)
    for order in range(orders):
        who = rng.randrange(customers) if order > 2 else order % 2
        visits[who] = visits.get(who, 0) + 1
        for line, what in enumerate(rng.sample(range(products), rng.randint(2, 4)), 1):
            price = (what * 37 % 90 + 3) + 0.99
            lines.append(
                {
                    "row": len(lines),
                    "order": 50_100 + order,
                    "receipt": f"R-{7000 + order}",
                    "visit": visits[who],
                    "line": line,
                    "customer": f"K{who * 7919 % 9973}",
                    "number": 1000 + who * 7919 % 8999,
                    "email": f"person{who}@example.com",
                    "person": f"Ann {'ABCDEFGHIJKLMNOPQRSTUVWXYZ'[who % 26]}. Lee{who // 26 or ''}",
                    "country": ("Freedonia", "Ruritania")[who % 2],
                    "age": 20 + who % 50,
                    "sku": f"{what * 613 % 997}X",
                    "title": f"Blue jug no. {what}",
                    "shelf": ("kitchen", "garden", "hall")[what % 3],
                    "price": f"{price:.2f}",
                    "cents": round(price * 100),
                    "quantity": (quantity := rng.choice([1, 1, 2, 3])),
                    "total": f"{price * quantity:.2f}",
                    "time": START + 3600 * order,
                    "date": f"2025-{1 + order // 28 % 12:02}-{1 + order % 28:02}",
                    "weekday": order % 7,
                    "device": rng.choice(["phone", "tablet", "desktop"]),
                    "flag": rng.choice([0, 1]),
                    "truth": rng.choice(["true", "false"]),
                    "stars": rng.randint(1, 5),
                    "plays": int(rng.paretovariate(0.7)) + 10,
                    "comment": f"Remark {rng.random()} on this",
                    "key": f"{rng.getrandbits(64):016x}",
                    "rare": 900 + len(lines) if len(lines) % 5 == 0 else "",
                    "seldom": f"M{who}" if who % 4 == 1 and order % 2 else "",
                }
            )
    return lines


def export(columns, orders=60, header=True):
    """CSV of `columns`, such as "Kunde=customer,sku": each a field, or a name and the field under it."""
    pairs = [column.rpartition("=")[::2] for column in columns.split(",")]
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerows([[name or field for name, field in pairs]] * header)
    writer.writerows([line[field] for _, field in pairs] for line in order_lines(orders))
    return out.getvalue()


def expected(user, item, value=None, orders=60):
    return [
        (str(line[user]), str(line[item]), float(line[value]) if value else 1) for line in order_lines(orders)
    ]
