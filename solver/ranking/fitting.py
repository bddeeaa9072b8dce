"""Fits a ranking model: the scorer, stage by stage, and then the tables on the whole log."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain

import numpy as np
import scipy.sparse as sp

from solver.evaluation.scale import Scale
from solver.linalg.communicator import Communicator, SingleShard
from solver.linalg.index_map import IndexMap
from solver.options import Options
from solver.problem import Features, Problem
from solver.ranking.log import Log
from solver.ranking.model import Provenance, RankingModel, RankingScores
from solver.ranking.questions import TRAINING, VALIDATION, Questions, Stages
from solver.ranking.ranker import Ranker
from solver.ranking.reading import Reading
from solver.ranking.scorer import Examples, Scorer, fit_scorer
from solver.ranking.settings import SETTINGS
from solver.ranking.tables import Graph, ItemTables, Start, fit_baskets, fit_tables
from solver.ranking.tokens import Tokeniser
from solver.ranking.training import Examiner, Scores
from solver.ranking.trends import Trends
from solver.report import Progress, Stage
from solver.types import COLS, ROWS, Array

RANKING = Stage("ranking", 1.0, 0.3)
SHORTEST_HALF_LIVES = np.array([4.0, 8.0, 16.0, 32.0])


def fit_ranking(
    problem: Problem,
    scale: Scale | None,
    options: Options,
    earlier: tuple[RankingModel, IndexMap] | None,
    served: Array | None,
    progress: Progress,
) -> tuple[RankingModel, bool]:
    """The flag marks a quick refit, which starts from the `earlier` tables and keeps their scorer.

    A full refit starts only its last tables from the `served` item factors, which saw what is validated.
    """
    reading = Reading.of(problem, scale)
    log = reading.log(problem, scale)
    user_tokeniser, user_tokens = _tokenise(problem.descriptions[ROWS], log.comm)
    item_tokeniser, item_tokens = _tokenise(problem.descriptions[COLS], SingleShard())
    fit = _Fit.of(
        log, problem, options, user_tokens, None if item_tokens is None else Graph.of(item_tokens), progress
    )
    provenance = fit.provenance(earlier[0].provenance if earlier else None)
    progress.note(RANKING)

    if earlier and provenance.drift <= SETTINGS.refit_drift:
        kept, moved = earlier
        tables = fit_tables(log, fit.stream[1], user_tokens, options.seed, kept.tables.start(moved))
        quick, scorer, scores, half_lives = True, kept.scorer, kept.scores, kept.half_lives
    else:
        quick, half_lives, provenance = False, fit.half_lives, fit.provenance(None)
        tables, scorer, scores = fit.in_stages(served)
    tokenisers, baskets = (user_tokeniser, item_tokeniser), fit_baskets(log, fit.stream[1])
    like_exponent = SETTINGS.like_exponents[fit.stages.protocol != "random"]
    if fit.stages.protocol == "random":
        density = log.positive.pairs.count / np.prod(log.entries.whole_shape, dtype=float)
        like_exponent += SETTINGS.like_by_density * float(density)
    model = RankingModel(
        reading,
        tables,
        baskets,
        tokenisers,
        fit.item_tokens,
        half_lives,
        scorer,
        like_exponent,
        scores,
        provenance,
    )
    return model, quick


def _tokenise(features: Features | None, comm: Communicator) -> tuple[Tokeniser | None, sp.csr_array | None]:
    tokeniser, tokens = Tokeniser.fit(features, comm) if features else (None, None)
    return (tokeniser, tokens) if tokeniser and len(tokeniser.kept) else (None, None)


@dataclass(frozen=True)
class _Fit:
    log: Log
    options: Options
    user_tokens: sp.csr_array | None
    item_tokens: Graph | None
    progress: Progress
    stages: Stages
    stream: tuple[Array, Array]
    """The columns and times that feed the trends. Empty without a clock."""
    most_questions: int
    repeating: bool
    exclude_seen: bool

    @classmethod
    def of(
        cls,
        log: Log,
        problem: Problem,
        options: Options,
        user_tokens: sp.csr_array | None,
        item_tokens: Graph | None,
        progress: Progress,
    ) -> "_Fit":
        most = max(
            min(SETTINGS.questions, SETTINGS.questions_by_items // log.shape[COLS]), SETTINGS.questions // 5
        )
        most = min(most, SETTINGS.questions_per_iteration * (options.max_iterations or most))
        cols, times = log.positive.newest(SETTINGS.trend_window)
        stages = Stages.of(log, times, problem.keys[ROWS], most)
        stream = (cols, times) if stages.protocol == "replay" else (cols[:0], times[:0])
        repeating = log.positive.repeated > SETTINGS.repeating
        return cls(
            log,
            options,
            user_tokens,
            item_tokens,
            progress,
            stages,
            stream,
            most,
            repeating,
            problem.exclude_seen,
        )

    @property
    def half_lives(self) -> Array:
        ticks = len(self.stream[1])
        return np.asarray(
            np.maximum(ticks * np.array(SETTINGS.half_lives), SHORTEST_HALF_LIVES) * bool(ticks)
        )

    def provenance(self, earlier: Provenance | None) -> Provenance:
        """Under other conditions than the `earlier` ones, the drift is total."""
        described = self.user_tokens is not None, self.item_tokens is not None
        asked = self.options.seed, self.options.max_iterations, self.exclude_seen
        conditions = repr((self.stages.protocol, self.repeating, *described, *asked))
        count, times, drift = self.log.count(), self.stream[1], 0.0
        if earlier:
            changed = max(abs(count - earlier.interactions), int(np.count_nonzero(times > earlier.newest)))
            drift = earlier.drift + changed / max(count, 1) if conditions == earlier.conditions else 1.0
        return Provenance(conditions, count, float(times.max(initial=0)), drift)

    def in_stages(self, served: Array | None) -> tuple[ItemTables, Scorer, RankingScores | None]:
        """The tables and scorer of all the stages, and the last one's scores from those before it."""
        log, stages, (_, times), seed = self.log, self.stages, self.stream, self.options.seed
        if log.count() < SETTINGS.fewest_to_learn:
            return (
                fit_tables(log, times, self.user_tokens, seed, Start.first(log.shape, seed, served)),
                Scorer.prior(),
                None,
            )
        rng, examples, scores = np.random.default_rng(seed), list[Examples](), list[Scores]()
        steps, start = min(SETTINGS.steps, self.most_questions // 4), Start.first(log.shape, seed)
        # A scorer needs one core and no other shard, so it is fitted beside the next tables.
        with ThreadPoolExecutor(1) as beside:
            for stage in (TRAINING, VALIDATION):
                validating = stage == VALIDATION
                scorer = beside.submit(fit_scorer, examples, seed, steps // 2) if validating else None
                most = self.most_questions // 3 * (1 if validating else 2) // log.comm.size
                examiner, start = self._examiner(stage, stages.questions(log, stage, most, rng), start)
                self.progress.note(RANKING)
                found, scores = examiner.ask(scorer.result() if scorer else None, seed)
                examples += chain(*log.comm.all_gather(found))
                self.progress.note(RANKING)
            scorer = beside.submit(fit_scorer, examples, seed, steps)
            if served is not None:
                start = Start.first(log.shape, seed, served)._replace(sequence=start.sequence)
            tables = fit_tables(log, times, self.user_tokens, seed, start)
            return tables, scorer.result(), self._summary(list(chain(*log.comm.all_gather(scores))))

    def _examiner(self, stage: int, questions: Questions, start: Start) -> tuple[Examiner, Start]:
        """Starting from the stage before leaks nothing, since that stage knew less."""
        log, (cols, times), stages = self.log, self.stream, self.stages
        known = log.take(stages.of_log < stage)
        clock = times[: times.searchsorted(stages.starts[stage - 1])] if len(times) else times
        tables = fit_tables(known, clock, self.user_tokens, self.options.seed, start)
        counts = (log if len(times) else known).positive.entries.degrees[COLS]
        trends = Trends(self.half_lives, counts - np.bincount(cols, minlength=log.shape[COLS]))
        ranker = Ranker.of(tables, self.item_tokens, self.half_lives)
        rules = self.repeating, self.exclude_seen
        return Examiner(log, questions, ranker, trends, self.stream, self.user_tokens, *rules), tables.start()

    def _summary(self, scores: list[Scores]) -> RankingScores | None:
        if len(scores) < SETTINGS.fewest_to_report:
            return None
        ours, popular, recent, repeats = np.mean([each.ndcgs for each in scores], axis=0).tolist()
        shown = len(np.unique(np.concatenate([each.listed for each in scores])))
        return RankingScores(
            self.stages.protocol,
            len(scores),
            ours,
            popular,
            recent if len(self.stream[1]) else None,
            repeats if self.repeating and not self.exclude_seen else None,
            shown / self.log.shape[COLS],
        )
