"""Small algebra on factor pairs (U, V). Sums over U's rows go across the shards."""

import numpy as np

from solver.linalg.communicator import Communicator, SingleShard
from solver.types import Array, Pair


def balance(comm: Communicator, factors: Pair) -> tuple[Pair, Array]:
    """Rewrite U V' so that U'U = V'V = diag(s), and return the singular values s too, largest first."""
    u, v = factors
    if not u.shape[1]:
        return factors, np.zeros(0)
    left, right = _root(comm.all_reduce(u.T @ u)), _root(v.T @ v)
    a, spectrum, b = np.linalg.svd(left @ right.T)
    spectrum[spectrum <= 1e-14 * spectrum[0]] = 0
    scale = np.where(spectrum > 0, spectrum, np.inf) ** -0.5
    return (u @ (right.T @ b.T * scale), v @ (left.T @ a * scale)), spectrum


def _root(gram: Array) -> Array:
    """R with R'R = gram. Scaling first keeps short columns accurate beside long ones."""
    lengths = np.sqrt(np.diag(gram))
    safe = np.where(lengths > 0, lengths, 1.0)
    values, vectors = np.linalg.eigh(gram / np.outer(safe, safe))
    return np.asarray(np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * lengths)


def shortest_move(comm: Communicator, factors: Pair, move: Pair) -> Pair:
    """The shortest of the moves (dU + U R, dV - V R'), all of which change U V' alike to first order."""
    u, v = factors
    gauge = _sylvester(comm.all_reduce(u.T @ u), v.T @ v, move[1].T @ v - comm.all_reduce(u.T @ move[0]))
    return move[0] + u @ gauge, move[1] - v @ gauge.T


def _sylvester(left: Array, right: Array, target: Array) -> Array:
    """Solve `left @ R + R @ right = target` for positive semi-definite `left` and `right`."""
    (a, p), (b, q) = np.linalg.eigh(left), np.linalg.eigh(right)
    sums = a[:, None] + b
    return np.asarray(p @ (p.T @ target @ q / np.where(sums > 1e-15 * sums.max(), sums, np.inf)) @ q.T)


def split_move(comm: Communicator, factors: Pair, move: Pair) -> tuple[Pair, Pair]:
    """Write each side's move as `factor @ coefficients + orthogonal`. Return the two pairs."""
    (a, p), (b, s) = _split(comm, factors[0], move[0]), _split(SingleShard(), factors[1], move[1])
    return (a, b), (p, s)


def _split(comm: Communicator, factor: Array, move: Array) -> Pair:
    """The factor's columns must be orthogonal, as they are after `balance`."""
    squares = comm.all_reduce(np.einsum("ia,ia->a", factor, factor))
    coefficients = comm.all_reduce(factor.T @ move) / np.where(squares > 0, squares, np.inf)[:, None]
    return coefficients, move - factor @ coefficients


def from_svd(left: Array, spectrum: Array, right: Array) -> Pair:
    root = np.sqrt(spectrum)
    return left * root, right * root


def columns(factors: Pair, chosen: Array | slice) -> Pair:
    return factors[0][:, chosen], factors[1][:, chosen]
