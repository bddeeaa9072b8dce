"""One side's prior, embedding_i ~ N(W' f_i, s_i Sigma), and its update from the posteriors.

Plain EM barely moves W when most embeddings have few entries, because such an embedding sits at its prior
mean whatever that is. So W takes a Newton step on the marginal likelihood, where an embedding counts by
the fraction of its prior variance that its entries removed. Each group of features has one ridge for the
factors and one for the bias, set by MacKay's evidence update, so a useless group is shrunk deviations.
"""

from dataclasses import dataclass, replace

import numpy as np

from solver.kernels import triangles
from solver.linalg.communicator import Communicator, total
from solver.model.likelihood import HYPERPARAMETERS
from solver.types import Array
from solver.variational.features import PriorFeatures
from solver.variational.settings import SETTINGS


@dataclass(frozen=True)
class Prior:
    """W, the two ridges of each group of features, and Sigma."""

    weights: Array
    ridges: Array
    covariance: Array

    @classmethod
    def first(cls, groups: Array, width: int, variance: float) -> "Prior":
        ridges = np.full((groups[-1] + 1, 2), SETTINGS.first_ridge)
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
class Posterior:
    """The posterior of one side's embeddings, under these prior `means` and `scales`."""

    embeddings: Array
    covariances: Array
    means: Array
    scales: Array
    rated: Array


def update_prior(
    prior: Prior, posterior: Posterior, features: PriorFeatures, comm: Communicator
) -> tuple[Prior, Array, Array]:
    """Return the new prior, the embeddings moved as their new means imply, and their new scales."""
    width, precisions = len(prior.covariance), (posterior.rated / posterior.scales).astype(np.float32)
    count = total(comm, posterior.rated.sum())
    summed_covariance = triangles.unpack(comm.all_reduce(precisions @ posterior.covariances), width).astype(
        float
    )
    # whiten' Sigma whiten = I. Its last column is the bias, less what the factors predict of it.
    whiten = np.linalg.inv(np.linalg.cholesky(prior.covariance)).T
    unexplained = triangles.traces(posterior.covariances, np.einsum("ak,bk->kab", whiten, whiten))
    learned = np.clip(1 - unexplained / posterior.scales[:, None], 0, 1)

    design, deviations = features.matrix, posterior.embeddings - posterior.means
    weights, ridges = prior.weights @ whiten, prior.ridges.copy()
    gradient = comm.all_reduce(design.T @ (deviations * precisions[:, None])) @ whiten
    # The best-informed factor sets the curvature for all of them, so that no step overshoots.
    bands = [(slice(0, -1), learned[:, :-1].max(axis=1)), (slice(-1, None), learned[:, -1])]
    for band, (part, informed) in enumerate(bands):
        scaled = design * np.sqrt(informed * precisions)[:, None]
        ridge = ridges[features.groups, band]
        inverse = np.linalg.inv(comm.all_reduce(scaled.T @ scaled) + np.diag(ridge))
        weights[:, part] += inverse @ (gradient[:, part] - ridge[:, None] * weights[:, part])
        used = np.bincount(features.groups, 1 - ridge * np.diag(inverse)) * weights[:, part].shape[1]
        size = np.bincount(features.groups, np.square(weights[:, part]).sum(axis=1))
        ridges[1:, band] = np.clip((used + 1) / (size + 1 / SETTINGS.first_ridge), 1e-2, 1e6)[1:]
    weights = (weights @ np.linalg.inv(whiten)).astype(np.float32)

    shift = design @ (weights - prior.weights)
    moved = triangles.apply(
        posterior.covariances, shift @ prior.precision.astype(np.float32) / posterior.scales[:, None]
    )
    deviations += moved - shift
    scatter = comm.all_reduce(deviations.T @ (deviations * precisions[:, None])) + summed_covariance
    covariance = (0.5 * (scatter + scatter.T) + 0.05 * np.eye(width)) / (count + 1)
    precision = np.linalg.inv(covariance)
    distance = np.einsum("ia,ia->i", deviations @ precision.astype(np.float32), deviations)
    distance += triangles.traces(posterior.covariances, precision[None])[:, 0]
    strength = HYPERPARAMETERS.scale_strength
    scales = np.where(posterior.rated, (distance + strength) / (width + strength), 1)
    return Prior(weights, ridges, covariance), posterior.embeddings + moved, scales.astype(np.float32)
