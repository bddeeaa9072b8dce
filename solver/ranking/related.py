"""Scores the items that are taken with or after those of a cart."""

from dataclasses import replace

import numpy as np

from solver.kernels.signals import FACTORS
from solver.ranking.model import RankingModel
from solver.ranking.ranker import Ranker, Session
from solver.ranking.settings import SETTINGS
from solver.ranking.tables import Graph
from solver.ranking.trends import Trends
from solver.types import Array

UNLINKED_SHARE = 0.02
"""Of the odds. It goes by the ranker's rough scores, which place what no link reaches, such as new items."""
ROUGH_MIX = np.array([1, 1, 1, 1, 1, 0.02], np.float32)
"""Multiplies their mixture. The trends count for little there, so that bestsellers come last."""


def related_odds(model: RankingModel, ranker: Ranker, trends: Trends, cart: Array) -> Array:
    """For every item, from the distinct items of the `cart`."""
    linked = _linked(model, trends, cart[cart < len(model.tables.facts)], ranker.items)
    session = Session(cart, np.full(len(cart), trends.clock[-1:].sum()), np.ones(len(cart), np.float32))
    ranker = replace(ranker, arrays=ranker.arrays._replace(mix=ranker.arrays.mix * ROUGH_MIX))
    rough = ranker.rough_scores(ranker.query(session, trends), trends).astype(np.float64)
    linked[cart] = rough[cart] = 0
    return np.asarray(linked / (linked.sum() or 1) + rough * (UNLINKED_SHARE / (rough.sum() or 1)) + 1e-30)


def _linked(model: RankingModel, trends: Trends, cart: Array, count: int) -> Array:
    """The sum of a power of each item's links from the cart, tilted by its trend and its fit to the cart."""
    tables, (after, before) = model.tables, SETTINGS.related_links
    # Transitions are discounted less for their items' degrees than baskets are, which this makes up for.
    scales = (tables.facts[cart, 0] + 3) ** (sum(SETTINGS.degree_exponents) - sum(SETTINGS.basket_exponents))
    graphs = (
        (model.baskets, np.ones(len(cart))),
        (tables.after, after * scales),
        (tables.before, before * scales),
    )
    found, weights = zip(*(_links_from(graph, cart, each, count) for graph, each in graphs), strict=True)
    pairs, at = np.unique(np.concatenate(found), return_inverse=True)
    links, (sources, cols) = np.bincount(at, np.concatenate(weights)), np.divmod(pairs, count)

    (sharpness, evenness, trend), strongest = SETTINGS.related_powers, np.full(len(cart), 1e-30)
    np.maximum.at(strongest, sources, links)
    cols, at = np.unique(cols, return_inverse=True)
    sums = np.bincount(at, (links / strongest[sources] ** evenness) ** sharpness)

    counts, totals, *_ = trends.arrays
    season = -3 if totals[-3] else -1
    lately = counts[season, cols] * (count / max(totals[season], 1e-300))
    factors = tables.embeddings.codes[FACTORS]
    fit = np.maximum(_unit(factors[cols]) @ _unit(_unit(factors[cart]).sum(axis=0)), 0)
    return np.bincount(cols, sums * (lately + 0.05) ** trend * (fit + 0.1), count).astype(np.float64)


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-9))


def _links_from(graph: Graph, sources: Array, scales: Array, count: int) -> tuple[Array, Array]:
    """Each link as its source's place times `count` plus its target, and its weight times that scale."""
    starts, lengths = graph.indptr[sources], graph.indptr[sources + 1] - graph.indptr[sources]
    at = np.repeat(starts - lengths.cumsum() + lengths, lengths) + np.arange(lengths.sum())
    pairs = np.repeat(np.arange(len(sources)) * count, lengths) + graph.index[at]
    return pairs, graph.weight[at] * np.repeat(scales, lengths)
