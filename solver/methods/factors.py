"""Small algebra on factor pairs (U, V). Sums over U's rows go through the team."""

import numpy as np

from solver.entries import Entries
from solver.types import COLS, ROWS, Array, Pair


def inner(entries: Entries, side: int, a: Array, b: Array) -> Array:
    """`a.T @ b` for two tables of one side."""
    return entries.across(side, a.T @ b)


def balance(entries: Entries, factors: Pair) -> tuple[Pair, Array]:
    """Rewrite U V' so that U'U = V'V = diag(s), and return the singular values s too, largest first."""
    u, v = factors
    if not u.shape[1]:
        return factors, np.zeros(0)
    left, right = _root(inner(entries, ROWS, u, u)), _root(inner(entries, COLS, v, v))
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


def shortest(entries: Entries, factors: Pair, move: Pair) -> Pair:
    """The shortest of the moves (dU + U R, dV - V R'), all of which change U V' alike to first order."""
    u, v = factors
    turn = gauge(inner(entries, ROWS, u, u), v.T @ v, move[1].T @ v - inner(entries, ROWS, u, move[0]))
    return move[0] + u @ turn, move[1] - v @ turn.T


def gauge(left: Array, right: Array, target: Array) -> Array:
    """Solve `left @ R + R @ right = target` for positive semi-definite `left` and `right`."""
    (a, p), (b, q) = np.linalg.eigh(left), np.linalg.eigh(right)
    sums = a[:, None] + b
    return np.asarray(p @ (p.T @ target @ q / np.where(sums > 1e-15 * sums.max(), sums, np.inf)) @ q.T)


def split(entries: Entries, side: int, factor: Array, move: Array) -> Pair:
    """Write `move` as `factor @ along + across`, for a factor with orthogonal columns."""
    squares = entries.across(side, np.einsum("ia,ia->a", factor, factor))
    along = inner(entries, side, factor, move) / np.where(squares > 0, squares, np.inf)[:, None]
    return along, move - factor @ along


def from_svd(left: Array, spectrum: Array, right: Array) -> Pair:
    root = np.sqrt(spectrum)
    return left * root, right * root


def columns(factors: Pair, chosen: Array | slice) -> Pair:
    return factors[0][:, chosen], factors[1][:, chosen]
