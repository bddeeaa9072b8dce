"""One side's prior, line_i ~ N(W' f_i, s_i Sigma), and its update from the lines' posteriors.

Plain EM barely moves W when most lines have few entries, because such a line sits at its prior mean
whatever that is. So W takes a Newton step on the marginal likelihood, where a line counts by the share
of its prior variance that its entries removed. Each group of features has one ridge for the factors
and one for the bias, set by MacKay's evidence update, so a useless group is shrunk away.
"""

from dataclasses import dataclass, replace

import numpy as np

from solver.kernels import triangles
from solver.linalg.communicator import Communicator, total
from solver.types import Array
from solver.variational.features import Descriptors

FIRST_RIDGE = 10.0
FIRST_VARIANCE = 0.15
SPREAD_STRENGTH = 10.0
"""How many coordinates' worth of evidence hold each line's own scale s_i near 1."""


@dataclass(frozen=True)
class Prior:
    weights: Array
    ridges: Array
    covariance: Array

    @classmethod
    def first(cls, groups: Array, width: int, variance: float = FIRST_VARIANCE) -> "Prior":
        ridges = np.full((groups[-1] + 1, 2), FIRST_RIDGE)
        ridges[0] = 1e-2
        return cls(np.zeros((len(groups), width), np.float32), ridges, variance * np.eye(width))

    @property
    def precision(self) -> Array:
        return np.linalg.inv(self.covariance)

    def widened(self, extra: int) -> "Prior":
        """Add factors just before the bias, with the variance of the weakest one so far."""
        at = [len(self.covariance) - 1] * extra
        covariance = np.insert(np.insert(self.covariance, at, 0, axis=0), at, 0, axis=1)
        new = np.arange(extra) + at[0]
        covariance[new, new] = np.linalg.eigvalsh(self.covariance[:-1, :-1])[0]
        return replace(self, weights=np.insert(self.weights, at, 0, axis=1), covariance=covariance)


@dataclass(frozen=True)
class Belief:
    """The posterior of one side's lines, under the prior means `means` and the scales `spreads`."""

    lines: Array
    covariances: Array
    means: Array
    spreads: Array
    rated: Array


def learn(
    prior: Prior, belief: Belief, features: Descriptors, comm: Communicator
) -> tuple[Prior, Array, Array]:
    """Return the new prior, the lines moved as their new means imply, and the lines' new scales."""
    width, trust = len(prior.covariance), (belief.rated / belief.spreads).astype(np.float32)
    count = total(comm, belief.rated.sum())
    doubt = triangles.unpack(comm.all_reduce(trust @ belief.covariances), width).astype(np.float64)
    whiten = _whitener(prior.covariance, doubt)
    left = triangles.traces(belief.covariances, np.einsum("ak,bk->kab", whiten, whiten))
    learned = np.clip(1 - left / belief.spreads[:, None], 0, 1)

    table, away = features.table, belief.lines - belief.means
    weights, ridges = prior.weights @ whiten, prior.ridges.copy()
    pull = comm.all_reduce(table.T @ (away * trust[:, None])) @ whiten
    # The best-informed factor sets the curvature for all of them, so that no step overshoots.
    bands = [(slice(0, -1), learned[:, :-1].max(axis=1)), (slice(-1, None), learned[:, -1])]
    for band, (part, share) in enumerate(bands):
        scaled = table * np.sqrt(share * trust)[:, None]
        ridge = ridges[features.groups, band]
        inverse = np.linalg.inv(comm.all_reduce(scaled.T @ scaled) + np.diag(ridge))
        weights[:, part] += inverse @ (pull[:, part] - ridge[:, None] * weights[:, part])
        used = np.bincount(features.groups, 1 - ridge * np.diag(inverse)) * weights[:, part].shape[1]
        size = np.bincount(features.groups, np.square(weights[:, part]).sum(axis=1))
        ridges[1:, band] = np.clip((used + 1) / (size + 1 / FIRST_RIDGE), 1e-2, 1e6)[1:]
    weights = (weights @ np.linalg.inv(whiten)).astype(np.float32)

    shift = table @ (weights - prior.weights)
    moved = triangles.apply(
        belief.covariances, shift @ prior.precision.astype(np.float32) / belief.spreads[:, None]
    )
    away += moved - shift
    scatter = comm.all_reduce(away.T @ (away * trust[:, None])) + doubt
    covariance = (0.5 * (scatter + scatter.T) + 0.05 * np.eye(width)) / (count + 1)
    precision = np.linalg.inv(covariance)
    distance = np.einsum("ia,ia->i", away @ precision.astype(np.float32), away)
    distance += triangles.traces(belief.covariances, precision[None])[:, 0]
    spreads = np.where(belief.rated, (distance + SPREAD_STRENGTH) / (width + SPREAD_STRENGTH), 1)
    return Prior(weights, ridges, covariance), belief.lines + moved, spreads.astype(np.float32)


def _whitener(covariance: Array, doubt: Array) -> Array:
    """A matrix T with T' Sigma T = I.

    Its last column is the bias less what the factors say of it. The others run from the direction that
    the entries pin down best to the one they pin down least.
    """
    whiten = np.linalg.inv(np.linalg.cholesky(covariance)).T
    factors = whiten[:, :-1]
    whiten[:, :-1] = factors @ np.linalg.eigh(factors.T @ doubt @ factors)[1]
    return whiten
