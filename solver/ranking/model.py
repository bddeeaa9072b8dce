"""What a ranking fit leaves: the model, and how it scored."""

from dataclasses import dataclass

from solver.ranking.reading import Reading
from solver.ranking.scorer import Scorer
from solver.ranking.tables import Graph, ItemTables
from solver.ranking.tokens import Tokeniser
from solver.types import Array


@dataclass(frozen=True)
class RankingScores:
    """The fields of `report.Validation` with the same names."""

    protocol: str
    questions: int
    ndcg: float
    popularity_ndcg: float
    recent_ndcg: float | None
    repeat_ndcg: float | None
    catalog_coverage: float


@dataclass(frozen=True)
class Provenance:
    """What the scorer was fitted on, to tell whether a refit may keep it."""

    conditions: str
    interactions: int
    newest: float
    drift: float
    """The fraction of the interactions that came or went since."""


@dataclass(frozen=True)
class RankingModel:
    reading: Reading
    tables: ItemTables
    baskets: Graph
    tokenisers: tuple[Tokeniser | None, Tokeniser | None]
    item_tokens: Graph | None
    half_lives: Array
    """Of the trends, in ticks. Zeros if the log had no clock."""
    scorer: Scorer
    like_exponent: float
    scores: RankingScores | None
    provenance: Provenance
