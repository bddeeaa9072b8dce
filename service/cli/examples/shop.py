"""Generates a small shop: its catalogue, and four weeks of views, carts and purchases."""

import random
from collections.abc import Iterator
from dataclasses import dataclass

from service.cli.examples.rows import as_csv

DATASET = "demo-shop"
CUSTOMERS = 900
DAYS = 28
DAY = 86_400
BRANDS = ("Alder", "Brisk", "Cairn", "Dapple", "Ember")
KITS = {
    "Camping": (
        "tent:180 sleeping-bag:90 sleeping-mat:45 tent-pegs:8",
        "camp-stove:55 gas-canister:7 mess-tin:14 enamel-mug:9",
        "rucksack:95 head-torch:28 compass:19 water-bottle:16",
    ),
    "Coffee": (
        "espresso-machine:320 coffee-grinder:85 milk-jug:15 espresso-beans:12",
        "pour-over-cone:22 paper-filters:5 gooseneck-kettle:48 filter-roast:11",
        "french-press:29 travel-cup:18 coffee-scoop:6 bean-jar:14",
    ),
    "Baking": (
        "proving-basket:17 bread-flour:4 dough-scraper:6 loaf-tin:13",
        "cake-tin:16 piping-bags:7 cooling-rack:11 whisk:8",
        "rolling-pin:14 pie-dish:19 pastry-brush:5 biscuit-cutters:9",
    ),
    "Garden": (
        "seed-tray:6 tomato-seeds:3 compost:9 watering-can:21",
        "secateurs:26 garden-gloves:10 pruning-saw:24 garden-twine:4",
        "bird-feeder:18 bird-seed:8 nest-box:22 bird-bath:39",
    ),
    "Cycling": (
        "helmet:60 bike-lights:32 bike-lock:38 bike-bell:9",
        "inner-tube:6 tyre-levers:4 bike-pump:27 patch-kit:5",
        "pannier:65 luggage-rack:42 mudguards:30 rain-cape:35",
    ),
    "Art": (
        "watercolours:28 sable-brush:15 watercolour-paper:12 palette:7",
        "sketchbook:11 pencil-set:13 putty-eraser:2 charcoal:6",
        "fountain-pen:44 bottled-ink:10 notebook:14 blotter:5",
    ),
    "Yoga": (
        "yoga-mat:40 yoga-block:12 yoga-strap:9 mat-bag:20",
        "foam-roller:23 massage-ball:8 resistance-band:11 gym-towel:13",
        "floor-cushion:36 eye-pillow:12 wool-blanket:58 candle:14",
    ),
}
"""For each category, sets of products that are used together, as id:price."""


@dataclass(frozen=True)
class Product:
    id: str
    category: str
    kit: str
    brand: str
    price: int
    in_stock: bool
    popularity: float


Event = tuple[str, str, str, int]
"""A customer, a product, a type and a time."""


def generate(now: float) -> tuple[bytes, bytes]:
    """Return the events and the catalogue as CSV. The log ends at `now`, and is otherwise always the same."""
    rng = random.Random(0)
    products = list(_products(rng))
    events = [event for number in range(CUSTOMERS) for event in _events(f"c{number + 1}", products, rng)]
    events.sort(key=lambda event: event[3])
    shift = int(now) - events[-1][3]
    log = ((*event[:3], event[3] + shift) for event in events)
    catalogue = (
        (
            p.id,
            p.id.replace("-", " ").capitalize(),
            p.category,
            p.brand,
            p.price,
            "yes" if p.in_stock else "no",
        )
        for p in products
    )
    return (
        as_csv(("user", "item", "event", "timestamp"), log),
        as_csv(("item", "title", "category", "brand", "price", "in_stock"), catalogue),
    )


def _products(rng: random.Random) -> Iterator[Product]:
    for category, kits in KITS.items():
        brands = rng.sample(BRANDS, 3)
        for kit in kits:
            for place, entry in enumerate(kit.split()):
                name, price = entry.split(":")
                in_stock = place < 3 or rng.random() < 0.6
                popularity = rng.lognormvariate(0, 0.5) / (1 + place / 2)
                yield Product(name, category, kit, rng.choice(brands), int(price), in_stock, popularity)


def _events(customer: str, products: list[Product], rng: random.Random) -> Iterator[Event]:
    """A customer has two hobbies, and comes a few times, more often on two days of the week."""
    hobbies = rng.sample(list(KITS), 2)
    interest = [product.popularity * (12 if product.category in hobbies else 1) for product in products]
    busy = [1 + day / DAYS + 0.7 * (day % 7 >= 5) for day in range(DAYS)]
    for day in rng.choices(range(DAYS), busy, k=rng.randint(1, 5)):
        (first,) = rng.choices(products, interest)
        yield from _visit(customer, first, day * DAY + rng.randrange(DAY), products, rng)


def _visit(
    customer: str, product: Product, time: int, products: list[Product], rng: random.Random
) -> Iterator[Event]:
    """Each view leads mostly to the rest of its kit or its category. A cart is bought as one basket."""
    unseen, cart = list(products), []
    for _ in range(rng.randint(2, 6)):
        unseen.remove(product)
        yield customer, product.id, "view", time
        if rng.random() < 0.35:
            cart.append(product)
            yield customer, product.id, "add_to_cart", time + 15
        time += rng.randint(30, 180)
        pull = [
            other.popularity
            * (150 if other.kit == product.kit else 12 if other.category == product.category else 1)
            for other in unseen
        ]
        (product,) = rng.choices(unseen, pull)
    if rng.random() < 0.65:
        yield from ((customer, bought.id, "purchase", time) for bought in cart)
