"""Scores the items that are taken with or after those of a cart."""

from dataclasses import replace

import numpy as np

from solver.ranking.model import RankingModel
from solver.ranking.ranker import Ranker, Session
from solver.ranking.settings import SETTINGS
from solver.ranking.tables import Graph
from solver.ranking.trends import Trends
from solver.types import Array

UNLINKED_SHARE = 0.02
"""Of the odds. It goes by the ranker's rough scores, which place what no link reaches, such as new items."""
ROUGH_MIX = np.array([*SETTINGS.rough_mix[:-1], 0.01], np.float32)
"""The trends count for little there, so that bestsellers come last."""


def related_odds(model: RankingModel, ranker: Ranker, trends: Trends, cart: Array) -> Array:
    """For every item. Each link is squared, so that a few strong ones outweigh many weak ones."""
    tables, count = model.tables, ranker.items
    graphs, weights = (model.baskets, tables.after, tables.before), (1.0, *SETTINGS.related_links)
    fitted = cart[cart < len(tables.facts)]
    parts = [_links_from(graph, fitted, count) for graph in graphs]
    pairs, at = np.unique(np.concatenate([pairs for pairs, _ in parts]), return_inverse=True)
    links = np.bincount(at, np.concatenate([w * links for w, (_, links) in zip(weights, parts, strict=True)]))

    cols, (counts, totals, *_) = pairs % count, trends.arrays
    season = -2 if totals[-2] else -1
    lately = counts[season, cols] * (count / max(totals[season], 1e-300))
    linked = np.bincount(cols, np.square(links) * (lately + 0.05) ** SETTINGS.related_trend, count)

    session = Session(cart, np.full(len(cart), trends.clock[-1:].sum()), np.ones(len(cart), np.float32))
    ranker = replace(ranker, arrays=ranker.arrays._replace(mix=ROUGH_MIX))
    rough = ranker.rough_scores(ranker.query(session, trends), trends).astype(np.float64)
    linked[cart] = rough[cart] = 0
    return np.asarray(linked / (linked.sum() or 1) + rough * (UNLINKED_SHARE / (rough.sum() or 1)) + 1e-30)


def _links_from(graph: Graph, sources: Array, count: int) -> tuple[Array, Array]:
    """Each link as its source times `count` plus its target, and its weight."""
    starts, lengths = graph.indptr[sources], graph.indptr[sources + 1] - graph.indptr[sources]
    at = np.repeat(starts - lengths.cumsum() + lengths, lengths) + np.arange(lengths.sum())
    return np.repeat(sources * np.int64(count), lengths) + graph.index[at], graph.weight[at]
