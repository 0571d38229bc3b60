"""The noise-free Riccati equation by doubling, where each round sums twice the horizon of the last.

A continuous equation is first made a discrete one with the same solution, by a Cayley transform.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.linalg

from verifstab import budget
from verifstab.arrays import Array, symmetric_part
from verifstab.linalg.time_domain import TimeDomain

_MOST_ROUNDS = 40  # a horizon of 1e12 steps, past which round-off has taken the slowest mode's decay
_SETTLED = 1e-6  # a round's change in P, against its diagonal; the next would be about its square
_NEGLIGIBLE = 1e-30  # adding this and taking it away again leaves no entry that is near to underflow
_SHIFTS = 32  # that are tried for a Cayley transform


def cayley_shift(eigenvalues: Any) -> float:
    """The p > 0 for which (s + p) / (s - p) takes these eigenvalues, mirrored to the left, nearest to zero."""
    sizes = np.abs(eigenvalues[eigenvalues.real != 0, None])
    if not sizes.size:
        return 1.0
    shifts = np.geomspace(sizes.min(), sizes.max(), _SHIFTS)
    decays = np.abs(eigenvalues.real[eigenvalues.real != 0, None]) * shifts / (sizes**2 + shifts**2)
    return float(shifts[decays.min(axis=0).argmax()])


def _resolvent(A: Array, shift: float) -> Array:
    """The inverse of shift I - A."""
    return _flushed(np.asarray(np.linalg.inv(shift * np.eye(len(A)) - A), dtype=float), 1 / shift)


def _flushed(M: Array, size: float = 1.0) -> Array:
    """M without entries far below round-off of `size`, whose products would be subnormal and slow."""
    tiny = size * _NEGLIGIBLE
    M += tiny
    M -= tiny
    return M


def riccati(A: Array, B: Array, Q: Array, domain: TimeDomain, shift: float) -> Array:
    """The stabilizing solution of the noise-free Riccati equation with R = I and a definite Q.

    This is the structure-preserving doubling algorithm of Chu, Fan and Lin, with the dual solution kept as ZZ', so
    that a round costs three products while few inputs keep its rank low. `shift` is that of the Cayley transform.
    Raises `LinAlgError` where it does not converge.
    """
    P, Z = symmetric_part(Q), B
    if not domain.discrete:
        resolvent = _resolvent(A, shift)
        Z, P = resolvent @ B, _symmetric_product(resolvent.T, Q @ resolvent)
        Z = _damped(Z, Q)
        seen = (Q @ Z).T @ resolvent
        A, P = 2 * shift * (resolvent - Z @ seen), symmetric_part(2 * shift * (P - seen.T @ seen))
        A.flat[:: len(A) + 1] -= 1
        Z = math.sqrt(2 * shift) * Z
    for _ in range(_MOST_ROUNDS):
        budget.check()
        Y, PA = _damped(Z, P), P @ A
        closed = A - Y @ (Y.T @ PA)
        change = _symmetric_product(PA.T, closed)
        P += change
        if not np.isfinite(P).all():
            break
        if (np.abs(change.diagonal()) <= _SETTLED * P.diagonal()).all():
            return P
        Z, A = _compressed(np.hstack([Z, A @ Y])), _flushed(A @ closed)
    raise np.linalg.LinAlgError


def _symmetric_product(X: Array, Y: Array) -> Array:
    """XY where that is symmetric, from the blocks on and below its diagonal, which are two thirds of the work."""
    product = np.empty((len(X), len(X)))
    for start, stop in pairwise(len(X) * k // 3 for k in range(4)):
        rows = X[start:stop] @ Y[:, :stop]
        rows[:, start:] = symmetric_part(rows[:, start:])
        product[start:stop, :stop], product[:start, start:stop] = rows, rows[:, :start].T
    return product


def _damped(Z: Array, P: Array) -> Array:
    """Y with YY' = Z (I + Z'PZ)^-1 Z'."""
    gram = Z.T @ (P @ Z)
    gram.flat[:: len(gram) + 1] += 1
    return scipy.linalg.blas.dtrsm(1.0, np.linalg.cholesky(gram), Z.T, lower=True).T


def _compressed(Z: Array) -> Array:
    """A factor of ZZ' with no more columns than its numerical rank."""
    if 16 * Z.shape[1] < len(Z):
        return Z
    gram = Z @ Z.T
    root = np.sqrt(gram.diagonal())
    root = np.where(root > 0, root, 1)[:, None]
    factor, order, rank, _ = scipy.linalg.lapack.dpstrf((gram / root / root.T).T, tol=1e-15, lower=True)
    return np.tril(factor[:, : max(rank, 1)])[np.argsort(order)] * root
