"""Learns how to fill one table: fit the experts with cells held out, weigh them, and fit them again."""

from dataclasses import dataclass

import numpy as np
from threadpoolctl import ThreadpoolController

from solver.tables.blend import NORMAL_90, Blend, Opinions, fit_blend, plain_blend, useful_experts
from solver.tables.engine import Engine, EngineFit
from solver.tables.experts import Experts, fit_experts
from solver.tables.factors import Guess
from solver.tables.holdout import fold_count, held_out
from solver.tables.progress import Progress
from solver.tables.scaling import Scaling
from solver.tables.sheet import Sheet
from solver.tables.views import View
from solver.types import Array

FEWEST_HELD_OUT = 8

_libraries = ThreadpoolController()


@dataclass(frozen=True)
class Panel:
    """Everything that has an opinion on a hole."""

    experts: list[Experts]
    engine: EngineFit | None

    @classmethod
    def fit(
        cls,
        sheet: Sheet,
        views: list[View],
        engine: Engine | None,
        wanted: set[str] | None,
        rng: np.random.Generator,
        progress: Progress,
    ) -> "Panel":
        """`wanted` names the opinions that earned a weight. None, for a trial, asks for all."""
        if wanted is not None and views:
            views = views[:1] + [
                view for view in views[1:] if any(name.startswith(view.prefix) for name in wanted)
            ]
            engine = engine if "engine" in wanted else None
        # Idle BLAS threads would spin on the cores that the mixtures' kernel needs.
        with _libraries.limit(limits=1, user_api="blas"):
            experts = [fit_experts(sheet, view, wanted, rng, progress.tick) for view in views]
        return cls(experts, engine.fit(sheet.values, progress.tick) if engine else None)

    def guess(self, sheet: Sheet, rows: Array, cols: Array, progress: Progress) -> dict[str, Guess]:
        guesses: dict[str, Guess] = {}
        for experts in self.experts:
            guesses |= experts.guess(sheet, rows, cols, progress.tick)
        if self.engine:
            variance = next(iter(guesses.values())).variance if guesses else np.ones(len(rows))
            guesses["engine"] = Guess(self.engine.guess(rows, cols), variance)
        if self.experts:
            guesses["mean"] = Guess(np.zeros(len(rows)), np.ones(len(rows)))
        return guesses


@dataclass(frozen=True)
class Trial:
    """How the held-out cells came out: each one's error, and whether its 90% interval held it."""

    rows: Array
    cols: Array
    errors: Array
    covered: Array

    def restored(self, scaling: Scaling, modelled: Array) -> "Trial":
        """From the standardised `modelled` columns to the table's own places and units."""
        cols = modelled[self.cols]
        return Trial(self.rows, cols, self.errors * scaling.unit[cols], self.covered)


@dataclass(frozen=True)
class Filler:
    panel: Panel
    names: list[str]
    blend: Blend | None

    def fill(self, sheet: Sheet, rows: Array, cols: Array, progress: Progress) -> tuple[Array, Array]:
        """The value and standard deviation of the holes `(rows, cols)`."""
        guesses = self.panel.guess(sheet, rows, cols, progress)
        names = self.names or list(guesses)
        blend = self.blend or plain_blend(sheet.values.shape[1], len(names))
        return blend.apply(_opinions(guesses, names, cols))


def learn(
    sheet: Sheet,
    width: int,
    views: list[View],
    engine: Engine | None,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[Filler, Trial | None]:
    """Columns past `width` are features: they inform the fill, and are not themselves scored."""
    seen = ~np.isnan(sheet.values[:, :width])
    folds = min(fold_count(seen), 2) if engine else fold_count(seen)
    in_runs = any(view.ordered and not view.turned for view in views)
    asked, names = [], list[str]()
    for fold, mask in enumerate(held_out(seen, folds, rng, in_runs=in_runs)):
        progress.begin("validating", 0.1 + 0.75 * (fold + 1) / (folds + 1))
        rows, cols = np.nonzero(mask)
        if not len(rows):
            continue
        rest = Sheet(sheet.values.copy(), sheet.units)
        rest.values[rows, cols] = np.nan
        guesses = Panel.fit(rest, views, engine, None, rng, progress).guess(rest, rows, cols, progress)
        truth = sheet.values[rows, cols]
        if "mean" in guesses:
            # Zero is the mean of all the cells, the hidden ones included, which would flatter it.
            others = np.maximum((seen & ~mask).sum(axis=0), 1)
            guesses["mean"].mean[:] = (-np.bincount(cols, truth, width) / others)[cols]
        names = names or list(guesses)
        asked.append((_opinions(guesses, names, cols), truth, rows))
        del rest

    blend, trial = None, None
    if sum(len(truth) for _, truth, _ in asked) >= FEWEST_HELD_OUT:
        parts = ((each.cols, each.means, each.variances, truth, rows) for each, truth, rows in asked)
        cols, guessed, variances, truth, rows = map(np.concatenate, zip(*parts, strict=True))
        useful = useful_experts(Opinions(cols, guessed, variances), truth, width)
        names, opinions = [names[k] for k in useful], Opinions(cols, guessed[:, useful], variances[:, useful])
        blend, errors, std = fit_blend(opinions, truth, width, rng)
        trial = Trial(rows, cols, errors, np.abs(errors) <= NORMAL_90 * std)
    progress.begin("fitting", 0.85)
    return Filler(Panel.fit(sheet, views, engine, set(names), rng, progress), names, blend), trial


def _opinions(guesses: dict[str, Guess], names: list[str], cols: Array) -> Opinions:
    """An expert that this fit left out echoes the first."""
    chosen = [guesses.get(name, guesses[names[0]]) for name in names]
    return Opinions(
        cols,
        np.stack([guess.mean for guess in chosen], axis=1),
        np.stack([guess.variance for guess in chosen], axis=1),
    )
