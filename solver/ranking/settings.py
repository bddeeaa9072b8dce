"""The ranker's constants. They are the same for all data, and were chosen on validation periods."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    disliked_fraction: float = 0.2
    """A rating in this lowest part of its scale is a dislike."""
    unliked_gain: float = 0.3
    """Without an order, the worth of having suggested an item rated in the lower half, against 1 above."""
    amount_slope: float = 0.25
    """An interaction's weight grows by this for each factor of e in its quantity or duration."""

    confidence: tuple[float, float, float] = (150.0, 3.0, 30.0)
    """An observed pair's weight in the implicit factors: the first over the pairs per user, within the rest.
    In a sparse log, a missing pair says less."""
    ridge: float = 20.0
    """On the implicit factors, at 100,000 pairs and the least confidence. It grows as their product ^ 0.4."""
    first_sweeps: int = 5
    """Over the implicit factors from a random start. Each later stage or refit adds one."""

    reach: int = 16
    """How many places apart in a user's log two items can be, and still count as a transition."""
    same_moment: float = 0.25
    """The weight of two items in one basket. At different times, items d places apart weigh 1 / d."""
    forgetting: float = 3.0
    """The oldest transition counts e^-this as much as the newest."""
    lateness_steps: float = 2.0
    """An interaction is half as late in a history when so many follow it. Late items tend to be new ones."""
    neighbours: int = 64
    """Kept for each item in each direction. More add little, and each costs a request time."""
    most_visits: int = 600
    """A sample of this many of an item's interactions finds its neighbours well enough."""
    degree_exponents: tuple[float, float] = (0.6, 0.3)
    """A link is divided by these powers of its source's and target's degrees, to hold bestsellers back."""

    basket_sample: tuple[int, int] = (50, 2000)
    """An item is paired with so many others on each side in a basket, and in so many of its baskets."""
    basket_exponents: tuple[float, float] = (0.8, 0.35)
    """As `degree_exponents`, for items in one basket."""
    related_links: tuple[float, float] = (2.0, 0.25)
    """Beside shared baskets, the weights in a related list of coming after its items, and before."""
    related_powers: tuple[float, float, float] = (2.5, 0.3, 0.1)
    """Of each link, so that a few strong ones outweigh many weak; of its source's strongest link, which
    divides it, so that one item does not speak for a cart; and of how much its target is taken lately."""

    postings: int = 64
    """Items listed under each token for finding candidates."""
    most_tokens: int = 64
    """Kept for each item. Those that weigh least say least."""
    most_described: int = 40
    """The newest items of a history whose tokens count."""
    landmarks: tuple[int, int] = (256, 6)
    """An embedding becomes tokens for its nearest few of so many sampled ones."""

    half_lives: tuple[float, ...] = (0.0004, 0.002, 0.015, 0.1)
    """Of the trends, as fractions of the log's length: from breaking news to the season."""
    trend_window: int = 2_000_000
    """Trends and questions come from this many of the newest interactions, which bounds their cost."""
    most_history: int = 1000
    """The newest interactions of a user that shape a list."""

    own_half_life_steps: float = 4.0
    """Of a user's own repeats when there is no clock. With one, it is the longest of `half_lives`."""

    candidates: int = 200
    anchors: int = 32
    """The best candidates without filters, against which signals are measured."""
    rough_mix: tuple[float, ...] = (1.0, 1.0, 1.0, 1.0, 0.5, 0.5)
    """For choosing candidates: affinity, sequence, neighbours, content, own repeats, and each trend."""

    fewest_to_learn: int = 200
    fewest_to_report: int = 10
    """With fewer interactions the prior score serves alone, and with fewer questions there is no NDCG."""
    repeating: float = 0.02
    """A log with a larger fraction of repeated pairs teaches the scorer about repeats."""
    cuts: tuple[float, float] = (0.8, 0.9)
    """Where a log with a clock is cut. The first stage after that trains, and the second validates."""
    questions: int = 6000
    questions_by_items: int = 200_000_000
    """Each question scans every item, so a large catalogue gets this over its size, or at least a fifth."""
    questions_per_iteration: int = 100
    """A fit with `max_iterations` is meant to be quick, and asks no more than this for each."""
    most_per_user: int = 8
    """Questions in a stage, so that a few busy users do not decide the scorer."""
    sampled: int = 48
    """Of a question's candidates that the scorer is trained on."""
    hidden_units: int = 32
    steps: int = 500
    batch: int = 64
    learning_rate: float = 0.015
    shrinkage: float = 20.0
    """The pull towards the prior score, in questions."""
    prior_sharpness: float = 2.5
    dislike_penalty: float = 2.0
    """The prior score is `prior_sharpness` times the log of the summed signals, less this for dislikes."""
    like_exponents: tuple[float, float] = (0.5, 0.25)
    """Odds are multiplied by the value model's chance of a like to this power: without an order, and with."""
    like_by_density: float = 4.0
    """The first grows by this times the density: where all take nearly everything, only liking tells."""

    refit_drift: float = 0.1
    """The fraction of interactions that may come or go before the scorer is fitted again."""


SETTINGS = Settings()
